"""The libraries that ftt is held against.

A peer converts the operands to its own form, outside the clock, and returns the call to time. That
call ends with a finished, sorted result. A peer that cannot do a job raises an exception.
"""

import importlib
import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dmrg
import numpy as np
import scipy.io
import scipy.sparse
from operands import Array, Operand, Sparse

Call = Callable[[], Any]
Peer = Callable[[str, str, list[Operand]], Call]

# How a user of a matrix library writes each job, given its product and its element-wise product.
FORMULAS: dict[str, Callable[..., Any]] = {
    "ij,jk->ik": lambda dot, _, a, b: dot(a, b),
    "ij,j->i": lambda dot, _, a, b: dot(a, b),
    "ji,j->i": lambda dot, _, a, b: dot(a.T, b),
    "ji,jk->ik": lambda dot, _, a, b: dot(a.T, b),
    "ij,kj->ik": lambda dot, _, a, b: dot(a, b.T),
    "ij,jk->ki": lambda dot, _, a, b: dot(b.T, a.T),
    "ji,kj->ik": lambda dot, _, a, b: dot(a.T, b.T),
    "ij,ij->ij": lambda _, times, a, b: times(a, b),
    "ij,ij->": lambda _, times, a, b: total(times(a, b)),
    "ij,ji->": lambda _, times, a, b: total(times(a, b.T)),
    "ij,jk->": lambda _, __, a, b: sums(a, 0) @ sums(b, 1),
    "ij,jk,k->i": lambda dot, _, a, b, x: dot(a, dot(b, x)),
    "ji,jk,kl->il": lambda dot, _, r, a, p: dot(r.T, dot(a, p)),
    "ij,jk,ik->": lambda dot, times, a, b, c: total(times(masked(dot, a, b, c), c)),
    "ij,jk,ik->ik": lambda dot, times, a, b, c: times(masked(dot, a, b, c), c),
    "i,ij,j->": lambda dot, _, x, a, y: dot(x, dot(a, y)),
    "ij->ji": lambda _, __, a: a.T,
}


def total(result: Any) -> float:
    """The sum of the real parts of any library's result."""
    if hasattr(result, "reduce_scalar"):
        result = result.reduce_scalar("plus[FP64]" if result.dtype == bool else "plus").new().value or 0
    elif hasattr(result, "blocks"):
        result = [block.sum() for block in result.blocks.values()]
    elif hasattr(result, "to_coo"):
        result = result.to_coo()[-1]
    elif hasattr(result, "nnz"):
        result = result.values if hasattr(result, "values") else result.data
    return float(np.real(np.sum(result)))


def masked(dot: Callable[..., Any], a: Any, b: Any, mask: Any) -> Any:
    """A product that is needed only where `mask` has entries, which GraphBLAS can make use of."""
    return dot(a, b) if scipy.sparse.issparse(mask) else (a @ b).new(mask=mask.S)


def sums(matrix: Any, axis: int) -> Array:
    if scipy.sparse.issparse(matrix):
        return np.asarray(matrix.sum(axis))
    return np.asarray((matrix.reduce_rowwise if axis else matrix.reduce_columnwise)().new().to_dense(0))


def as_coo(operand: Operand) -> Any:
    if not isinstance(operand, Sparse):
        return operand
    return scipy.sparse.coo_array((operand.values, tuple(operand.coords.astype(np.int32))), operand.shape)


def as_csr(operand: Operand) -> Any:
    return as_coo(operand).tocsr() if isinstance(operand, Sparse) else operand


def canonical(result: Any) -> Any:
    if scipy.sparse.issparse(result):
        result = result.tocsr()
        result.sort_indices()
    return np.ascontiguousarray(result) if isinstance(result, np.ndarray) else result


def on_file(job: str, matrix: Any) -> Call:
    folder = tempfile.TemporaryDirectory()

    def write() -> Any:
        path = Path(folder.name, "matrix.mtx")
        path.unlink(missing_ok=True)
        scipy.io.mmwrite(path, matrix, symmetry="general")
        return matrix

    write()
    return write if job == "write_mtx" else lambda: scipy.io.mmread(Path(folder.name, "matrix.mtx"), spmatrix=False)


