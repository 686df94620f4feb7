import pickle

import numpy as np
import pytest
from kinds import any_kind, drawn
from numpy.testing import assert_allclose, assert_array_equal

import ftt


@pytest.mark.parametrize("dtype", ["i8", "f4", "f8", "c16"])
def test_a_model_has_the_fit_that_it_reports(dtype):
    rng = np.random.default_rng(13)
    array = drawn(rng, (6, 5, 4), dtype)
    cp, tucker = ftt.cp_als(any_kind(rng, array), 3, seed=2), ftt.tucker(any_kind(rng, array), (3, 2, 3))
    for model, whole in (
        (cp, np.einsum("r,ir,jr,kr->ijk", cp.weights, *cp.factors)),
        (tucker, np.einsum("abc,ia,jb,kc->ijk", tucker.core, *tucker.factors)),
    ):
        assert 0.05 < model.fit < 1 and whole.dtype == dtype.replace("i", "f")
        assert_allclose(model.fit, 1 - np.linalg.norm(whole - array) / np.linalg.norm(array), atol=1e-4)
    assert cp.weights.dtype.kind == "f" and ftt.tucker(array, 2).core.shape == (2, 2, 2)
    assert ftt.tucker(array, np.array(2)).core.shape == (2, 2, 2)


def test_a_run_goes_on_from_a_start():
    tensor, shares = ftt.SparseTensor(drawn(np.random.default_rng(14), (6, 5, 4))), []
    first = ftt.cp_als(tensor, 2, iterations=2, tolerance=0, progress=shares.append)
    assert (first.iterations, shares[-1]) == (2, 1)
    later = ftt.cp_als(tensor, 2, start=first.factors, iterations=3, tolerance=0)
    assert_allclose(later.weights, ftt.cp_als(tensor, 2, iterations=5, tolerance=0).weights)
    assert_array_equal(first.weights, ftt.cp_als(tensor, 2, iterations=2, tolerance=0).weights)


@pytest.mark.parametrize(
    ("settings", "text"),
    [({"iterations": 2, "tolerance": 1e-15}, "still changes"), ({"start": [np.ones((3, 2))] * 2}, "shapes"), ({"seed": -1}, "seed")],
)
def test_errors_name_their_cause(settings, text):
    with pytest.raises(ValueError, match=text):
        ftt.cp_als(drawn(np.random.default_rng(15), (3, 4, 5)), 2, **settings)


def test_a_model_is_shown_in_a_line_and_pickled_by_its_public_name():
    array = np.ones((2, 3))
    cp, tucker = ftt.cp_als(array, 1, iterations=2, tolerance=0), ftt.tucker(array, 1, iterations=2, tolerance=0)
    assert repr(cp) == "<Cp: shape=(2, 3), rank=1, fit=1, iterations=2>"
    assert repr(tucker) == "<Tucker: shape=(2, 3), ranks=(1, 1), fit=1, iterations=2>"
    for made in {cp, tucker, ftt.plan("ij->i", array)}:
        assert b"ftt._" not in pickle.dumps(made) and repr(pickle.loads(pickle.dumps(made))) == repr(made)
    with pytest.raises(TypeError, match="seed must be an integer"):
        ftt.cp_als(array, 1, seed=None)
