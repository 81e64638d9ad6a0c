import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from deepc_fast import one_bit_estimate
from tests import twins

scores = st.lists(st.integers(-4, 4) | st.floats(-9, 9, width=16), min_size=1, max_size=25)
radii = st.sampled_from([0.3, 1, 2**0.5, 3**0.5, 2, 10]) | st.floats(0.1, 6)


@given(scores, radii)
def test_it_is_feasible_and_as_good_as_the_twin(score, radius):
    score = np.array(score, float)
    theta = one_bit_estimate(score, radius)
    assert np.abs(theta).sum() <= radius + 1e-9 and np.linalg.norm(theta) <= 1 + 1e-9
    assert score @ theta == pytest.approx(score @ twins.one_bit_estimate(score, radius), abs=1e-7)


@given(scores, radii)
def test_ecos_finds_the_same_optimum(score, radius):
    pytest.importorskip("ecos")
    exact, cone = (one_bit_estimate(score, radius, solver) for solver in ("exact", "ecos"))
    assert cone @ score == pytest.approx(exact @ score, abs=1e-6)


def test_ecos_finds_the_same_theta():
    pytest.importorskip("ecos")
    score = np.random.default_rng(0).normal(size=100)
    assert_allclose(one_bit_estimate(score, 2, "ecos"), one_bit_estimate(score, 2), atol=1e-4)


@pytest.mark.parametrize(
    ("score", "radius", "theta"),
    [
        ([], 1, []),
        ([0, 0], 2, [0, 0]),
        ([3, -4], 2, [0.6, -0.8]),
        ([3e300, -4e300], 2, [0.6, -0.8]),
        ([3e-300, -4e-300], 2, [0.6, -0.8]),
        ([1, -5, 2], 0.5, [0, -0.5, 0]),
        ([2, -2, 2, 1], 1.5, [0.5, -0.5, 0.5, 0]),
        ([4, 5, 1], 1.4, [0.6, 0.8, 0]),
        ([1, 1 + 2e-16, 0.5], 1.4, [0.6, 0.8, 0]),
    ],
)
def test_known_answers(score, radius, theta):
    assert_allclose(one_bit_estimate(score, radius), theta, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([np.nan], 1), "score"),
        (([[1]], 1), "score"),
        (([1], 0), "radius"),
        (([1], 1, "x"), "solver"),
    ],
)
def test_bad_input(arguments, named):
    with pytest.raises(ValueError, match=named):
        one_bit_estimate(*arguments)
