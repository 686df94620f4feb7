"""Compiled loops, each written for one formula, as a specialist would. They are parallel unless they say otherwise."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from operands import Array, Sparse


@numba.njit(parallel=True, fastmath=True)
def _mttkrp(fibres_of: Array, entries_of: Array, j: Array, k: Array, values: Array, b: Array, c: Array) -> Array:
    rank = b.shape[1]
    out = np.zeros((fibres_of.size - 1, rank))
    for i in numba.prange(out.shape[0]):
        along_k = np.empty(rank)
        for fibre in range(fibres_of[i], fibres_of[i + 1]):
            along_k.fill(0)
            for entry in range(entries_of[fibre], entries_of[fibre + 1]):
                scale, stretch = values[entry], c[k[entry]]
                for r in range(rank):
                    along_k[r] += scale * stretch[r]
            target, stretch = out[i], b[j[fibre]]
            for r in range(rank):
                target[r] += stretch[r] * along_k[r]
    return out


def mttkrp(x: Sparse, b: Any, c: Any) -> Callable[[], Array]:
    """Over compressed fibres, so that each (i, j) takes its row of `b` once."""
    i, j, k = x.coords.astype(np.uint32)
    firsts = np.flatnonzero(np.diff(x.coords[:2], prepend=-1).any(axis=0))
    arrays = np.searchsorted(i[firsts], np.arange(x.shape[0] + 1)), np.append(firsts, i.size), j[firsts], k
    return lambda: _mttkrp(*arrays, x.values, b, c)


@numba.njit(parallel=True, fastmath=True)
def _sampled_product(i: Array, j: Array, values: Array, u: Array, v: Array) -> Array:
    out = np.empty(values.size)
    for entry in numba.prange(values.size):
        left, right, dot = u[i[entry]], v[j[entry]], 0.0
        for r in range(left.size):
            dot += left[r] * right[r]
        out[entry] = dot * values[entry]
    return out


def sampled_product(mask: Sparse, u: Any, v: Any) -> Callable[[], Array]:
    i, j = mask.coords.astype(np.uint32)
    return lambda: _sampled_product(i, j, mask.values, u, v)


def rows_of(matrix: Sparse) -> tuple[Array, Array]:
    """Where the entries of each first coordinate begin, and the second coordinates."""
    return np.searchsorted(matrix.coords[0], np.arange(matrix.shape[0] + 1)), matrix.coords[1].astype(np.uint32)


@numba.njit(parallel=True, fastmath=True)
def _outer_products(starts: Array, j: Array, k: Array, values: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    out = np.zeros((starts.size - 1, b.shape[1], d.shape[1]))
    for i in numba.prange(out.shape[0]):
        right = np.empty(d.shape[1])
        for entry in range(starts[i], starts[i + 1]):
            for s in range(right.size):
                right[s] = d[j[entry], s] * e[k[entry], s]
            for r in range(b.shape[1]):
                scale, target = values[entry] * b[j[entry], r] * c[k[entry], r], out[i, r]
                for s in range(right.size):
                    target[s] += scale * right[s]
    return out


def normal_equations(x: Sparse, *factors: Any) -> Callable[[], Array]:
    arrays = *rows_of(x), x.coords[2].astype(np.uint32), x.values
    return lambda: _outer_products(*arrays, *factors)


@numba.njit(parallel=True, fastmath=True)
def _two_modes(starts: Array, j: Array, k: Array, values: Array, b: Array, c: Array) -> Array:
    out = np.zeros((starts.size - 1, b.shape[1], c.shape[1]))
    for i in numba.prange(out.shape[0]):
        along_k = np.zeros(c.shape[1])
        for entry in range(starts[i], starts[i + 1]):
            scale, stretch = values[entry], c[k[entry]]
            for m in range(along_k.size):
                along_k[m] += scale * stretch[m]
            if entry + 1 == starts[i + 1] or j[entry + 1] != j[entry]:
                for row in range(b.shape[1]):
                    scale, target = b[j[entry], row], out[i, row]
                    for m in range(along_k.size):
                        target[m] += scale * along_k[m]
                along_k.fill(0)
    return out


def two_modes(x: Sparse, b: Any, c: Any) -> Callable[[], Array]:
    arrays = *rows_of(x), x.coords[2].astype(np.uint32), x.values
    return lambda: _two_modes(*arrays, b, c)


@numba.njit(parallel=True, fastmath=True)
def _attention(starts: Array, j: Array, values: Array, u: Array, v: Array, w: Array) -> Array:
    out = np.zeros((starts.size - 1, w.shape[1]))
    for i in numba.prange(out.shape[0]):
        left, target = u[i], out[i]
        for entry in range(starts[i], starts[i + 1]):
            right, stretch, dot = v[j[entry]], w[j[entry]], 0.0
            for r in range(left.size):
                dot += left[r] * right[r]
            dot *= values[entry]
            for r in range(target.size):
                target[r] += dot * stretch[r]
    return out


def attention(mask: Sparse, u: Any, v: Any, w: Any, *last: Any) -> Callable[[], Array]:
    """A sampled product times `w`, and then times any `last` matrix by BLAS."""
    arrays = *rows_of(mask), mask.values
    return lambda: functools.reduce(np.matmul, last, _attention(*arrays, u, v, w))


def mttkrp_by_matrix(x: Sparse, c: Any, b: Any, last: Any) -> Callable[[], Array]:
    first = mttkrp(x, b, c)
    return lambda: first() @ last


@numba.njit(fastmath=True)
def _four_cycles(starts: Array, columns: Array, values: Array) -> float:
    row, reached, total = np.zeros(starts.size - 1), np.empty(starts.size, np.uint32), 0.0
    for i in range(row.size):
        count = 0
        for first in range(starts[i], starts[i + 1]):
            for second in range(starts[columns[first]], starts[columns[first] + 1]):
                reached[count] = columns[second]
                count += row[columns[second]] == 0
                row[columns[second]] += values[first] * values[second]
        for k in reached[:count]:
            total += row[k] ** 2
            row[k] = 0
    return total


def four_cycles(graph: Sparse, *_: Any) -> Callable[[], float]:
    """On one thread. It relies on the matrix being symmetric, which halves its work."""
    arrays = *rows_of(graph), graph.values
    return lambda: _four_cycles(*arrays)


@numba.njit(fastmath=True)
def _four_cliques(starts: Array, columns: Array) -> int:
    marks, common, total = np.zeros(starts.size - 1, np.uint8), np.empty(starts.size, np.uint32), 0
    for a in range(marks.size):
        neighbours = columns[starts[a] : starts[a + 1]]
        for b in neighbours:
            marks[b] = 1
        for b in neighbours:
            count = 0
            for c in columns[starts[b] : starts[b + 1]]:
                common[count] = c
                count += marks[c]
            for c in common[:count]:
                marks[c] = 2
            for c in common[:count]:
                for d in columns[starts[c] : starts[c + 1]]:
                    total += marks[d] >> 1
            for c in common[:count]:
                marks[c] = 1
        for b in neighbours:
            marks[b] = 0
    return total


def four_cliques(graph: Sparse, *_: Any) -> Callable[[], int]:
    """On one thread. It only counts, so it reads no values."""
    arrays = rows_of(graph)
    return lambda: _four_cliques(*arrays)


BY_FORMULA: dict[str, Callable[..., Callable[[], Any]]] = {
    "ijk,jr,kr->ir": mttkrp,
    "ij,ik,jk->ij": sampled_product,
    "ijk,jr,kr,js,ks->irs": normal_equations,
    "ijk,jl,km->ilm": two_modes,
    "ij,ik,jk,jl->il": attention,
    "ij,ik,jk,jl,lm->im": attention,
    "ikl,lj,kj,jm->im": mttkrp_by_matrix,
    "ij,jk,kl,li->": four_cycles,
    "ab,ac,ad,bc,bd,cd->": four_cliques,
}
