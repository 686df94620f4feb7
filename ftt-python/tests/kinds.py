"""One array in every kind that ftt takes, and back."""

import numpy as np
import scipy.sparse
import sparse

import ftt


def dense(array):
    if scipy.sparse.issparse(array):
        return array.toarray()
    return array.todense() if hasattr(array, "todense") else np.asarray(array)


def drawn(rng, shape, dtype=np.float64, density=0.5):
    """Small whole numbers, so that every order of summing gives the same."""
    values = rng.integers(-3, 4, shape) * (rng.random(shape) < density)
    if np.dtype(dtype).kind == "c":
        values = values * (1 + 1j * rng.integers(-2, 3, shape))
    return np.asarray(values).astype(dtype)


def strided(array):
    """With gaps, backwards along one axis, and with its axes stored in reverse."""
    room = np.zeros([2 * extent for extent in array.shape[::-1]], array.dtype).T
    view = room[(*(slice(None, None, 2 if axis else -2) for axis in range(array.ndim)), ...)]
    view[...] = array
    return view


def unaligned(array):
    view = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    view[...] = array
    return view


def untidy_coo(array):
    """In reverse order, with each entry once more as a stored zero."""
    coords = np.nonzero(array)
    values = np.concatenate([array[coords][::-1], np.zeros_like(array[coords])])
    return scipy.sparse.coo_array((values, tuple(np.concatenate([row[::-1], row]) for row in coords)), array.shape)


def untidy_csr(array):
    coo = untidy_coo(array)
    order = np.argsort(coo.row, kind="stable")
    offsets = np.searchsorted(coo.row[order], np.arange(array.shape[0] + 1))
    return scipy.sparse.csr_array((coo.data[order], coo.col[order].astype(np.int64), offsets), array.shape)


DENSE = [np.array, strided, unaligned, lambda array: np.array(array, order="F"), lambda array: array.astype(array.dtype.newbyteorder())]
SPARSE = [ftt.SparseTensor, sparse.COO.from_numpy, scipy.sparse.coo_array, untidy_coo]
MATRICES = [
    untidy_csr,
    *(getattr(scipy.sparse, name) for name in ["csr_array", "csc_array", "csr_matrix", "coo_matrix", "lil_array", "bsr_array"]),
]


def any_kind(rng, array):
    kinds = DENSE if array.ndim == 0 or rng.random() < 0.3 else SPARSE + MATRICES * (array.ndim == 2)
    return kinds[rng.integers(len(kinds))](array)


def drawn_network(rng, most_operands=4):
    """Subscripts with diagonals, hyperedges and broadcast axes, and the operands' shapes."""
    extents = dict(zip("abcde", rng.choice([1, 2, 3, 4, 5], 5), strict=True))
    terms = ["".join(rng.choice(list(extents), rng.choice([0, 1, 2, 2, 2, 3]))) for _ in range(rng.integers(1, most_operands + 1))]
    output = "".join(label for label in rng.permutation(sorted(set("".join(terms)))) if rng.random() < 0.5)
    broadcast = [rng.choice(list(extents)) if rng.random() < 0.15 else "" for _ in terms]
    shapes = [tuple(1 if label == own else int(extents[label]) for label in term) for term, own in zip(terms, broadcast, strict=True)]
    return f"{','.join(terms)}->{output}", shapes
