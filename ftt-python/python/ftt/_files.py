"""Matrix Market, FROSTT, `.npy` and `.npz` files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike, fspath, strerror
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._operands import Held, listed, operand_of
from ._scalars import Array, scalar_for
from ._tensor import SparseTensor

Header = Literal["none", "extended", "parti", "tensor_toolbox", "shape_and_count", "edge_list"]


def read(
    path: str | PathLike[str],
    dtype: DTypeLike | None = None,
    *,
    shape: Sequence[int] | None = None,
    base: int | None = None,
    header: Header | None = None,
    member: str | None = None,
    sum_mirrors: bool = False,
) -> Any:
    """Reads a file in the format that its contents or its name give: a NumPy array if it is dense, and otherwise an `ftt.SparseTensor`.

    Args:
        path: The file, which may be compressed or an archive.
        dtype: By default int64, float64 or complex128, by the kind of number in the file. A pipe needs one.
        shape: The shape of a file that states none. Any other must have it.
        base: The first index of a list of coordinates, where that cannot be told from the file.
        header: What stands before such a list, where that cannot be told.
        member: The file or the array to read from an archive of several.
        sum_mirrors: Whether to add the entries of a symmetric file that lists both triangles.
    """
    if min([base or 0, *(() if shape is None else shape)]) < 0:
        raise ValueError("neither the base nor an extent can be negative")
    extents = None if shape is None else list(shape)
    options = {"shape": extents, "base": base, "header": header, "member": member, "sum_mirrors": sum_mirrors}
    if dtype is None and (Path(path).is_fifo() or Path(path).is_char_device()):
        raise ValueError(f"{path}: a pipe can be read only once, so give the dtype")
    with _naming(path):
        wanted = scalar_for(np.dtype(_core.file_kind(path, options) if dtype is None else dtype))
        is_narrowed = wanted.dtype.kind in "iu" and wanted.stored != wanted.dtype
        scalar = scalar_for(np.dtype(np.int64) if is_narrowed else wanted.stored)
        made = _core.read(path, options, scalar.name)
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
    with _naming(path):
        _core.write(path, operand.packed(scalar), scalar.name)


@contextmanager
def _naming(path: str | PathLike[str]) -> Iterator[None]:
    """Gives the system's errors the `filename` and `strerror` that those of `open` have."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename is None:
            error.filename, error.strerror = fspath(path), strerror(error.errno)
            error.args = (error.errno, error.strerror)
        raise


def _check_range(values: Array, dtype: Any, path: str | PathLike[str]) -> None:
    limits = np.iinfo(dtype)
    for value in (int(values.min(initial=0)), int(values.max(initial=0))):
        if not limits.min <= value <= limits.max:
            raise ValueError(f"{path}: the value {value} does not fit {limits.dtype}")
