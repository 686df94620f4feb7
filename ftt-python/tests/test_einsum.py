import itertools
import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import sparse
from kinds import any_kind, dense, drawn, drawn_network, untidy_coo, untidy_csr
from numpy.testing import assert_allclose, assert_array_equal

import ftt

TYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16"]
A = np.array([[1.0, 0, 2], [0, 0, 3], [4, 5, 0]])


@pytest.mark.parametrize("seed", range(8))
def test_drawn_networks_of_any_kinds_and_types_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    for _ in range(250):
        subscripts, shapes = drawn_network(rng)
        types = rng.choice(TYPES, 2 if rng.random() < 0.3 else 1)
        arrays = [drawn(rng, shape, rng.choice(types)) for shape in shapes]
        operands, output = [any_kind(rng, array) for array in arrays], rng.choice([None, None, "dense", "sparse"])
        result = ftt.einsum(subscripts, *operands, output=output, order=rng.choice(list("KKCFA")))
        expected = np.einsum(subscripts, *arrays)
        assert (result.dtype, result.shape) == (expected.dtype, expected.shape), subscripts
        # An unsigned -3 is large, and rounds as a float.
        rounds = expected.dtype.kind in "fc" and any(array.dtype.kind == "u" for array in arrays)
        scale = np.einsum(subscripts, *(abs(array.astype(complex)) for array in arrays)).max()
        assert_allclose(dense(result), expected, rtol=0, atol=1e-5 * scale) if rounds else assert_array_equal(dense(result), expected)
        is_dense = output == "dense" if output else any(isinstance(operand, np.ndarray) and operand.ndim for operand in operands)
        assert isinstance(result, np.generic) if not expected.shape else isinstance(result, np.ndarray) == is_dense


SEMIRINGS = {
    "min_plus": (np.minimum, np.add, math.inf),
    "max_plus": (np.maximum, np.add, -math.inf),
    "max_times": (np.maximum, np.multiply, 0.0),
    "log_sum_exp": (np.logaddexp, np.add, -math.inf),
}


@pytest.mark.parametrize("semiring", SEMIRINGS)
def test_semirings_agree_with_loops_and_their_results_serve_again(semiring):
    add, times, zero = SEMIRINGS[semiring]
    rng = np.random.default_rng(1)
    values, is_stored = rng.integers(0, 3, (7, 7)), rng.random((7, 7)) < 0.4
    full = np.where(is_stored, values, zero)
    square = add.reduce(times(full[:, :, None], full[None]), axis=1)
    cube = add.reduce(times(square[:, :, None], full[None]), axis=1)
    # A stored 0 is an entry.
    matrix = scipy.sparse.coo_array((values[is_stored], np.nonzero(is_stored)), full.shape).tocsr()
    held = ftt.einsum("ij->ij", full, semiring=semiring, output="sparse")
    assert held.fill_value == zero
    for operand in (full, matrix, held, sparse.COO.from_numpy(full, fill_value=zero)):
        result = ftt.einsum("ij,jk->ik", operand, operand, semiring=semiring)
        assert_allclose(ftt.einsum("ij,jk->ik", result, operand, semiring=semiring, output="dense"), cube)
    assert_allclose(ftt.einsum("ij,jk->ik", held, held, semiring=semiring).todense(), square)


def test_a_semiring_refuses_what_it_would_lose():
    for semiring, value in [("max_times", -2.0), ("min_plus", math.nan)]:
        with pytest.raises(ValueError, match="does not take"):
            ftt.einsum("i->", np.array([value]), semiring=semiring)


def test_a_fill_value_must_be_the_zero_of_the_call():
    distances = ftt.einsum("ij->ij", A, semiring="min_plus", output="sparse")
    for operand, semiring in [(distances, None), (distances, "max_plus"), (sparse.COO.from_numpy(A), "min_plus")]:
        with pytest.raises(ValueError, match="fill value"):
            ftt.einsum("ij->i", operand, semiring=semiring)
    with pytest.raises(ValueError, match="fill value"):
        distances * 2


@pytest.mark.parametrize(
    ("first", "subscripts", "kind"),
    [
        (scipy.sparse.csr_array, "ij,jk->ik", scipy.sparse.csr_array),
        (scipy.sparse.csc_array, "ij,jk->ik", scipy.sparse.csr_array),
        (scipy.sparse.csr_matrix, "ij,jk->ik", scipy.sparse.csr_matrix),
        (scipy.sparse.coo_array, "ij,jk->ik", scipy.sparse.coo_array),
        (scipy.sparse.coo_matrix, "ij,jk->ik", scipy.sparse.coo_matrix),
        (scipy.sparse.csr_matrix, "ij,jk->i", scipy.sparse.coo_array),
        (scipy.sparse.csr_array, "ij,jk->ijk", scipy.sparse.coo_array),
        (sparse.COO.from_numpy, "ij,jk->ik", sparse.COO),
        (sparse.GCXS.from_numpy, "ij,jk->ijk", sparse.COO),
        (ftt.SparseTensor, "ij,jk->ik", ftt.SparseTensor),
    ],
)
def test_a_sparse_result_is_a_working_array_like_the_first_operand(first, subscripts, kind):
    result, expected = ftt.einsum(subscripts, first(A), scipy.sparse.csc_array(A)), np.einsum(subscripts, A, A)
    assert type(result) is kind
    assert_array_equal(dense(result + result * 2), 3 * expected)
    assert_array_equal(dense(result.T), expected.T)
    if hasattr(result, "check_format"):
        result.check_format()
        result[0, 0] = 7
        assert result.has_canonical_format and result.indices.dtype == result.indptr.dtype == np.int32


