"""NumPy's rules for the type in which a contraction is computed."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from ._operands import Operand
from ._scalars import Array, DType

Casting = Literal["no", "equiv", "safe", "same_kind", "unsafe"]


def common_type(operands: Sequence[Operand]) -> DType:
    dtype = operands[0].dtype
    for operand in operands:
        if operand.dtype is not dtype:
            # Promotion in pairs depends on their order.
            return np.result_type(*{operand.dtype for operand in operands})
    return dtype


def promoted(operands: Sequence[Operand], out: Array | None, dtype: DTypeLike | None, casting: Casting) -> DType:
    if casting not in ("safe", "no", "equiv", "same_kind", "unsafe"):
        raise ValueError(f"casting must be 'no', 'equiv', 'safe', 'same_kind' or 'unsafe', not {casting!r}")
    if dtype is None and out is None and casting == "safe":
        return common_type(operands)
    others: list[Any] = [] if out is None else [out.dtype]
    common: DType = np.result_type(*{operand.dtype for operand in operands}, *others) if dtype is None else np.dtype(dtype)
    for number, operand in enumerate(operands, 1):
        if not np.can_cast(operand.dtype, common, casting):
            raise TypeError(f"operand {number} cannot be cast from {operand.dtype} to {common} by the rule '{casting}'")
    return common


def write_out(out: Array, result: Array, casting: Casting, takes_exact_values: bool) -> None:
    """`takes_exact_values` allows any cast that changes no value, since NumPy's optimized paths check none."""
    fits = out.ndim == result.ndim and all(own in (1, extent) for own, extent in zip(result.shape, out.shape, strict=True))
    if not fits:
        raise ValueError(f"out has the shape {out.shape}, but the result has {result.shape}")
    if not np.can_cast(result.dtype, out.dtype, casting):
        with np.errstate(invalid="ignore"):
            is_exact = takes_exact_values and np.array_equal(result.real.astype(out.dtype), result)
        if not is_exact:
            raise TypeError(f"the result cannot be cast from {result.dtype} to {out.dtype} by the rule '{casting}'")
        result = result.real
    np.copyto(out, result, casting="unsafe")
