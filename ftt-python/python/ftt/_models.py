"""CP and Tucker models of sparse tensors."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._axes import is_several
from ._operands import operand_of
from ._progress import Progress, reporting
from ._scalars import Array, scalar_for


@dataclass(frozen=True, eq=False, repr=False)
class Cp:
    """The sum over r of `weights[r]` times the outer product of column r of each factor.

    Attributes:
        weights: They are real, and fall.
        factors: For each axis a matrix of its extent by the rank, whose columns have length 1.
        fit: 1 less the norm of the error over that of the tensor.
        iterations: How many it took.
    """

    # Pickles name this module.
    __module__ = "ftt"

    weights: Array
    factors: list[Array]
    fit: float
    iterations: int

    def __repr__(self) -> str:
        return _described(self, f"rank={len(self.weights)}")


@dataclass(frozen=True, eq=False, repr=False)
class Tucker:
    """A small `core`, multiplied by a factor with orthonormal columns along each axis. The rest is as in `Cp`."""

    __module__ = "ftt"

    core: Array
    factors: list[Array]
    fit: float
    iterations: int

    def __repr__(self) -> str:
        return _described(self, f"ranks={self.core.shape}")


def _described(model: Cp | Tucker, ranks: str) -> str:
    shape = tuple(len(factor) for factor in model.factors)
    return f"<{type(model).__name__}: shape={shape}, {ranks}, fit={model.fit:.6g}, iterations={model.iterations}>"


def _count(name: str, number: int) -> int:
    if not isinstance(number, SupportsIndex):
        raise TypeError(f"the {name} must be an integer, not {number!r}")
    if not 0 <= operator.index(number) < 2**64:
        raise ValueError(f"the {name} cannot be {number}")
    return operator.index(number)


def _fitted(
    tensor: Any, ranks: int | list[int], start: Sequence[ArrayLike] | None, limits: tuple[int, int, float], progress: Progress
) -> tuple[Array, list[Array], float, int]:
    operand, (seed, iterations, tolerance) = operand_of(tensor), limits
    scalar = scalar_for(operand.dtype if operand.dtype.kind in "fc" else np.dtype(np.float64))
    factors = None if start is None else [np.ascontiguousarray(factor).astype(scalar.stored, casting="same_kind") for factor in start]
    limits = _count("seed", seed), _count("number of iterations", iterations), tolerance
    with reporting(progress) as report:
        (first, *others), fit, count = _core.fit(operand.packed(scalar), scalar.name, ranks, factors, limits, report)
    return first, others, fit, count


def cp_als(
    tensor: Any,
    rank: int,
    *,
    start: Sequence[ArrayLike] | None = None,
    seed: int = 0,
    iterations: int = 1000,
    tolerance: float = 1e-4,
    progress: Progress = False,
) -> Cp:
    """Fits a CP model by alternating least squares. A missing entry counts as zero, and the tensor is never made dense.

    The fit is 1 less the norm of the error over that of the tensor.

    Args:
        tensor: Any operand of `einsum`.
        rank: The number of terms.
        start: For each axis a matrix of its extent by the rank, such as a model's `factors`. By default they are drawn from `seed`.
        seed: Chooses the random start.
        iterations: How many it may take. If they do not reach the tolerance, that is a `ValueError`.
        tolerance: It ends when an iteration changes the fit by less. 0 asks for just so many `iterations`.
        progress: As for `einsum`, with the share of `iterations` that is done.
    """
    weights, factors, fit, count = _fitted(tensor, _count("rank", rank), start, (seed, iterations, tolerance), progress)
    return Cp(weights.real.copy(), factors, fit, count)


def tucker(
    tensor: Any,
    ranks: int | Sequence[int],
    *,
    start: Sequence[ArrayLike] | None = None,
    seed: int = 0,
    iterations: int = 1000,
    tolerance: float = 1e-4,
    progress: Progress = False,
) -> Tucker:
    """Fits a Tucker model by higher-order orthogonal iteration, with a rank for each axis or one for all.

    The other arguments are those of `cp_als`.
    """
    operand = operand_of(tensor)
    listed: Iterable[Any] = ranks if is_several(ranks) else [ranks] * len(operand.shape)
    each = [_count("rank", rank) for rank in listed]
    return Tucker(*_fitted(operand, each, start, (seed, iterations, tolerance), progress))
