"""SciPy's and pydata/sparse's arrays, made of those that the engine returns."""

from functools import cache
from typing import Any

import numpy as np

from ._operands import signed
from ._scalars import Array, Scalar

# A format, a shape, arrays of indices, and one of values.
Arrays = tuple[str, list[int], list[Array], Array]

_FIELDS = {
    "csr": {"_shape", "maxprint", "data", "indices", "indptr", "_has_canonical_format", "_has_sorted_indices"},
    "coo": {"_shape", "maxprint", "data", "coords", "has_canonical_format"},
}


@cache
def _scipy_class(format: str, is_matrix: bool, rank: int) -> tuple[Any, dict[str, Any] | None]:
    """The class, and the fields of a canonical instance, if they are the known ones.

    Its constructor checks again what ftt has ensured, which takes longer than a small product.
    """
    import scipy.sparse

    kind = getattr(scipy.sparse, f"{format}_{'matrix' if is_matrix and rank == 2 else 'array'}")
    try:
        sample = kind(np.zeros((1,) * rank))
    except (TypeError, ValueError):
        sample = None
    if sample is None or len(sample.shape) != rank:
        raise ValueError(f"SciPy {scipy.__version__} has no sparse arrays of rank {rank}: use ftt.SparseTensor")
    sample.has_canonical_format = True
    return kind, vars(sample) if set(vars(sample)) == _FIELDS[format] else None


def to_scipy(arrays: Arrays, scalar: Scalar, is_matrix: bool = False) -> Any:
    format, shape, indices, values = arrays
    kind, fields = _scipy_class(format, is_matrix, len(shape))
    # SciPy's sparse arrays have no float16.
    values = values.astype(np.float32, copy=False) if scalar.dtype.char == "e" else scalar.restore(values)
    if format == "coo":
        coords = tuple(map(signed, indices))
        if fields is None:
            return kind((values, coords), shape=tuple(shape))
        own: dict[str, object] = {"coords": coords}
    elif fields is None:
        return kind((values, signed(indices[1]), indices[0]), shape=tuple(shape))
    else:
        own = {"indptr": indices[0], "indices": signed(indices[1])}
    result = kind.__new__(kind)
    result.__dict__.update(fields, data=values, _shape=tuple(shape), **own)
    return result


def to_pydata(arrays: Arrays, scalar: Scalar) -> Any:
    import sparse

    _, shape, coords, values = arrays
    fill = scalar.dtype.type(scalar.zero)
    return sparse.COO(signed(np.stack(coords)), scalar.restore(values), tuple(shape), has_duplicates=False, sorted=True, fill_value=fill)
