"""A pytest plugin that points NumPy's and pydata/sparse's own tests at ftt. `run` uses it."""

import re

import numpy as np
import pytest
import sparse

import ftt

# The tests that are left out, and why.
EXCLUDED = {
    r"test_einsum_views": "views: ftt's result is never a view of an operand",
    r"test_einsum_sums_c?longdouble|test_different_paths\[[gG]\]": "long double",
    r"test_einsum_sums_object|test_einsum_object_errors|test_object_loop": "object arrays",
    r"test_einsum_errors\[einsum_path|test_einsum_sorting_behavior|test_memory_contraints|test_long_paths|test_edge_paths": (
        "NumPy's internals: they call only einsum_path"
    ),
    r"test_einsum_dtype": "pydata/sparse's internals: it gives a matrix one label, which NumPy's tests want refused",
}
calls = 0


def counted(function):
    def call(*arguments, **settings):
        global calls
        calls += 1
        return function(*arguments, **settings)

    return call


def in_class(result, kind):
    """ftt returns a COO or a scalar, where pydata/sparse picks among its classes and has sparse scalars."""
    return result if kind is np.ndarray else kind(sparse.COO.from_numpy(np.asarray(result)) if np.isscalar(result) else result)


def pydata_einsum(*operands, **settings):
    kinds = {type(operand) for operand in operands if isinstance(operand, sparse.SparseArray)}
    result = ftt.einsum(*operands, output="sparse" if kinds else None, **settings)
    return in_class(result, np.ndarray if not kinds else kinds.pop() if len(kinds) == 1 else sparse.COO)


def pydata_tensordot(a, b, axes=2, return_type=None):
    output = return_type and ("dense" if return_type is np.ndarray else "sparse")
    result = ftt.tensordot(a, b, axes, output=output)
    kind = return_type or next(kind for kind in (np.ndarray, sparse.GCXS, sparse.COO) if kind in (type(a), type(b)))
    return np.asarray(result) if kind is np.ndarray else in_class(result, kind)


def pytest_addoption(parser):
    parser.addoption("--peer", choices=["numpy", "pydata"], required=True)


def pytest_configure(config):
    # pydata/sparse's tests take the right values from NumPy, so only one peer is redirected in a run.
    if config.getoption("peer") == "numpy":
        np.einsum = counted(ftt.einsum)
    else:
        sparse.einsum, sparse.tensordot = counted(pydata_einsum), counted(pydata_tensordot)


def pytest_collection_modifyitems(items):
    for item in items:
        for pattern, reason in EXCLUDED.items():
            if re.match(pattern, item.name):
                item.add_marker(pytest.mark.skip(reason=reason))


@pytest.fixture(autouse=True)
def reaches_ftt():
    before = calls
    yield
    assert calls > before, "the test never called ftt"
