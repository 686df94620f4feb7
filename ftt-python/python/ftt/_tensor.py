"""ftt's own sparse array."""

import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._axes import axes_of, permutation
from ._core import Entries
from ._indexing import indexed
from ._operands import Held, Holder, Indexed, Operand, check_fill, operand_of, operands_of, pack, signed
from ._peers import to_pydata, to_scipy
from ._promotion import common_type
from ._scalars import Array, DType, Scalar, scalar_for
from ._subscripts import letters, parsed


def _from_coordinates(coords: Array, data: Array, shape: Iterable[int] | None) -> Indexed:
    shape = None if shape is None else tuple(shape)
    if coords.ndim != 2 or (shape is not None and len(shape) != len(coords)):
        raise ValueError(f"coords must have a row for each axis and a column for each entry, but its shape is {coords.shape}")
    if coords.dtype.kind == "i" and coords.min(initial=0) < 0:
        raise ValueError(f"the coordinate {coords.min()} is negative")
    extents = [int(row.max()) + 1 if row.size else 0 for row in coords] if shape is None else [operator.index(extent) for extent in shape]
    if not all(0 <= extent < 2**63 for extent in extents):
        raise ValueError(f"the shape {tuple(extents)} has an extent that is negative, or 2**63 or more")
    return Indexed(None, "ftt", "coo", extents, list(coords), np.full(coords.shape[1], data) if data.ndim == 0 else data)


def _unpickled(coords: Array, data: Array, shape: tuple[int, ...], semiring: str | None) -> "SparseTensor":
    """Pickles name this function, so it stays here with these arguments."""
    return SparseTensor._copied(_from_coordinates(coords, data, shape), scalar_for(data.dtype, semiring))


