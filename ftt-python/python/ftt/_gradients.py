"""The gradients of a contraction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._core import Entries, Expression
from ._operands import Indexed, Operand, listed, operand_of, operands_of, pack
from ._promotion import common_type
from ._results import dressed, form_like
from ._scalars import Scalar, scalar_for
from ._subscripts import Optimize, expression_for


def _narrowed(gradient: Any, scalar: Scalar, own: Scalar) -> Any:
    """A gradient in its operand's type. That of a real operand is the real part."""
    if own.dtype == scalar.dtype:
        return gradient
    if isinstance(gradient, Entries):
        entries = listed(gradient, scalar)
        return Entries(entries.with_values(entries.values if own.dtype.kind == "c" else entries.values.real).packed(own), own.name)
    if isinstance(gradient, tuple):
        return *gradient[:-1], _narrowed(gradient[-1], scalar, own)
    return own.store(gradient if own.dtype.kind == "c" else gradient.real.copy())


def _keeps_every_entry(operand: Indexed, packed: object, scalar: Scalar) -> bool:
    """Duplicates can cancel only if they differ in sign or phase."""
    values = operand.values
    if values.dtype.kind != "c" and (values > 0).all():
        return True
    return Entries(packed, scalar.name).nnz == len(values)


def gradients(expression: Expression, operands: list[Operand], cotangent: Operand, forms: dict[int, str]) -> dict[int, tuple[Any, Scalar]]:
    """For each operand that `forms` names, its gradient as the engine returns it, and the scalar of that."""
    dtype = common_type([*operands, cotangent])
    scalar = scalar_for(dtype if dtype.kind in "fc" else np.dtype(np.float64))
    packed, seed = pack(operands, scalar), cotangent.packed(scalar)
    found, together = {}, []
    for number, form in forms.items():
        operand = operands[number]
        if isinstance(operand, Indexed) and not _keeps_every_entry(operand, packed[number], scalar):
            # The engine drops a zero, which has a gradient too. No operand's gradient depends on its own values.
            ones = operand.with_values(np.ones_like(operand.values)).packed(scalar)
            [found[number]] = expression.gradients([*packed[:number], ones, *packed[number + 1 :]], seed, scalar.name, [(number, form)])
        else:
            together.append((number, form))
    if together:
        found.update(zip((number for number, _ in together), expression.gradients(packed, seed, scalar.name, together), strict=True))
    own = {number: scalar_for(operands[number].dtype) if operands[number].dtype.kind in "fc" else scalar for number in forms}
    return {number: (_narrowed(found[number], scalar, own[number]), own[number]) for number in forms}


def einsum_vjp(
    subscripts: str, operands: Sequence[Any], cotangent: Any, *, optimize: Optimize = False, memory_limit: float | None = None
) -> list[Any]:
    """The gradient by each operand of a loss whose gradient by the result is `cotangent`.

    Each is of its operand's kind, and a sparse one lies on its operand's entries. Complex numbers follow PyTorch's convention.
    """
    expression, tensors = expression_for(subscripts, optimize, None, memory_limit), operands_of(list(operands))
    if not tensors:
        raise ValueError("einsum_vjp takes at least one operand")
    found = gradients(expression, tensors, operand_of(cotangent), dict(enumerate(map(form_like, tensors))))
    return [dressed(*found[number], tensor) for number, tensor in enumerate(tensors)]
