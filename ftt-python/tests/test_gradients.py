import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from kinds import any_kind, dense, drawn, drawn_network
from numpy.testing import assert_array_equal

import ftt


def by_cells(subscripts, arrays, cotangent, number):
    """The result is linear in each operand, so a cell's gradient is the loss with a 1 there."""
    gradient = np.zeros(arrays[number].shape, complex)
    for cell in np.ndindex(gradient.shape):
        unit = np.zeros(gradient.shape)
        unit[cell] = 1
        gradient[cell] = np.vdot(np.einsum(subscripts, *arrays[:number], unit, *arrays[number + 1 :]), cotangent)
    return gradient.real if arrays[number].dtype.kind == "f" else gradient


def test_drawn_gradients_agree_with_their_definition():
    rng = np.random.default_rng(8)
    for _ in range(200):
        subscripts, shapes = drawn_network(rng, 3)
        arrays = [drawn(rng, shape, rng.choice(["f8", "f8", "f4", "c16"])) for shape in shapes]
        result = np.einsum(subscripts, *arrays)
        operands, cotangent = [any_kind(rng, array) for array in arrays], drawn(rng, result.shape, result.dtype, 0.8)
        gradients = ftt.einsum_vjp(subscripts, operands, any_kind(rng, cotangent))
        assert len(gradients) == len(arrays)
        for number, (gradient, operand, array) in enumerate(zip(gradients, operands, arrays, strict=True)):
            is_dense = isinstance(operand, np.ndarray)
            assert (gradient.dtype, isinstance(gradient, np.ndarray | np.generic)) == (array.dtype, is_dense)
            # A BSR matrix stores whole blocks.
            pattern = (
                True if is_dense else dense(operand._with_data(np.ones_like(operand.data)) if hasattr(operand, "blocksize") else array) != 0
            )
            assert_array_equal(dense(gradient), by_cells(subscripts, arrays, cotangent, number) * pattern)


def test_a_stored_zero_has_a_gradient_and_integers_get_floats():
    matrix = scipy.sparse.csr_array(([0, 2], [0, 1], [0, 2]), (1, 3))
    by_matrix, by_vector = ftt.einsum_vjp("ij,j->i", [matrix, np.array([5, 6, 7])], [0.5])
    assert (by_matrix.toarray().tolist(), by_vector.tolist()) == ([[2.5, 3, 0]], [0, 1, 0])
    with pytest.raises(ValueError):
        ftt.einsum_vjp("ij,j->i", [matrix, np.ones(3)], np.ones(2))


@pytest.fixture
def torch():
    import ftt.torch  # noqa: F401
    import torch

    torch.manual_seed(0)
    return torch


@pytest.mark.parametrize("subscripts", ["ij,jk->ik", "ij,ij->", "iij,j,k->ki", "ij,jk,ik->i", "...i,i->..."])
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_gradcheck_passes_on_dense_tensors(torch, subscripts, dtype):
    shapes = [(3,) * len(term.replace("...", "a")) for term in subscripts.split("->")[0].split(",")]
    tensors = [torch.randn(shape, dtype=getattr(torch, dtype), requires_grad=True) for shape in shapes]
    torch.testing.assert_close(ftt.torch.einsum(subscripts, *tensors), torch.einsum(subscripts, *tensors))
    assert torch.autograd.gradcheck(lambda first, *others: ftt.torch.einsum(subscripts, first.conj(), *others), tensors)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", ["sparse_coo", "sparse_csr"])