def test_extents_may_be_huge():
    far = 2**62
    tensor = scipy.sparse.coo_array(([2.0, 3.0], ([5, far], [far, 7])), (far + 1,) * 2)
    square = ftt.einsum("ij,jk->ik", tensor, tensor)
    assert ([row.tolist() for row in square.coords], square.data.tolist()) == ([[5], [7]], [6.0])
    wide = scipy.sparse.csr_array(([2.0], [far], [0, 0, 1]), (2, far + 1))
    assert ftt.einsum("ij,jk->ik", wide, tensor).indices.tolist() == [7]
    with pytest.raises(MemoryError, match='output="sparse"'):
        ftt.einsum("ij,k->ijk", tensor, np.ones(2))


def test_operands_are_never_changed_and_results_are_no_views():
    for operand in (untidy_csr(A), untidy_coo(A), scipy.sparse.csr_array(A)):
        arrays = [operand.data, *(operand.coords if operand.format == "coo" else (operand.indices, operand.indptr))]
        before, fields = [array.copy() for array in arrays], dict(vars(operand))
        for array in arrays:
            array.flags.writeable = False
        assert_array_equal(ftt.einsum("ij,kj->ik", operand, operand).toarray(), A @ A.T)
        assert not np.shares_memory(ftt.einsum("ij->ij", operand).data, operand.data)
        assert all(map(np.array_equal, arrays, before)) and all(fields[name] is value for name, value in vars(operand).items())
    assert not np.shares_memory(ftt.einsum("ij->ij", A), A)


