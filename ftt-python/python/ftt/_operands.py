"""Each library's arrays, as the engine takes them. No library is imported: one that made an operand is loaded already."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._core import Entries
from ._scalars import Array, DType, Scalar, scalar_for

_INT32, _INT64 = np.dtype(np.int32), np.dtype(np.int64)


class Holder:
    """What an `ftt.SparseTensor` is made of."""

    __slots__ = ("_entries", "_scalar")
    _entries: Entries
    _scalar: Scalar


class Operand:
    """A dense array. `library` and `format` also say what a result like this operand is."""

    __slots__ = ("dtype", "format", "library", "shape", "source", "values")

    def __init__(self, source: object, values: Array) -> None:
        self.source, self.values = source, values
        self.shape: tuple[int, ...] = values.shape
        self.dtype: DType = values.dtype
        self.library, self.format = "numpy", "dense"

    def packed(self, scalar: Scalar) -> object:
        return scalar.store(self.values)


class Indexed(Operand):
    """Arrays of indices and of values, in the format `csr`, `csc` or `coo`. The engine checks the indices."""

    __slots__ = ("fill", "indices")

    def __init__(self, source: object, library: str, format: str, shape: Sequence[int], indices: Sequence[Array], values: Array) -> None:
        if values.ndim != 1:
            raise ValueError(f"a sparse tensor's values must have one axis, not {values.ndim}")
        self.source, self.library, self.format, self.values, self.dtype = source, library, format, values, values.dtype
        self.shape = tuple(shape)
        self.indices: Sequence[Array] = [unsigned(coords) for coords in indices] if format == "coo" else _of_one_type(*indices)
        self.fill: float | None = None  # None leaves it to the semiring

    def with_values(self, values: Array) -> "Indexed":
        return Indexed(self.source, self.library, self.format, self.shape, self.indices, values)

    def packed(self, scalar: Scalar) -> object:
        if self.fill is not None:
            check_fill(self.fill, scalar)
        if self.dtype is not scalar.dtype and not _keeps_sums(self.dtype, scalar.dtype):
            own = scalar_for(self.dtype)
            return listed(Entries(self._tuple(own), own.name), own)._tuple(scalar)
        return self._tuple(scalar)

    def _tuple(self, scalar: Scalar) -> object:
        return self.format, self.shape, self.indices, np.ascontiguousarray(scalar.store(self.values))


class Held(Operand):
    """An `ftt.SparseTensor`."""

    __slots__ = ("entries", "scalar")

    def __init__(self, source: Holder) -> None:
        self.source, self.entries, self.scalar = source, source._entries, source._scalar
        self.shape, self.dtype, self.library, self.format = tuple(self.entries.shape), self.scalar.dtype, "ftt", "held"

    def packed(self, scalar: Scalar) -> object:
        if scalar.name == self.scalar.name and scalar.dtype == self.dtype:
            return self.entries
        # An ordinary tensor's entries serve any semiring, as SciPy's do.
        if self.scalar.zero:
            check_fill(self.scalar.zero, scalar)
        return listed(self.entries, self.scalar, "csr" if len(self.shape) == 2 and self.shape[0] <= self.entries.nnz else "coo")._tuple(
            scalar
        )


def listed(entries: Entries, scalar: Scalar, form: str = "coo") -> Indexed:
    if not entries.shape:
        return Indexed(None, "ftt", "coo", (), [], scalar.restore(entries.values()))
    format, shape, indices, values = entries.arrays(form)
    return Indexed(None, "ftt", format, shape, [signed(array) for array in indices], scalar.restore(values))


def check_fill(fill: float, scalar: Scalar) -> None:
    if fill != scalar.zero:
        raise ValueError(
            f"a sparse operand has the fill value {fill}, but this call takes a missing entry as {scalar.zero}; make it dense, or take its entries alone"
        )


def _keeps_sums(source: DType, target: DType) -> bool:
    """Whether duplicates may be added after this cast, in the wider type. Two of `True` are not 2, and two halves are not 0."""
    return source == target or (source.kind != "b" and (target.kind in "fc" or (source.kind in "iu" and target.kind in "iu")))


def _plain(indices: Array, dtype: DType) -> Array:
    if indices.dtype is dtype and indices.ndim == 1 and (flags := indices.flags).c_contiguous and flags.aligned:
        return indices
    if indices.ndim != 1:
        raise ValueError(f"an array of indices must have one axis, not {indices.ndim}")
    if indices.dtype.kind not in "iu" and indices.size:
        raise TypeError(f"indices must be integers, not {indices.dtype}")
    return indices.astype(dtype)


def _of_one_type(offsets: Array, indices: Array) -> tuple[Array, Array]:
    dtype = _INT32 if offsets.dtype == indices.dtype == _INT32 else _INT64
    return _plain(offsets, dtype), _plain(indices, dtype)


def unsigned(coords: Array) -> Array:
    """A negative coordinate becomes one that is out of range."""
    return _plain(coords, np.dtype(np.uintp if coords.dtype.kind == "u" else np.intp)).view(np.uintp)


def signed(indices: Array) -> Array:
    return indices.view(_INT32 if indices.itemsize == 4 else _INT64)


def _from_scipy(source: Any) -> Indexed:
    format = source.format
    if format not in ("csr", "csc"):
        coo = source if format == "coo" else source.tocoo()
        return Indexed(source, "scipy", "coo", coo.shape, coo.coords if hasattr(coo, "coords") else (coo.row, coo.col), coo.data)
    offsets, indices, values = source.indptr, source.indices, source.data
    # SciPy allows spare room after the last entry.
    if len(offsets) and 0 <= (count := offsets.item(-1)) < len(values):
        indices, values = indices[:count], values[:count]
    if len(shape := source.shape) == 1:
        return Indexed(source, "scipy", "coo", shape, [indices], values)
    return Indexed(source, "scipy", format, shape, (offsets, indices), values)


def _from_pydata(source: Any) -> Operand:
    if not source.shape:
        return Operand(source, np.asarray(source.todense()))
    coo = source.asformat("coo")
    operand = Indexed(source, "pydata", "coo", coo.shape, list(coo.coords), coo.data)
    operand.fill = coo.fill_value
    return operand


def operand_of(source: object) -> Operand:
    if type(source) is np.ndarray:
        return Operand(source, source)
    if isinstance(source, Holder):
        return Held(source)
    if (scipy := sys.modules.get("scipy.sparse")) and scipy.issparse(source):
        return _from_scipy(source)
    if isinstance(source, getattr(sys.modules.get("sparse"), "SparseArray", ())):
        return _from_pydata(source)
    if isinstance(source, getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())):
        raise TypeError("a masked array would lose its mask: use filled()")
    return source if isinstance(source, Operand) else Operand(source, np.asarray(source))


def operands_of(sources: Sequence[object]) -> list[Operand]:
    """An object that is given twice becomes one operand, which the engine can make use of."""
    known: dict[int, Operand] = {}
    return [known.get(id(source)) or known.setdefault(id(source), operand_of(source)) for source in sources]


def pack(operands: Sequence[Operand], scalar: Scalar) -> list[object]:
    known: dict[Operand, object] = {}
    return [known[operand] if operand in known else known.setdefault(operand, operand.packed(scalar)) for operand in operands]
