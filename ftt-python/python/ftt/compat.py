"""The interface of pyftt, the program of the paper *Sparse Partial-Tracing*. Unlike there, no call changes its operands."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._einsum import einsum
from ._operands import Indexed
from ._scalars import Array
from ._tensor import SparseTensor

__all__ = ["Dense_to_Sparse", "ftt", "sparse_array"]


class sparse_array:
    """`indices` has a row for each axis. They are sorted and duplicates are summed, unless `wellordered` says that they are.

    As in pyftt, `idx_dtype` has no effect.
    """

    def __init__(
        self,
        indices: ArrayLike = ((),),
        data: ArrayLike = (),
        shape: Any = (0,),
        idx_dtype: DTypeLike = np.int32,
        wellordered: bool = False,
    ) -> None:
        self.indices: Array = np.asarray(indices)
        self.data: Array = np.asarray(data)
        self.shape = shape
        self.wellordered = wellordered
        expected = (len(self.shape), self.data.size)
        if self.indices.shape != expected:
            if self.indices.shape[::-1] != expected:
                raise ValueError(f"indices has the shape {self.indices.shape}, but the shape and the data ask for {expected}")
            self.indices = self.indices.T
        self.wellorder()

    def sparsity(self) -> float:
        """The share of the cells that have an entry."""
        return len(self.data) / math.prod(map(int, self.shape))

    def wellorder(self) -> None:
        if not self.wellordered:
            tensor = SparseTensor(self.indices, self.data, self.shape)
            self.indices, self.data, self.wellordered = tensor.coords, tensor.data.copy(), True

    def Sparse_to_Dense(self) -> Array:
        return SparseTensor(self.indices, self.data, self.shape).todense()

    def remove(self, tol: float = 0.0) -> None:
        """Drops the entries whose magnitude is below `tol`."""
        is_kept = np.abs(self.data) >= tol
        self.indices, self.data = self.indices[:, is_kept], self.data[is_kept]


def _of(tensor: SparseTensor) -> sparse_array:
    return sparse_array(tensor.coords, tensor.data.copy(), np.array(tensor.shape, np.int64), wellordered=True)


def Dense_to_Sparse(A: ArrayLike, tol: float = 1e-8) -> sparse_array:
    array = _of(SparseTensor(A))
    array.remove(tol)
    return array


def ftt(einsum_rule: str, A: sparse_array, B: sparse_array) -> sparse_array:
    """Contracts two sparse arrays. With no output labels, the result has no axes and at most one entry."""
    operands = [Indexed(array, "ftt", "coo", [int(extent) for extent in array.shape], list(array.indices), array.data) for array in (A, B)]
    return _of(SparseTensor(einsum(einsum_rule, *operands)))