class SparseTensor(Holder):
    """A sparse tensor of any rank that never changes. Its entries are sorted, with no duplicates and none that equals its
    `fill_value`, which is zero unless it is of a semiring.

    `SparseTensor(coords, data, shape)` takes a row of coordinates for each axis, in any order, and sums duplicates.
    `SparseTensor(array)` converts a NumPy, SciPy or pydata/sparse array. `einsum` reads it with no check and no copy.
    For `einsum`'s `semiring`, give that here too: otherwise a stored 0 is dropped, and duplicates are added.
    """

    # opt_einsum and cotengra take their functions from this module.
    __module__ = "ftt"
    __slots__ = ()
    # NumPy's operators then defer to ours.
    __array_ufunc__: ClassVar[None] = None

    def __init__(
        self, coords: Any, data: ArrayLike | None = None, shape: Sequence[int] | None = None, *, semiring: str | None = None
    ) -> None:
        operand = operand_of(coords) if data is None else _from_coordinates(np.asarray(coords), np.asarray(data), shape)
        if shape is not None and tuple(shape) != operand.shape:
            raise ValueError(f"the array has the shape {operand.shape}, not {tuple(shape)}")
        keeps_scalar = isinstance(operand, Held) and semiring is None
        tensor = self._copied(operand, coords._scalar if keeps_scalar else scalar_for(operand.dtype, semiring))
        self._entries, self._scalar = tensor._entries, tensor._scalar

    @staticmethod
    def _of(entries: Entries, scalar: Scalar) -> "SparseTensor":
        tensor = SparseTensor.__new__(SparseTensor)
        if scalar.stored.itemsize > scalar.dtype.itemsize:
            # A value may wrap or round to zero.
            entries = entries.with_values(scalar.store(scalar.restore(entries.values())))
        tensor._entries, tensor._scalar = entries, scalar
        return tensor

    @staticmethod
    def _copied(operand: Operand, scalar: Scalar) -> "SparseTensor":
        packed = operand.packed(scalar)
        return SparseTensor._of(packed if isinstance(packed, Entries) else Entries(packed, scalar.name), scalar)

    @staticmethod
    def _contracted(subscripts: str, sources: Sequence[object], scalar: Scalar | None = None, is_dense: bool | None = None) -> Any:
        operands = operands_of(sources)
        scalar = scalar or scalar_for(common_type(operands))
        made = parsed(subscripts, is_dense).contract(pack(operands, scalar), scalar.name, "held", None)
        return SparseTensor._of(made, scalar) if isinstance(made, Entries) else scalar.restore(made)[()]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._entries.shape)

    @property
    def ndim(self) -> int:
        return len(self._entries.shape)

    @property
    def size(self) -> int:
        """The number of cells, as in NumPy."""
        return math.prod(self.shape)

    @property
    def dtype(self) -> DType:
        return self._scalar.dtype

    @property
    def nnz(self) -> int:
        """The number of entries."""
        return self._entries.nnz

    @property
    def fill_value(self) -> Any:
        """The value where there is no entry: zero, or an infinity for a semiring's result."""
        return self.dtype.type(self._scalar.zero)

    @property
    def coords(self) -> Array:
        """A new array, with a row for each axis and a column for each entry."""
        return signed(np.stack(self._entries.arrays("coo")[2])) if self.ndim else np.empty((0, self.nnz), np.intp)

    @property
    def data(self) -> Array:
        """The entries' values, read-only."""
        values = self._scalar.restore(self._entries.values())
        values.flags.writeable = False
        return values

    def todense(self) -> Array:
        return np.asarray(self._contracted("...->...", [self], self._scalar, is_dense=True))

    def to_scipy(self) -> Any:
        """A `csr_array` if this is a matrix, and otherwise a `coo_array`. SciPy has no fill value, so only the entries carry over."""
        return to_scipy(self._arrays("csr"), self._scalar)

    def to_pydata(self) -> Any:
        """A `sparse.COO`."""
        return to_pydata(self._arrays("coo"), self._scalar)

    def _arrays(self, form: str) -> Any:
        if not self.ndim:
            raise ValueError("a tensor with no axes has no sparse form there: use todense()")
        return self._entries.arrays(form)

    def astype(self, dtype: DTypeLike) -> "SparseTensor":
        return self._with_values(self.data.astype(dtype))

    def _with_values(self, values: Array) -> "SparseTensor":
        scalar = scalar_for(values.dtype)
        check_fill(self._scalar.zero, scalar)
        if scalar.name == self._scalar.name:
            return self._of(self._entries.with_values(np.ascontiguousarray(scalar.store(values))), scalar)
        return self._copied(_from_coordinates(self.coords, values, self.shape), scalar)

    def conj(self) -> "SparseTensor":
        return self._with_values(self.data.conj()) if self.dtype.kind == "c" else self

    def transpose(self, *axes: Any) -> "SparseTensor":
        """Permutes the axes, by default into reverse order. It sorts a copy of the entries."""
        subscripts = permutation(_spread(axes) if axes and axes[0] is not None else None, self.ndim)
        return self._contracted(subscripts, [self], self._scalar) if self.ndim else self

    @property
    def T(self) -> "SparseTensor":
        return self.transpose()

    def reshape(self, *shape: Any, order: str = "C") -> "SparseTensor":
        """The same cells in row-major order. One extent may be -1."""
        if order != "C":
            raise ValueError(f"a sparse tensor is reshaped in the order 'C', not {order!r}")
        extents, cells = _spread(shape), self.size
        if extents.count(-1) == 1 and (known := -math.prod(extents)) > 0 and cells % known == 0:
            extents[extents.index(-1)] = cells // known
        if math.prod(extents) != cells or not all(0 <= extent < 2**63 for extent in extents):
            raise ValueError(f"a tensor of shape {self.shape} cannot take the shape {tuple(extents)}")
        return self._of(self._entries.reshape(extents), self._scalar)

    def sum(self, axis: int | Sequence[int] | None = None, dtype: DTypeLike | None = None, out: None = None, keepdims: bool = False) -> Any:
        """A sparse tensor, or a scalar if no axis is left. As in NumPy, Booleans and short integers are summed in 64 bits."""
        if out is not None:
            raise TypeError("a sparse sum takes no out")
        summed, labels = range(self.ndim) if axis is None else axes_of(axis, self.ndim), letters(self.ndim)
        kept = "".join(label for own, label in enumerate(labels) if own not in summed)
        total = self._contracted(f"{labels}->{kept}", [self], scalar_for(np.zeros(0, self.dtype).sum(dtype=dtype).dtype))
        if not keepdims:
            return total
        return SparseTensor(total).reshape([1 if own in summed else extent for own, extent in enumerate(self.shape)])

    def __getitem__(self, index: Any) -> Any:
        """NumPy's indexing, with one array, or with one of integers for every axis."""
        part = self._of(indexed(self._entries, self._scalar, index), self._scalar)
        return part if part.ndim else part.todense()[()]

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("a tensor with no axes has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("only a tensor of one cell has a truth value: look at nnz")
        return bool(self.todense())

    def __eq__(self, other: object) -> bool:
        if operand_of(other).dtype.kind not in "biufc":
            return NotImplemented
        raise TypeError("comparing cell by cell would fill the tensor: look at (a - b).nnz, or astype(bool)")

    def __add__(self, other: Any) -> Any:
        term = operand_of(other)
        if term.dtype.kind not in "biufc":
            return NotImplemented
        if not term.shape and term.format == "dense":
            if term.values != 0:
                raise ValueError("adding a number would fill the tensor: use todense() first")
            return self._with_values(self.data + other)
        if term.format == "dense":
            return self.todense() + term.values
        scalar = scalar_for(np.result_type(self.dtype, term.dtype))
        return self._of(self._copied(Held(self), scalar)._entries.add(self._copied(term, scalar)._entries), scalar)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        term = operand_of(other)
        if term.format == "dense":
            return self.todense() - term.values if term.shape else self + other
        # The negative of an unsigned integer is right only in the result's type.
        return self + -self._copied(term, scalar_for(np.result_type(self.dtype, term.dtype)))

    def __rsub__(self, other: Any) -> Any:
        term = operand_of(other)
        if term.format == "dense":
            return term.values - self.todense() if term.shape else -self + other
        return SparseTensor(other) - self

    def __mul__(self, other: Any) -> "SparseTensor":
        """By a number, or cell by cell with broadcasting."""
        factor = operand_of(other)
        if not factor.shape and factor.format == "dense":
            return self._with_values(self.data * other)
        return SparseTensor(self._contracted("...,...->...", [self, factor], is_dense=False))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "SparseTensor":
        """Divides the entries by a number, or by a dense array that broadcasts to this shape."""
        divisor = operand_of(other)
        if divisor.format != "dense":
            raise TypeError("a sparse divisor would divide by zero: call todense() on it")
        if divisor.shape:
            at = [row if extent > 1 else 0 for row, extent in zip(self.coords[::-1], divisor.shape[::-1], strict=False)]
            if len(at) < len(divisor.shape) or any(
                own not in (1, extent) for own, extent in zip(divisor.shape[::-1], self.shape[::-1], strict=False)
            ):
                raise ValueError(f"a divisor of shape {divisor.shape} does not broadcast to {self.shape}")
            other = divisor.values[tuple(at[::-1])]
        return self._with_values(self.data / other)

    def __pow__(self, exponent: float) -> "SparseTensor":
        if np.ndim(exponent):
            raise TypeError("the exponent must be a number")
        if not exponent > 0:
            raise ValueError(f"the power {exponent} would fill the tensor: use todense() first")
        return self._with_values(self.data**exponent)

    def __neg__(self) -> "SparseTensor":
        return self._with_values(-self.data)

    def __abs__(self) -> "SparseTensor":
        return self._with_values(abs(self.data))

    def __matmul__(self, other: Any) -> Any:
        return _matrix_product(Held(self), operand_of(other))

    def __rmatmul__(self, other: Any) -> Any:
        return _matrix_product(operand_of(other), Held(self))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        raise TypeError(
            "a SparseTensor is not made dense unasked: use todense(). Beside another sparse array, make that a SparseTensor too"
        )

    def __array_function__(self, function: Any, types: object, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        # These take the refusal of `__array__` for a difference.
        if function in (np.array_equal, np.array_equiv):
            raise TypeError("NumPy cannot compare a SparseTensor: look at (a - b).nnz, or use todense()")
        return np.empty(0).__array_function__(function, (np.ndarray,), args, kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.coords, self.data, self.shape, self._scalar.name if self._scalar.zero else None)

    def __repr__(self) -> str:
        fill = f", fill_value={self._scalar.zero}" if self._scalar.zero else ""
        return f"<SparseTensor: shape={self.shape}, dtype={self.dtype}, nnz={self.nnz}{fill}>"


def _spread(arguments: tuple[Any, ...]) -> list[int]:
    """Integers that are given one by one, or as one sequence."""
    return [operator.index(number) for number in (arguments[0] if len(arguments) == 1 and np.ndim(arguments[0]) else arguments)]


def _matrix_product(left: Operand, right: Operand) -> Any:
    if not left.shape or not right.shape or left.shape[-1] != right.shape[-min(len(right.shape), 2)]:
        raise ValueError(f"the shapes {left.shape} and {right.shape} have no matrix product")
    rows, columns = "i" * (len(left.shape) > 1), "k" * (len(right.shape) > 1)
    return SparseTensor._contracted(f"...{rows}j,...j{columns}->...{rows}{columns}", [left, right])
