"""Seeded operands, real ones from files, and the file that carries them to the timers."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.csgraph
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass
class Sparse:
    shape: tuple[int, ...]
    coords: Array  # one row for each axis
    values: Array


Operand = Sparse | Array


def weights(shape: int | Sequence[int], seed: int = 0) -> Array:
    """Positive values, so that no sum cancels and every library finds the same entries."""
    return np.random.default_rng(seed).uniform(0.5, 1.5, shape)


def on_pattern(shape: Sequence[int], coords: Any) -> Sparse:
    coords = np.asarray(coords, np.int64)
    if math.prod(shape) < 2**63:
        places = np.sort(np.ravel_multi_index(tuple(coords), shape))
        coords = np.array(np.unravel_index(places[np.diff(places, prepend=-1) > 0], shape))
    else:
        coords = np.unique(coords, axis=1)
    return Sparse(tuple(map(int, shape)), coords, weights(coords.shape[1]))


def shuffled(shape: Sequence[int], count: int, seed: int = 1, skew: float = 1) -> Sparse:
    """Entries in no order, perhaps repeated. A skew above 1 crowds them at low coordinates."""
    rng = np.random.default_rng(seed)
    coords = np.array([(extent * rng.random(count) ** skew).astype(np.int64) for extent in shape])
    return Sparse(tuple(shape), coords, weights(count))


def uniform(shape: Sequence[int], count: int, seed: int = 1, skew: float = 1) -> Sparse:
    return on_pattern(shape, shuffled(shape, count, seed, skew).coords)


def filled(shape: Sequence[int], density: float, seed: int) -> Sparse:
    cells = math.prod(shape)
    places = np.random.default_rng(seed).choice(cells, max(1, round(cells * density)), replace=False)
    return on_pattern(shape, np.unravel_index(places, shape))


def cube(side: int) -> Sparse:
    """Each point of a cubic grid, joined to the 27 around it."""
    chain = scipy.sparse.diags_array([1.0] * 3, offsets=range(-1, 2), shape=(side, side))
    grid = scipy.sparse.kron(chain, scipy.sparse.kron(chain, chain, "csr"), "csr").tocoo()
    return on_pattern(grid.shape, grid.coords)


def banded(size: int, offsets: Sequence[int]) -> Sparse:
    return on_pattern((size, size), scipy.sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(size, size)).tocoo().coords)


def coarsening(side: int) -> Sparse:
    """Joins each point of a cubic grid to its block of 2 x 2 x 2, as multigrid does."""
    blocks = np.ravel_multi_index(tuple(np.indices((side,) * 3).reshape(3, -1) // 2), (side // 2,) * 3)
    return on_pattern((side**3, side**3 // 8), [np.arange(side**3), blocks])


def undirected(graph: Sparse) -> Sparse:
    edges = graph.coords[:, graph.coords[0] != graph.coords[1]]
    return on_pattern(graph.shape, np.concatenate([edges, edges[::-1]], axis=1))


def with_ones(tensor: Sparse) -> Sparse:
    return Sparse(tensor.shape, tensor.coords, np.ones(tensor.values.size))


def oriented(graph: Sparse) -> Sparse:
    """Each edge of an undirected graph once, towards the end that has more."""
    ranks = np.argsort(np.argsort(np.bincount(graph.coords[0], minlength=graph.shape[0]), kind="stable"))
    return on_pattern(graph.shape, graph.coords[:, ranks[graph.coords[0]] < ranks[graph.coords[1]]])


def in_all_orders(tensor: Sparse) -> Sparse:
    """The pattern that has each entry with its axes in every order."""
    orders = itertools.permutations(range(len(tensor.shape)))
    return on_pattern(tensor.shape, np.hstack([tensor.coords[list(order)] for order in orders]))


def star(leaves: int) -> Sparse:
    return undirected(on_pattern((leaves + 1,) * 2, [np.arange(leaves), np.full(leaves, leaves)]))


def spread(tensor: Sparse, extent: int) -> Sparse:
    """The same entries with their coordinates far apart, as hashes are."""
    step = extent // max(tensor.shape)
    return Sparse((extent,) * len(tensor.shape), tensor.coords * step, tensor.values)


def sectors(dimension: int) -> list[Operand]:
    """The sizes of a spin chain's bond by total spin, which is about normally distributed."""
    bell = np.exp(-((np.arange(-5, 6) / 1.5) ** 2) / 2)
    return [np.maximum(np.round(dimension * bell / bell.sum()), 1)]


def eightfold(integrals: Sparse) -> Sparse:
    """The same pattern, with values that have its symmetry exactly."""
    p, q, r, s = integrals.coords
    return Sparse(integrals.shape, integrals.coords, 1 + np.cos(p + q + r + s + p * q + r * s) / 2)


def by_irreps(integrals: Sparse) -> list[Operand]:
    """The integrals twice with their orbitals grouped by irreducible representation, and the groups' sizes."""
    (p, q, r, s), n = integrals.coords, integrals.shape[0]
    # Integrals join only pairs of one representation, and the pair (0, q) has that of q.
    pairs = scipy.sparse.coo_array((integrals.values, (p * n + q, r * n + s)), (n * n, n * n))
    irreps = scipy.sparse.csgraph.connected_components(pairs)[1][:n]
    grouped = on_pattern(integrals.shape, np.argsort(np.argsort(irreps, kind="stable"))[integrals.coords])
    return [grouped, grouped, np.unique_counts(irreps).counts.astype(float)]


def from_file(path: Path, same_axes: Sequence[int] = ()) -> Sparse:
    """A file's pattern. A `.tns` states no shape, so axes that count the same things are named."""
    if ".mtx" in path.suffixes:
        matrix = scipy.io.mmread(path, spmatrix=False)
        return on_pattern(matrix.shape, matrix.coords)
    coords = np.loadtxt(path, ndmin=2).T[:-1].astype(np.int64) - 1
    shape = coords.max(axis=1) + 1
    shape[list(same_axes)] = shape[list(same_axes)].max(initial=0)
    return on_pattern(shape.tolist(), coords)


def typed(operand: Operand, scalar: str) -> Operand:
    """The operand in another scalar type, as the Rust timer converts it."""
    if isinstance(operand, Sparse):
        return Sparse(operand.shape, operand.coords, np.asarray(typed(operand.values, scalar)))
    match scalar:
        case "f32":
            return operand.astype(np.float32)
        case "i64":
            return (4 * operand).astype(np.int64)
        case "complex":
            return operand * (1 + 0.5j)
        case "boolean":
            return operand > 0
    return operand


def save(path: Path, operands: Sequence[Operand]) -> None:
    """Shape, coordinates and values of each operand: lists of 64-bit words, each after its length."""
    with path.open("wb") as file:
        for operand in operands:
            coords, values = (operand.coords.T, operand.values) if isinstance(operand, Sparse) else (np.empty(0), operand)
            for words in (np.array(operand.shape, "<i8"), coords.astype("<i8"), values.astype("<f8")):
                file.write(words.size.to_bytes(8, "little"))
                file.write(words.tobytes())


def load(path: Path) -> list[Operand]:
    words, lists = np.fromfile(path, "<i8"), []
    while len(words):
        lists.append(words[1 : 1 + words[0]])
        words = words[1 + words[0] :]
    return [
        Sparse(tuple(shape.tolist()), coords.reshape(-1, len(shape)).T.copy(), values.view("<f8").copy())
        if len(coords)
        else values.view("<f8").reshape(shape).copy()
        for shape, coords, values in zip(lists[::3], lists[1::3], lists[2::3], strict=True)
    ]