def by_scipy(job: str, _: str, operands: list[Operand]) -> Call:
    if job == "from_entries":
        return as_coo(operands[0]).tocsr  # type: ignore[no-any-return]
    if job.endswith("_mtx"):
        return on_file(job, as_coo(operands[0]))
    if job.startswith("work:"):
        matrix, rows = as_csr(operands[0]), operands[0].shape[0]
        picked = slice(rows // 2, rows // 2 + 3) if job == "work:slice" else [rows - 1, 0, rows // 2]
        return lambda: matrix[picked]
    formula, matrices = FORMULAS[job], [as_csr(operand) for operand in operands]
    return lambda: canonical(formula(lambda a, b: a @ b, lambda a, b: a * b, *matrices))


def by_mkl(job: str, scalar: str, operands: list[Operand]) -> Call:
    from sparse_dot_mkl import dot_product_mkl

    if job.endswith("->") or scalar == "i64":
        raise NotImplementedError
    formula, matrices = FORMULAS[job], [as_csr(operand) for operand in operands]
    return lambda: canonical(formula(lambda a, b: dot_product_mkl(a, b, reorder_output=True), None, *matrices))


def by_graphblas(job: str, scalar: str, operands: list[Operand]) -> Call:
    import graphblas as gb

    semirings = {"min-plus": "min_plus", "max-plus": "max_plus", "max-times": "max_times", "boolean": "lor_land"}
    semiring = getattr(gb.semiring, semirings.get(scalar, "plus_times"))
    formula = FORMULAS[job]
    matrices = [
        gb.io.from_scipy_sparse(as_csr(operand)).wait()
        if isinstance(operand, Sparse)
        else (gb.Matrix if operand.ndim == 2 else gb.Vector).from_dense(operand)
        for operand in operands
    ]

    def call() -> Any:
        result = formula(lambda a, b: semiring(a @ b).new(), lambda a, b: a.ewise_mult(b).new(), *matrices)
        result = result.new() if hasattr(result, "new") else result
        return result.wait() if hasattr(result, "wait") else result

    return call


def by_flattening(job: str, _: str, operands: list[Operand]) -> Call:
    """What a SciPy user does with tensors: number the tuples, multiply matrices, and number back."""
    inputs, output = job.split("->")
    (left, right), (a, b) = inputs.split(","), operands
    assert isinstance(a, Sparse) and isinstance(b, Sparse)
    shared = [label for label in left if label in right]
    rows = [label for label in output if label in left]
    columns = [label for label in output if label not in left]

    def numbered(tuples: Array) -> tuple[Array, Array]:
        extents = tuple(int(most) + 1 for most in tuples.max(axis=1))
        if math.prod(extents) >= 2**63:
            return np.unique(tuples, axis=1, return_inverse=True)
        places, numbers = np.unique(np.ravel_multi_index(tuple(tuples), extents), return_inverse=True)
        return np.array(np.unravel_index(places, extents)), numbers

    def call() -> Any:
        of_a, of_b = dict(zip(left, a.coords, strict=True)), dict(zip(right, b.coords, strict=True))
        row_tuples, row = numbered(np.array([of_a[label] for label in rows]))
        column_tuples, column = numbered(np.array([of_b[label] for label in columns]))
        keys, key = numbered(np.array([np.append(of_a[label], of_b[label]) for label in shared]))
        first = scipy.sparse.csr_array((a.values, (row, key[: len(row)])), (row_tuples.shape[1], keys.shape[1]))
        second = scipy.sparse.csr_array((b.values, (key[len(row) :], column)), (keys.shape[1], column_tuples.shape[1]))
        product = canonical(first @ second).tocoo()
        coords = dict(zip(rows + columns, [*row_tuples[:, product.row], *column_tuples[:, product.col]], strict=True))
        if "".join(rows + columns) == output:
            return product.data
        return product.data[np.lexsort([coords[label] for label in reversed(output)])]

    return call


def as_tensordot(job: str) -> tuple[tuple[list[int], list[int]], list[int]]:
    """The axes to contract, and the permutation that follows."""
    inputs, output = job.split("->")
    left, right = inputs.split(",")
    kept = [label for label in left + right if (label in left) != (label in right)]
    if sorted(kept) != sorted(output):
        raise NotImplementedError
    shared = [label for label in left if label in right]
    return ([*map(left.index, shared)], [*map(right.index, shared)]), [*map(kept.index, output)]


def by_scipy_nd(job: str, _: str, operands: list[Operand]) -> Call:
    (a, b), (axes, permutation) = map(as_coo, operands), as_tensordot(job)

    def call() -> Any:
        result = a.tensordot(b, axes).transpose(permutation)
        if scipy.sparse.issparse(result):
            result.sum_duplicates()
        return result

    return call


def by_pydata(job: str, _: str, operands: list[Operand]) -> Call:
    import sparse

    tensors = [sparse.COO(x.coords, x.values, x.shape) if isinstance(x, Sparse) else x for x in operands]
    try:
        axes, permutation = as_tensordot(job)
    except (NotImplementedError, ValueError):
        return lambda: sparse.einsum(job, *tensors)
    return lambda: sparse.tensordot(*tensors, axes).transpose(permutation)


def by_sesum(job: str, _: str, operands: list[Operand]) -> Call:
    import sesum

    tensors = [
        sesum.sparse_coo_tensor(x.coords, x.values, size=x.shape, dtype=np.float64) if isinstance(x, Sparse) else x for x in operands
    ]
    path = sesum.compute_path(job, *tensors)[0]
    output = "sparse" if all(isinstance(x, Sparse) for x in operands) else "dense"
    return lambda: sesum.sesum(job, *tensors, path=path, backend="sparse", output=output)


def by_pyftt(job: str, _: str, operands: list[Operand]) -> Call:
    import pyftt

    def own(x: Operand) -> Any:
        assert isinstance(x, Sparse)
        # pyftt sorts its operands in place, so each call needs copies.
        return pyftt.sparse_array(x.coords.copy(), x.values.copy(), np.array(x.shape), wellordered=True)

    return lambda: pyftt.ftt(job, *map(own, operands))


def by_numpy(job: str, _: str, operands: list[Operand]) -> Call:
    arrays = [as_coo(x).toarray() if isinstance(x, Sparse) else x for x in operands]
    if job in ("ij,jk->ik", "bij,bjk->bik"):
        return lambda: arrays[0] @ arrays[1]
    return lambda: np.ascontiguousarray(np.einsum(job, *arrays, optimize=True))


def by_tblis(job: str, _: str, operands: list[Operand]) -> Call:
    import pytblis

    return lambda: np.ascontiguousarray(pytblis.einsum(job, *operands))


def by_loop(job: str, _: str, operands: list[Operand]) -> Call:
    import loops

    first, *factors = operands
    assert isinstance(first, Sparse)
    return loops.BY_FORMULA[job](first, *factors)


def by_python(job: str, scalar: str, operands: list[Operand]) -> Call:
    """ftt's own Python package."""
    # By name, since a type checker would take the crate's folder for it.
    ftt = importlib.import_module("ftt")
    arrays = [as_csr(operand) if len(operand.shape) == 2 else as_coo(operand) for operand in operands]
    settings: dict[str, Any] = {"semiring": scalar.replace("-", "_")} if "-" in scalar else {}
    return partial(ftt.einsum, job, *arrays, **settings)


PEERS: dict[str, Peer] = {
    "python": by_python,
    "numpy-plain": lambda job, _, arrays: partial(np.einsum, job, *arrays),
    "scipy": by_scipy,
    "mkl": by_mkl,
    "graphblas": by_graphblas,
    "loop": by_loop,
    "scipy-flat": by_flattening,
    "scipy-nd": by_scipy_nd,
    "pydata": by_pydata,
    "sesum": by_sesum,
    "pyftt": by_pyftt,
    "numpy": by_numpy,
    "tblis": by_tblis,
    "symmray": lambda _, __, sizes: dmrg.by_symmray(np.asarray(sizes[0]), "auto"),
    "symmray-blockwise": lambda _, __, sizes: dmrg.by_symmray(np.asarray(sizes[0]), "blockwise"),
    "numpy-gemm": lambda _, __, sizes: dmrg.by_gemm(np.asarray(sizes[0])),
}
