"""Files, opt_einsum, cotengra, pyftt's interface, and the manual."""

import re
from pathlib import Path

import cotengra
import numpy as np
import opt_einsum
import pytest
import scipy.io
import scipy.sparse
from ftt.compat import Dense_to_Sparse, sparse_array
from kinds import dense, drawn, drawn_network
from numpy.testing import assert_array_equal

import ftt


@pytest.mark.parametrize("name", ["a.mtx", "a.mtx.gz", "a.tns", "a.npy", "a.npz"])
@pytest.mark.parametrize("dtype", ["?", "i1", "u4", "i8", "f4", "f8"])
def test_what_is_written_reads_back(tmp_path, name, dtype):
    array = drawn(np.random.default_rng(9), (4, 5), dtype)
    array[-1, -1] = 1
    for operand in (array, scipy.sparse.csc_array(array), ftt.SparseTensor(array)):
        ftt.write(tmp_path / name, operand)
        assert_array_equal(dense(ftt.read(tmp_path / name)), array)
        assert ftt.read(str(tmp_path / name), dtype).dtype == dtype


def test_scipy_and_ftt_read_each_other(tmp_path):
    matrix = scipy.sparse.csr_array(drawn(np.random.default_rng(10), (4, 5), complex))
    scipy.sparse.save_npz(tmp_path / "theirs.npz", matrix)
    ftt.write(tmp_path / "ours.mtx", ftt.read(tmp_path / "theirs.npz"))
    assert_array_equal(scipy.io.mmread(tmp_path / "ours.mtx").toarray(), matrix.toarray())


def test_the_keywords_of_read_settle_what_a_file_leaves_open(tmp_path):
    def read(name, text, **keywords):
        (tmp_path / name).write_text(text)
        return dense(ftt.read(tmp_path / name, **keywords)).tolist()

    assert read("a.tns", "1 1 5\n", shape=np.array([2, 3]), base=0) == [[0, 0, 0], [0, 5, 0]]
    assert read("a.tns", "1 2\n2 1\n", header="edge_list") == [[0, 1], [1, 0]]
    with pytest.raises(ValueError, match="give one with 'shape'"):
        read("a.tns", "")
    with pytest.raises(ValueError, match="header must be one of"):
        read("a.tns", "1 1 5\n", header="csv")
    both = "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 2\n"
    with pytest.raises(ValueError, match="set 'sum_mirrors'"):
        read("a.mtx", both)
    assert read("a.mtx", both, sum_mirrors=True) == [[0, 3], [3, 0]]
    np.savez(tmp_path / "two.npz", first=[1], second=[2])
    with pytest.raises(ValueError, match="pick one with 'member'"):
        ftt.read(tmp_path / "two.npz")
    assert ftt.read(tmp_path / "two.npz", member="second").tolist() == [2]


@pytest.mark.parametrize("call", [ftt.read, lambda path: ftt.read(path, float), lambda path: ftt.write(path, np.ones(2))])
def test_a_systems_error_reads_like_that_of_open(tmp_path, call):
    path = tmp_path / "absent" / "a.npy"
    with pytest.raises(FileNotFoundError) as wanted:
        path.open()
    with pytest.raises(FileNotFoundError) as found:
        call(path)
    assert (found.value.filename, found.value.args, str(found.value)) == (str(path), wanted.value.args, str(wanted.value))


def test_file_errors_name_their_cause(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.mtx"):
        ftt.read(tmp_path / "absent.mtx")
    (tmp_path / "bad.tns").write_text("1 1 2.5\n1 x 1\n")
    with pytest.raises(ValueError, match="line 2"):
        ftt.read(tmp_path / "bad.tns")
    ftt.write(tmp_path / "a.npy", np.array([-1, 300]))
    for dtype in (np.int8, np.uint64):
        with pytest.raises(ValueError, match="does not fit"):
            ftt.read(tmp_path / "a.npy", dtype)
    with pytest.raises(ValueError, match="does not fit"):
        ftt.write(tmp_path / "a.npy", np.uint64([2**63]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("contract", [opt_einsum.contract, cotengra.einsum])
def test_it_is_a_backend(contract):
    rng = np.random.default_rng(11)
    for subscripts in ["ab,bc,cd->da", "abc,cd,db,e->ea", "ab,bc,ca->", "aab,bc,bd->dcb", "ab,ab,cd->dc"]:
        arrays = [drawn(rng, (4,) * len(term)) for term in subscripts.split("->")[0].split(",")]
        result = contract(subscripts, *map(ftt.SparseTensor, arrays))
        assert isinstance(result, np.generic if subscripts.endswith(">") else ftt.SparseTensor)
        assert_array_equal(dense(result), np.einsum(subscripts, *arrays))
        assert_array_equal(dense(contract(subscripts, ftt.SparseTensor(arrays[0]), *arrays[1:])), np.einsum(subscripts, *arrays))


def test_pyftts_call_agrees_with_numpy_and_leaves_its_operands():
    rng = np.random.default_rng(12)
    networks = [network for network in (drawn_network(rng, 2) for _ in range(200)) if len(network[1]) == 2]
    for subscripts, shapes in networks:
        arrays = [drawn(rng, shape) for shape in shapes]
        operands = [Dense_to_Sparse(array) for array in arrays]
        assert_array_equal(ftt.compat.ftt(subscripts, *operands).Sparse_to_Dense(), np.einsum(subscripts, *arrays))
        assert all(np.array_equal(operand.Sparse_to_Dense(), array) for operand, array in zip(operands, arrays, strict=True))
    assert len(networks) > 50


def test_pyftts_array_orders_and_removes():
    array = sparse_array(np.array([[1, 0, 1], [1, 1, 1]]), np.array([1.0, 0.25, 2.0]), np.array([2, 2]))
    assert (array.indices.tolist(), array.data.tolist(), array.wellordered, array.sparsity()) == ([[0, 1], [1, 1]], [0.25, 3], True, 0.5)
    array.remove(tol=0.5)
    assert (array.Sparse_to_Dense().tolist(), sparse_array().data.size) == ([[0, 0], [0, 3]], 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_snippets_run(page, tmp_path, monkeypatch):
    snippets = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / page).read_text(), re.DOTALL)
    assert snippets
    monkeypatch.chdir(tmp_path)
    for snippet in snippets:
        exec(snippet, {})  # noqa: S102
