"""Matrix Market, FROSTT, `.npy` and `.npz` files."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._operands import Held, listed, operand_of
from ._scalars import Array, scalar_for
from ._tensor import SparseTensor


def read(path: str | PathLike[str], dtype: DTypeLike | None = None) -> Any:
    """Reads a file in the format that its contents or its name give: a NumPy array if it is dense, and otherwise an `ftt.SparseTensor`.

    By default the type is int64, float64 or complex128, by the kind of number in the file. A pipe needs a `dtype`.
    """
    if dtype is None and (Path(path).is_fifo() or Path(path).is_char_device()):
        raise ValueError(f"{path}: a pipe can be read only once, so give the dtype")
    wanted = scalar_for(np.dtype(_core.file_kind(path) if dtype is None else dtype))
    is_narrowed = wanted.dtype.kind in "iu" and wanted.stored != wanted.dtype
    scalar = scalar_for(np.dtype(np.int64) if is_narrowed else wanted.stored)
    made = _core.read(path, scalar.name)
    tensor = made if isinstance(made, np.ndarray) else SparseTensor._of(made, scalar)
    if is_narrowed:
        _check_range(made if isinstance(made, np.ndarray) else made.values(), wanted.dtype, path)
    return tensor if tensor.dtype == wanted.dtype else tensor.astype(wanted.dtype)


def write(path: str | PathLike[str], tensor: Any) -> None:
    """Writes an array whose missing entries are zero, in the format that the file's name gives: .mtx, .tns, .npy or .npz."""
    operand = operand_of(tensor)
    if operand.dtype.kind == "u":
        _check_range(listed(operand.entries, operand.scalar).values if isinstance(operand, Held) else operand.values, np.int64, path)
    scalar = scalar_for(np.dtype(np.int64) if operand.dtype.kind == "u" else operand.dtype)
    _core.write(path, operand.packed(scalar), scalar.name)


def _check_range(values: Array, dtype: Any, path: str | PathLike[str]) -> None:
    limits = np.iinfo(dtype)
    for value in (int(values.min(initial=0)), int(values.max(initial=0))):
        if not limits.min <= value <= limits.max:
            raise ValueError(f"{path}: the value {value} does not fit {limits.dtype}")
