"""NumPy's indexing, on a sparse tensor's entries."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._axes import permutation
from ._core import Entries
from ._operands import Indexed, listed, unsigned
from ._scalars import Array, Scalar
from ._subscripts import parsed


def _normal(key: Any) -> Any:
    if key is None or key is Ellipsis or isinstance(key, slice):
        return key
    array = np.asarray(key)
    if array.ndim == 0 and array.dtype.kind in "iu":
        return operator.index(key)
    if array.ndim != 1 or (array.dtype.kind not in "iub" and array.size):
        raise IndexError("an index must be an integer, a slice, None, an ellipsis, or an array of integers or Booleans with one axis")
    return array


def _coordinates(key: Array, axis: int, extent: int) -> Array:
    if key.dtype.kind == "b":
        if len(key) != extent:
            raise IndexError(f"a mask of {len(key)} Booleans does not fit axis {axis}, of extent {extent}")
        return np.flatnonzero(key)
    for coord in (int(key.min()), int(key.max())) if key.size else ():
        _coordinate(coord, axis, extent)
    coords = key.astype(np.intp)
    return np.where(coords < 0, coords + extent, coords)


def _coordinate(key: int, axis: int, extent: int) -> int:
    if not -extent <= key < extent:
        raise IndexError(f"the index {key} is out of range for axis {axis}, of extent {extent}")
    return key % extent


def _stepped(entries: Entries, scalar: Scalar, axis: int, picked: range) -> Entries:
    """It takes a pass over the entries, since an axis may be far too long to list its coordinates."""
    old = listed(entries, scalar)
    places, rests = np.divmod(old.indices[axis].view(np.intp) - picked.start, picked.step)
    is_kept = (rests == 0) & (places >= 0) & (places < len(picked))
    coords = [(places if own == axis else old.indices[own])[is_kept] for own in range(len(old.shape))]
    shape = (*old.shape[:axis], len(picked), *old.shape[axis + 1 :])
    return Entries(Indexed(None, "ftt", "coo", shape, coords, old.values[is_kept]).packed(scalar), scalar.name)


def _at_points(entries: Entries, scalar: Scalar, keys: list[Array]) -> Entries:
    """The vector of the cells that an array for each axis names."""
    if len({len(key) for key in keys}) > 1:
        raise IndexError(f"the arrays of indices have the lengths {[len(key) for key in keys]}")

    def sortable(coords: Sequence[Array]) -> Array:
        # The cells may be too many to number, but big-endian bytes sort as coordinates do.
        return np.stack(coords, axis=1).astype(">u8").view(f"S{8 * len(coords)}").ravel()

    old = listed(entries, scalar)
    stored, wanted = sortable(old.indices), sortable([_coordinates(key, axis, old.shape[axis]) for axis, key in enumerate(keys)])
    places = np.searchsorted(stored, wanted)
    found = np.flatnonzero(places < len(stored))
    found = found[stored[places[found]] == wanted[found]]
    return Entries(Indexed(None, "ftt", "coo", wanted.shape, [found], old.values[places[found]]).packed(scalar), scalar.name)


def indexed(entries: Entries, scalar: Scalar, index: Any) -> Entries:
    keys, rank = [_normal(key) for key in (index if isinstance(index, tuple) else (index,))], len(entries.shape)
    spare = rank - sum(key is not None and key is not Ellipsis for key in keys)
    if spare < 0 or sum(key is Ellipsis for key in keys) > 1:
        raise IndexError(f"too many indices for a tensor of rank {rank}")
    if len(arrays := [key for key in keys if isinstance(key, np.ndarray)]) > 1:
        if len(arrays) == len(keys) == rank and all(array.dtype.kind != "b" for array in arrays):
            return _at_points(entries, scalar, arrays)
        raise IndexError("an index may hold one array, or one of integers for every axis; for a submatrix, index once for each axis")
    axis, chosen = 0, None
    for key in keys:
        if key is Ellipsis:
            axis += spare
            continue
        shape = entries.shape
        if key is None:
            entries = entries.reshape([*shape[:axis], 1, *shape[axis:]])
        elif isinstance(key, int):
            entries = entries.remove_axis(axis, _coordinate(key, axis, shape[axis]))
            continue
        elif isinstance(key, np.ndarray):
            entries, chosen = entries.select(axis, unsigned(_coordinates(key, axis, shape[axis]))), axis
        elif (picked := range(*key.indices(shape[axis]))).step != 1:
            entries = _stepped(entries, scalar, axis, picked)
        elif len(picked) < shape[axis]:
            entries = entries.slice(axis, picked.start, picked.start + len(picked))
        axis += 1
    # NumPy puts an array's axis first if a slice parts it from an integer.
    places = [place for place, key in enumerate(keys) if isinstance(key, int | np.ndarray)]
    if chosen and places[-1] - places[0] >= len(places):
        rank = len(entries.shape)
        moved = permutation([chosen, *range(chosen), *range(chosen + 1, rank)], rank)
        entries = parsed(moved).contract([entries], scalar.name, "held", None)
    return entries
