"""`einsum`, and the two functions that opt_einsum and cotengra ask a backend for besides."""

import operator
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from ._axes import axes_of, is_several, permutation
from ._layout import laid_out
from ._operands import operand_of, operands_of, pack
from ._progress import Progress, reporting
from ._promotion import Casting, promoted, write_out
from ._results import dressed, first_sparse, form_like, storage_for
from ._scalars import Array, Semiring, scalar_for
from ._subscripts import Optimize, Output, expression_for, letters, parsed, split_call


def einsum(
    *operands: Any,
    out: Array | None = None,
    dtype: DTypeLike | None = None,
    order: str | None = "K",
    casting: Casting = "safe",
    optimize: Optimize = False,
    output: Output | None = None,
    semiring: Semiring | None = None,
    memory_limit: float | None = None,
    progress: Progress = False,
) -> Any:
    """Contracts sparse and dense tensors, with the arguments of `numpy.einsum`.

    The result is dense if any operand with axes is, and otherwise of the first sparse operand's kind. With no axes it is a
    scalar. It is never a view of an operand.

    Args:
        operands: The subscripts and then the tensors, or each tensor and then its list of subscripts.
        out: A NumPy array to write the result to.
        dtype: The type to compute in. By default the operands' types are promoted.
        order: The layout of a dense result: "C", "F", "A" or "K".
        casting: Which casts are allowed, as in NumPy.
        optimize: A path to follow, or "optimal" for a longer search. A Boolean, "auto" and "greedy" leave the order to ftt.
        output: "dense" or "sparse", to choose the result's storage.
        semiring: The sum and the product. A missing entry is the semiring's zero, such as infinity for "min_plus".
        memory_limit: The bytes that the call may use for its result and the steps to it.
        progress: True for a bar, or a function to call with the share that is done. An exception from it stops the call.
    """
    is_plain = out is None and dtype is None and semiring is None and progress is False and order == "K" and casting == "safe"
    if is_plain and optimize is False and output is None and memory_limit is None and len(operands) > 1 and type(operands[0]) is str:
        result = parsed(operands[0]).directly(operands[1:])
        if result is not None:
            return result if result.ndim else result[()]

    subscripts, sources = split_call(operands)
    if out is not None:
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
        if output == "sparse":
            raise ValueError("out is dense, so output cannot be 'sparse'")
        output = "dense"
    layout = "K" if order is None else str(order).upper()
    if layout not in ("K", "C", "F", "A"):
        raise ValueError(f"order must be 'C', 'F', 'A' or 'K', not {order!r}")
    tensors = operands_of(sources)
    scalar, model = scalar_for(promoted(tensors, out, dtype, casting), semiring), first_sparse(tensors)
    output = output or storage_for(tensors)
    expression = expression_for(subscripts, optimize, output, memory_limit)

    axes = None
    may_transpose = out is None and (model.format == "dense" or layout == "F")
    is_dense = may_transpose and (output == "dense" if output else any(tensor.format == "dense" for tensor in tensors))
    if is_dense and (transposed := laid_out(expression, tensors, layout)):
        expression, axes = expression_for(transposed[0], optimize, output, memory_limit), transposed[1]

    arguments = pack(tensors, scalar), scalar.name, form_like(model)
    if progress:
        with reporting(progress) as report:
            made = expression.contract(*arguments, report)
    else:
        made = expression.contract(*arguments, None)
    if out is not None:
        write_out(out, scalar.restore(made), casting, takes_exact_values=bool(optimize))
        return out
    return dressed(made if axes is None else made.transpose(axes), scalar, model)


def tensordot(a: Any, b: Any, axes: int | Sequence[Any] = 2, *, output: Output | None = None) -> Any:
    """Sums over pairs of axes, as `numpy.tensordot` does. The result's kind is as in `einsum`."""
    left, right = operands_of((a, b))
    if is_several(axes):
        of_left, of_right = axes
    elif (count := operator.index(cast(int, axes))) >= 0:
        of_left, of_right = range(-count, 0), range(count)
    else:
        raise ValueError(f"the number of axes cannot be {count}")
    of_left, of_right = axes_of(of_left, len(left.shape)), axes_of(of_right, len(right.shape))
    extents = [left.shape[axis] for axis in of_left], [right.shape[axis] for axis in of_right]
    if extents[0] != extents[1]:
        raise ValueError(f"the summed axes have the extents {extents[0]} and {extents[1]}")
    labels = letters(len(left.shape) + len(right.shape))
    first, second = labels[: len(left.shape)], list(labels[len(left.shape) :])
    for own, other in zip(of_left, of_right, strict=True):
        second[other] = first[own]
    kept = [label for label in first if label not in second] + [label for label in second if label not in first]
    return einsum(f"{first},{''.join(second)}->{''.join(kept)}", left, right, order="C", output=output)


def transpose(a: Any, axes: Sequence[int] | None = None) -> Any:
    """Permutes the axes, by default into reverse order. A dense array gives a view, as in NumPy."""
    operand = operand_of(a)
    if operand.format == "dense":
        return operand.values.transpose(axes)
    return a.transpose(axes) if operand.library == "ftt" else einsum(permutation(axes, len(operand.shape)), operand)