def test_gradcheck_passes_on_sparse_tensors_and_their_gradients_stay_sparse(torch, layout):
    layout = getattr(torch, layout)
    full = torch.randn(4, 4, dtype=torch.float64) * (torch.rand(4, 4) < 0.5)
    matrix, factor = full.to_sparse(layout=layout).requires_grad_(), torch.randn(4, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda a, b: ftt.torch.einsum("ij,jk->ik", a, b), (matrix, factor), masked=True)
    other = full.T.to_sparse()
    assert torch.autograd.gradcheck(lambda a: ftt.torch.einsum("ij,jk->ik", a, other).to_dense(), matrix, masked=True)

    square = ftt.torch.einsum("ij,jk->ik", matrix, matrix)
    assert square.layout == layout
    ftt.torch.einsum("ij,jk->", square, factor).backward()
    (full.requires_grad_() @ full @ factor.detach()).sum().backward()
    assert matrix.grad.layout == layout
    torch.testing.assert_close(matrix.grad.to_dense(), full.grad * (full != 0))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gradients_pass_through_zeros(torch):
    einsum, x, full = ftt.torch.einsum, torch.tensor([1.0, 2]), torch.tensor([[1.0, 0], [2, 3]])
    values = torch.tensor([1.0, -1, 2], requires_grad=True)
    einsum("ij,j", torch.sparse_coo_tensor([[0, 0, 1], [0, 0, 1]], values, (2, 2)), x).sum().backward()
    assert values.grad.tolist() == [1, 1, 2]
    for matrix in (full.to_sparse(), full.to_sparse_csr()):
        gate = torch.tensor([0.0, 5], requires_grad=True)
        total = einsum("ij,j->", einsum("ij,j->ij", matrix, gate, output="sparse"), x)
        total.backward()
        assert (total.item(), gate.grad.tolist()) == (30, [3, 6])
    assert einsum("ij,j", full.to_sparse_csc(), x).tolist() == [1, 8]
    with pytest.raises(TypeError, match="COO or CSR"):
        einsum("ij,j", full.to_sparse_csc().requires_grad_(), x)


def test_a_second_derivative_is_refused(torch):
    x = torch.ones(2, requires_grad=True)
    with pytest.raises(ValueError, match="only once"):
        torch.autograd.grad(ftt.torch.einsum("i,i->", x, x), x, create_graph=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_result_serves_pytorchs_sparse_operations(torch):
    table = torch.ones(3, 2, requires_grad=True)
    # The cotangent of these rows is sparse, with a dense axis.
    torch.nn.functional.embedding(torch.tensor([2, 2]), ftt.torch.einsum("ij,ij->ij", table, table), sparse=True).sum().backward()
    assert table.grad.tolist() == [[0, 0], [0, 0], [4, 4]]
    for dtype in (torch.int32, torch.int64):
        swap = torch.sparse_csr_tensor(torch.tensor([0, 1, 2], dtype=dtype), torch.tensor([1, 0], dtype=dtype), torch.ones(2))
        assert (ftt.torch.einsum("ij,jk->ik", swap, swap) + swap).to_dense().tolist() == [[1, 1], [1, 1]]
    with pytest.raises(TypeError, match="COO for a batch"):
        ftt.torch.einsum("bij->b", torch.ones(2, 2, 2).to_sparse_csr().requires_grad_())
    with torch.no_grad():
        gate = torch.tensor([0.0, 5], requires_grad=True)
        assert ftt.torch.einsum("ij,j->ij", swap, gate, output="sparse")._nnz() == 1


def test_a_large_sparse_matrix_goes_backward_in_little_memory():
    program = """
import torch, ftt.torch
size, count = 77_000, 860_000
matrix = torch.sparse_coo_tensor(torch.randint(size, (2, count)), torch.ones(count), (size, size), check_invariants=False).coalesce().requires_grad_()
factor = torch.ones(size, 64, requires_grad=True)
ftt.torch.einsum("ij,jk->ik", matrix, factor).sum().backward()
assert matrix.grad._nnz() == matrix._nnz() and (matrix.grad._values() == 64).all() and factor.grad.sum() == 64 * count
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    if sys.platform != "linux":
        pytest.skip("the peak is read from /proc")
    kilobytes = int(subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout)
    assert kilobytes < 10**6
