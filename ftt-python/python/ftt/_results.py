"""What the engine returns, as an array of the operands' kind."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._core import Entries
from ._operands import Operand
from ._peers import to_pydata, to_scipy
from ._scalars import Scalar
from ._subscripts import Output
from ._tensor import SparseTensor


def first_sparse(operands: Sequence[Operand]) -> Operand:
    """The operand that a sparse result is to be like."""
    for operand in operands:
        if operand.format != "dense":
            return operand
    return operands[0]


def storage_for(operands: Sequence[Operand]) -> Output | None:
    """None leaves it to the engine, for which a plain number is a dense tensor."""
    dense = [operand.shape for operand in operands if operand.format == "dense"]
    return "sparse" if 0 < len(dense) < len(operands) and not any(dense) else None


def form_like(model: Operand) -> str:
    if model.library == "scipy":
        return "coo" if getattr(model.source, "format", None) == "coo" else "csr"
    return "coo" if model.library == "pydata" else "held"


def _is_matrix(kind: type) -> bool:
    """By SciPy's nearest class, since its arrays once were subclasses of its matrices."""
    own = next(base for base in kind.__mro__ if base.__module__.startswith("scipy."))
    return own.__name__.endswith("_matrix")


def dressed(result: Any, scalar: Scalar, model: Operand) -> Any:
    if isinstance(result, np.ndarray):
        result = scalar.restore(result)
        return result if result.ndim else result[()]
    if isinstance(result, Entries):
        return SparseTensor._of(result, scalar)
    if model.library == "pydata":
        return to_pydata(result, scalar)
    return to_scipy(result, scalar, _is_matrix(type(model.source)))
