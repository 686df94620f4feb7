import copy
import operator
import pickle

import numpy as np
import pytest
import scipy.sparse
from kinds import any_kind, dense, drawn
from numpy.testing import assert_array_equal

import ftt
from ftt import SparseTensor

TYPES = ["?", "i1", "u1", "u4", "i8", "u8", "f4", "f8", "c16"]


def assert_holds(tensor, expected):
    assert (tensor.dtype, tensor.shape) == (expected.dtype, expected.shape)
    assert_array_equal(dense(tensor), expected)
    if isinstance(tensor, SparseTensor) and tensor.ndim:
        assert_array_equal(tensor.coords, np.nonzero(expected))
        assert_array_equal(tensor.data, expected[np.nonzero(expected)])


def test_entries_are_sorted_summed_and_never_zero():
    tensor = SparseTensor([[1, 0, 1, 0, 0], [2, 1, 2, 0, 0]], [1.0, 2.0, 3.0, 4.0, -4.0], (2, 4))
    assert_holds(tensor, np.array([[0, 2.0, 0, 0], [0, 0, 4, 0]]))
    assert repr(tensor) == "<SparseTensor: shape=(2, 4), dtype=float64, nnz=2>"
    assert_holds(SparseTensor([[0, 2]], 7), np.array([7, 0, 7]))
    assert_holds(SparseTensor([[0, 0, 1]], np.uint8([128, 128, 1])), np.uint8([0, 1]))
    with pytest.raises(ValueError, match="read-only"):
        tensor.data[0] = 0
    with pytest.raises(ValueError):
        tensor.data.flags.writeable = True


@pytest.mark.parametrize(
    "arguments", [([[2]], [1], (2,)), ([[-1]], [1], (2,)), ([[0]], [1, 2], (2,)), ([[0]], [1], (2, 2)), ([0], [1]), ([[0]], [1], (-2,))]
)
def test_invalid_entries_are_errors(arguments):
    with pytest.raises(ValueError):
        SparseTensor(*arguments)


@pytest.mark.parametrize("dtype", TYPES)
def test_conversions_keep_values_and_type(dtype):
    rng = np.random.default_rng(3)
    for shape in [(5,), (4, 5), (3, 0), (2, 3, 4)]:
        array = drawn(rng, shape, dtype)
        tensor = SparseTensor(any_kind(rng, array))
        for other in (tensor, tensor.to_scipy(), tensor.to_pydata(), pickle.loads(pickle.dumps(tensor)), copy.deepcopy(tensor)):
            assert_holds(other, array)
        assert_holds(tensor.astype(complex), array.astype(complex))
        assert_holds(tensor.astype(bool), array.astype(bool))
        assert_holds(tensor.conj().T, array.conj().T.astype(dtype))


def test_a_pickle_keeps_a_semirings_entries():
    distances = ftt.einsum("i->i", np.array([0, np.inf, 2]), semiring="min_plus", output="sparse")
    assert pickle.loads(pickle.dumps(distances))[::-1].todense().tolist() == [2, np.inf, 0]


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
def test_operators_agree_with_numpy(operation):
    rng = np.random.default_rng(4)
    for _ in range(200):
        shape = [(3,), (3, 3), (2, 3, 3)][rng.integers(3)]
        other_shape = shape[rng.integers(len(shape)) :] if operation in (operator.mul, operator.matmul) else shape
        a, b = drawn(rng, shape, rng.choice(TYPES[1:3] + TYPES[6:])), drawn(rng, other_shape, rng.choice(TYPES[:3] + TYPES[6:]))
        assert_holds(operation(SparseTensor(a), any_kind(rng, b)), operation(a, b))
        assert_holds(operation(b, SparseTensor(a)), operation(b, a))


def test_operators_with_numbers_keep_the_pattern():
    array = drawn(np.random.default_rng(5), (3, 4), np.float32)
    tensor, row = SparseTensor(array), np.arange(1.0, 5.0)
    for formula in (
        lambda x: 2 * x,
        lambda x: x * 1j,
        lambda x: x / 4,
        lambda x: x / row,
        lambda x: -(abs(x) ** 2),
        lambda x: 0 - sum([x, x]),
    ):
        assert isinstance(formula(tensor), SparseTensor)
        assert_holds(formula(tensor), formula(array))
    assert (tensor * 0).nnz == 0
    for formula in (
        lambda x: x + 1,
        lambda x: x**0,
        lambda x: x + x.T,
        lambda x: x @ x,
        lambda x: x / row[:3],
        lambda x: x[:, :1] @ x,
        bool,
    ):
        with pytest.raises(ValueError):
            formula(tensor)
    for formula in (np.asarray, np.exp, lambda x: x / x, lambda x: x * "text", lambda x: x + None, lambda x: x == array):
        with pytest.raises(TypeError):
            formula(tensor)
    assert isinstance(tensor.T @ scipy.sparse.csr_array(array), SparseTensor)