def test_numpy_copies_neither_operands_nor_results():
    size = 300_000
    matrix, wide = scipy.sparse.eye_array(size, format="csr"), np.ones((size, 4))[::-1, ::2]
    tracemalloc.start()
    results = ftt.einsum("ij,jk->ik", matrix, wide), ftt.einsum("ij,jk->ik", matrix, matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size and (results[0].sum(), results[1].nnz) == (2 * size, size)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("index", ["int32", "int64"])
def test_the_engine_copies_no_array_of_a_csr_matrix(index):
    script = f"""
import ftt, numpy as np, scipy.sparse
def peak(): return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
def matrix(rows):
    offsets, columns = np.arange(0, 2 * rows + 1, 2, "{index}"), np.tile(np.arange(2, dtype="{index}"), rows)
    return scipy.sparse.csr_array((np.ones(2 * rows), columns, offsets), (rows, 2))
ftt.einsum("ij,j->", matrix(100_000), np.ones(2))
a, x = matrix(2_000_000), np.ones(2_000_000)
open("/proc/self/clear_refs", "w").write("5")
before = peak()
print(a.indices.dtype, ftt.einsum("ij,i->j", a, x).sum(), peak() - before)
"""
    dtype, total, kilobytes = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    # A copy of the offsets, or of the indices, takes 16 MB.
    assert (dtype, float(total)) == (index, 4e6) and int(kilobytes) < 6000


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("index", ["int32", "int64"])
def test_a_product_of_two_csr_matrices_copies_neither(index):
    script = f"""
import ftt, numpy as np, scipy.sparse
def peak(): return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
def full(rows, length):
    offsets, columns = np.arange(0, length * rows + 1, length, "{index}"), np.tile(np.arange(length, dtype="{index}"), rows)
    return scipy.sparse.csr_array((np.ones(length * rows), columns, offsets), (rows, length))
ftt.einsum("ij,jk->ik", full(400, 400), full(400, 4))
for a, b in [(full(4000, 1000), full(1000, 2)), (full(2, 4000), full(4000, 1000))]:
    open("/proc/self/clear_refs", "w").write("5")
    before = peak()
    print(a.indices.dtype, b.indices.dtype, ftt.einsum("ij,jk->ik", a, b).sum(), peak() - before)
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    # The large operand's indices take 16 MB in 32 bits.
    found = [(*types, float(total), int(kilobytes) < 6000) for *types, total, kilobytes in map(str.split, lines)]
    assert found == [(index, index, 8e6, True)] * 2, lines


def test_duplicates_are_summed_in_their_own_type():
    twice = ([0, 0], [1, 1])
    assert ftt.einsum("ij,j->", scipy.sparse.coo_array(([True, True], twice), (2, 2)), np.ones(2)) == 1
    assert ftt.einsum("ij->", scipy.sparse.coo_array(([0.5, 0.5], twice), (2, 2)), dtype=int, casting="unsafe") == 1


def test_a_boolean_may_be_any_byte():
    assert_array_equal(ftt.einsum("i,i->i", np.uint8([2, 4, 0]).view(bool), np.uint8([4, 0, 1]).view(bool)).view(np.uint8), [1, 0, 0])


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("indices", [0, 2, 2, 0, 3]),
        ("indices", [0, 2, -1, 0, 1]),
        ("indices", [0, 2]),
        ("indices", [[0, 2, 2, 0, 1]]),
        ("indptr", [0, 3, 2, 5]),
        ("indptr", [0, 2, 3, 10**9]),
        ("indptr", [-1, 2, 3, 5]),
        ("indptr", [0, 2, 3, -1]),
        ("indptr", [0, 2, 5]),
        ("indptr", []),
        ("data", [1, 2]),
    ],
)
def test_invalid_compressed_arrays_are_errors(field, values):
    for kind, dtype in itertools.product([scipy.sparse.csr_array, scipy.sparse.csc_array], [np.int32, np.int64]):
        matrix = kind(A)
        setattr(matrix, field, np.array(values, dtype))
        with pytest.raises(ValueError):
            ftt.einsum("ij,j->i", matrix, np.ones(3))


@pytest.mark.parametrize("rows", [[0, 0, 1, 2, 3], [0, 0, 1, 2, -1], [0, 1]])
def test_invalid_coordinates_are_errors(rows):
    matrix = scipy.sparse.coo_array(A)
    matrix.coords = (np.array(rows), matrix.col)
    with pytest.raises(ValueError):
        ftt.einsum("ij->j", matrix)


@pytest.mark.parametrize(
    ("settings", "error", "text"),
    [
        ({"output": "csr"}, ValueError, "'dense' or 'sparse'"),
        ({"output": "sparse", "out": np.zeros((3, 3))}, ValueError, "out is dense"),
        ({"out": np.zeros((3, 2))}, ValueError, r"\(3, 2\)"),
        ({"out": np.zeros((3, 3), int)}, TypeError, "cannot be cast"),
        ({"semiring": "tropical"}, ValueError, "min_plus"),
        ({"dtype": np.longdouble}, TypeError, "does not compute"),
        ({"dtype": np.float32}, TypeError, "operand 1"),
        ({"optimize": "fast"}, ValueError, "optimize"),
        ({"optimize": [(0, 2)]}, ValueError, "step"),
        ({"memory_limit": -1}, ValueError, "bytes"),
        ({"memory_limit": 8}, MemoryError, "limit"),
    ],
)
def test_errors_name_their_cause(settings, error, text):
    with pytest.raises(error, match=text):
        ftt.einsum("ij,jk->ik", A, A, **settings)


def test_a_plan_prints_its_steps_and_runs_on_other_operands():
    matrix, vector = scipy.sparse.csr_array(A), np.arange(3.0)
    large = scipy.sparse.random_array((300, 300), density=0.1, rng=1)
    plan = ftt.plan("ij,jk,k", large, large, np.ones(300))
    assert (plan.subscripts, plan.path) == ("ij,jk,k->i", [(1, 2), (0, 1)])
    assert "jk,k->j" in str(plan) and 0 < plan.products < 4 * large.nnz and plan.memory > 0
    assert_array_equal(plan(matrix, A, vector), A @ A @ vector)
    assert plan(matrix, A, vector, output="sparse").nnz == 3
    assert ftt.plan("ij,jk,k", large, large, np.ones(300), optimize=["einsum_path", (0, 1), (0, 1)]).products > 10 * large.nnz


@pytest.mark.parametrize("axes", [0, 1, (2, 0), ([0, -1], [2, 0]), ([], [])])
def test_tensordot_and_transpose_agree_with_numpy(axes):
    rng = np.random.default_rng(2)
    a, b = drawn(rng, (2, 3, 4)), drawn(rng, (4, 5, 2))
    for _ in range(10):
        assert_array_equal(dense(ftt.tensordot(any_kind(rng, a), any_kind(rng, b), axes)), np.tensordot(a, b, axes))
        assert_array_equal(dense(ftt.transpose(any_kind(rng, a), (1, -1, 0))), a.transpose(1, 2, 0))
    with pytest.raises(ValueError, match="extents"):
        ftt.tensordot(np.ones((2, 1)), np.ones((3, 2)), 1)


def test_tensordot_takes_more_axes_than_there_are_letters():
    tensor = ftt.SparseTensor(np.ones((70, 1), int), [3.0], (2,) * 70)
    product = ftt.tensordot(tensor, tensor, 10)
    assert (product.ndim, product.data.tolist()) == (120, [9.0])