def test_drawn_indices_agree_with_numpy():
    rng = np.random.default_rng(6)
    array = drawn(rng, (4, 4, 4, 4), np.uint8)
    tensor = SparseTensor(array)

    def bound():
        return rng.choice([None, *range(-5, 6)])

    for _ in range(1500):
        keys = [
            int(rng.integers(-4, 4)) if rng.random() < 0.4 else slice(bound(), bound(), rng.choice([None, 1, 2, -1, -3])) for _ in range(4)
        ]
        keys = keys[: rng.integers(1, 5)]
        if rng.random() < 0.5:
            keys[rng.integers(len(keys))] = rng.random(4) < 0.5 if rng.random() < 0.3 else rng.integers(-4, 4, rng.integers(6)).tolist()
        for extra in (None, ...):
            if rng.random() < 0.3:
                keys.insert(rng.integers(len(keys) + 1), extra)
        assert_holds(tensor[tuple(keys)], array[tuple(keys)])
    for keys in (4, -5, [4], [True], (0,) * 5, (..., ...), ([0], [1]), 0.5, [[0]]):
        with pytest.raises(IndexError):
            tensor[keys]


def test_an_array_for_every_axis_gives_those_cells():
    rng = np.random.default_rng(16)
    for shape in [(3, 300), (2, 257, 3), (1, 1)] * 20:
        array, count = drawn(rng, shape) * rng.integers(2), rng.integers(40)
        keys = tuple(rng.integers(-extent, extent, count) for extent in shape)
        assert_holds(SparseTensor(array)[keys], array[keys])
    huge = SparseTensor([[0, 2**60], [256, 0]], [1, 2], (2**61, 2**61))
    assert huge[[2**60, 0, 0], [0, 1, 256]].todense().tolist() == [2, 0, 1]
    for keys in (([0], [1, 2]), ([0], [2**61]), ([True], [0])):
        with pytest.raises(IndexError):
            huge[keys]


def test_numpys_functions_work_or_refuse():
    array = drawn(np.random.default_rng(17), (2, 3))
    tensor = SparseTensor(array)
    assert (np.size(tensor), np.shape(tensor), np.sum(tensor)) == (6, (2, 3), array.sum())
    assert_holds(np.reshape(tensor, (3, 2)), array.reshape(3, 2))
    assert_holds(np.transpose(tensor), array.T)
    assert_holds(tensor.sum(np.array(1)), array.sum(1))
    assert_holds(ftt.tensordot(tensor, array.T, np.array(1)), array @ array.T)
    for function in (np.array_equal, np.array_equiv, np.allclose):
        with pytest.raises(TypeError, match="todense"):
            function(tensor, tensor)


def test_a_subclass_of_an_operand_keeps_its_meaning():
    class Weights(scipy.sparse.csr_matrix):
        pass

    assert isinstance(ftt.einsum("ij->ji", Weights(np.eye(2))), scipy.sparse.csr_matrix)
    with pytest.raises(TypeError, match="filled"):
        ftt.einsum("i,i->", np.ma.masked_equal([1.0, 2.0], 2), np.ones(2))


def test_a_step_along_a_huge_axis_costs_only_its_entries():
    tensor = SparseTensor([[4, 7, 2**60]], [1, 2, 3], (2**61,))
    assert tensor[::2].coords.tolist() == [[2, 2**59]]


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "f4"])
def test_sums_and_reshapes_agree_with_numpy(dtype):
    array = drawn(np.random.default_rng(7), (2, 3, 4), dtype)
    tensor = SparseTensor(array)
    for axis in (None, 0, -1, (0, 2), (0, 1, 2), ()):
        for keepdims in (False, True):
            assert_holds(tensor.sum(axis, keepdims=keepdims), array.sum(axis, keepdims=keepdims))
    for shape in [(-1,), (4, -1), ((1, 6, 4),)]:
        assert_holds(tensor.reshape(*shape), array.reshape(*shape))
    for wrong in (lambda: tensor.reshape(5, -1), lambda: tensor.reshape(-2, -12), lambda: tensor.sum(3), lambda: tensor.transpose(0, 0, 1)):
        with pytest.raises(ValueError):
            wrong()


def test_a_tensor_of_a_semiring_keeps_its_zeros():
    roads = scipy.sparse.csr_array(([0.0, 1, 0, 2, 0], ([0, 0, 1, 1, 2], [0, 1, 1, 2, 2])), shape=(3, 3))
    tensor = ftt.SparseTensor(roads, semiring="min_plus")
    two = ftt.einsum("ij,jk->ik", tensor, tensor, semiring="min_plus")
    assert two.todense().tolist() == [[0, 1, 3], [np.inf, 0, 2], [np.inf, np.inf, 0]]
    assert ftt.SparseTensor(two.to_pydata(), semiring="min_plus").data.tolist() == two.data.tolist()
    assert ftt.SparseTensor([[0, 0]], [3, 2], (1,), semiring="min_plus").data.tolist() == [2]


def test_a_tensor_with_no_axes_is_converted():
    assert ftt.einsum(",i->i", ftt.SparseTensor(2.0), np.ones(2), semiring="min_plus").tolist() == [3, 3]
    assert ftt.einsum(",i->i", ftt.SparseTensor(2), np.ones(2)).tolist() == [2, 2]
