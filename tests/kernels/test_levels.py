"""The kernels of categorical features and missing values, against their twins."""

from typing import ClassVar

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import deepc_fast as df
from deepc_fast.kernels.numerics import _bivariate
from deepc_fast.kernels.thompson import _level_fit
from deepc_fast.kernels.thompson._constants import KNOTS
from deepc_fast.kernels.thompson._state import INTEREST_TERM, OWN_SHIFT
from deepc_fast.kernels.thompson._workspace import SCORE
from deepc_fast.policies.thompson._effects import remembered
from deepc_fast.policies.thompson._room import read_levels
from tests.kernels.test_thompson_kernels import derivatives, with_every_kind_of_term
from tests.levels_twin import DenseFilter
from tests.thompson_twin import CatalogueTwin

pytestmark = pytest.mark.usefixtures("helpers")
SIZES = 12, 4, 2  # products, aisles, departments
VARIANCES = np.array([[0.09, 0.2], [0.05, 0.1], [0.03, 0.3]])


class NeverForgets(df.ThompsonPricer):
    _tunings: ClassVar = {
        answers: tuning._replace(level_memory=np.inf, surprise=np.inf)
        for answers, tuning in df.ThompsonPricer._tunings.items()
    }


def test_evidence_through_noise():
    rng = np.random.default_rng(0)
    (precision, noise), (pull, mean) = (
        [m @ m.T for m in rng.normal(size=(2, 2, 2))],
        rng.random((2, 2)),
    )
    packed = [(*v, *m[np.triu_indices(2)]) for v, m in ((pull, precision), (mean, noise))]
    after = np.linalg.inv(np.linalg.inv(precision) + noise)
    centre = np.linalg.solve(precision, pull) - mean
    assert_allclose(_bivariate.through(*packed), [*after @ centre, *after[np.triu_indices(2)]])
    assert_allclose(_bivariate.inverse(_bivariate.inverse(packed[0])), packed[0])


def filtered(answers, offers):
    """Return a pricer that never refits, and the dense filter, after the same answers."""
    policy = NeverForgets(3, price_bounds=(0.1, 10), categorical=[0, 1, 2], answers=answers)
    state, rng = policy.state, np.random.default_rng(3)
    head = state.head[0]
    state.search[0].is_on = head.monitoring = 0
    head.due, head.inverse_variance = np.inf, head.steepness**2 / 2.9
    state.terms[INTEREST_TERM].weight = 1.0
    state.categories["parent"], state.categories["child"] = [1, 2, -1], [-1, 0, 1]
    state.categories["variances"] = VARIANCES
    twin = DenseFilter(SIZES, VARIANCES, head.steepness, 1.0, head.dispersion, answers == "units")
    for product in rng.integers(11, size=150):  # the last is never seen
        levels, log_price = (product, product // 3, product // 6), rng.normal(0, 0.5)
        chance = 0.7 * special.expit(3 * (product / 20 - log_price))
        sold = rng.poisson(product * chance) if answers == "units" else rng.binomial(offers, chance)
        counted = {} if answers == "units" else {"offers": [offers]}
        policy.update_batch([levels], [np.exp(log_price)], [sold], **counted)
        twin.update(levels, log_price, sold, offers)
    return state, twin


def assert_same_effects(state, twin, tolerance):
    for category, size in enumerate(SIZES):
        found = read_levels(state, category, np.arange(size))
        assert_allclose(found[:, 1:], np.hstack(twin.effects(category)), atol=tolerance)


# For counts, the kernel stops within 0.05 of the mode that the twin finds exactly.
@pytest.mark.parametrize(
    ("answers", "offers", "tolerance"),
    [("binary", 1, 1e-7), ("binary", 9, 0.01), ("units", 1, 0.01)],
)
def test_the_tree_is_the_dense_filter(answers, offers, tolerance):
    assert_same_effects(*filtered(answers, offers), tolerance)


@numba.njit
def fit_priors(state):
    _level_fit._fit_level_priors(state)


def test_the_priors_take_mackays_step_and_the_mean_moves_out():
    state, twin = filtered("binary", 1)
    tuning, reference, expected = state.tuning[0], state.head[0].log_origin, []
    for category, variances in enumerate(VARIANCES):
        means, errors = twin.effects(category)
        guess = np.array([tuning.level_sd, tuning.level_interest_sd]) ** 2
        dof = (1 - errors / variances).sum(axis=0) + tuning.level_weight
        expected.append(((means**2).sum(axis=0) + tuning.level_weight * guess) / dof)
    fit_priors(state)
    assert_allclose(state.categories["variances"], expected, rtol=1e-5)
    moved = state.head[0].log_origin - reference, state.terms[INTEREST_TERM].weight - 1
    assert abs(moved[0]) > 0.01
    twin.variances = np.repeat(expected, SIZES, axis=0).ravel()
    twin.pull -= twin.precision[:, -4:] @ np.tile(moved, 2)  # both departments' effects fall by it
    assert_same_effects(state, twin, 1e-6)


@numba.njit
def rescale(state):
    _level_fit.rescale_levels(state)


def test_rescaling_multiplies_the_valuation_effects_alone():
    state, twin = filtered("binary", 1)
    before = remembered(state)[:, 3 + OWN_SHIFT :]
    state.head[0].level_factor = 1.5
    rescale(state)
    for category, size in enumerate(SIZES):
        expected = np.hstack(twin.effects(category)) * [1.5, 1, 2.25, 1]
        assert_allclose(read_levels(state, category, np.arange(size))[:, 1:], expected, atol=1e-6)
    assert_allclose(remembered(state)[:, 3 + OWN_SHIFT :], before * [1.5, 1, 2.25, 1])


def test_the_likelihood_with_levels_a_reference_and_gaps():
    rng, count = np.random.default_rng(1), 700
    product = rng.integers(30, size=count)
    X = np.c_[rng.normal(size=count), rng.lognormal(size=count), product]
    prices, offers = X[:, 1] * rng.lognormal(0, 0.6, count), rng.integers(1, 3, count)
    sold = rng.binomial(
        offers, special.expit(4 * (X[:, 0] / 2 + product / 50 - np.log(prices / X[:, 1])))
    )
    X[rng.random(X.shape) < 0.15] = np.nan  # the reference varies too much to be filled in
    policy = df.ThompsonPricer(
        names=list("abc"), price_bounds=(0.01, 99), categorical="c", reference="b"
    )
    policy.update_batch(X, prices, sold, offers=offers)
    state = policy.state
    with_every_kind_of_term(state, 0)
    state.terms["feature"][state.terms["feature"] == 2] = 0  # no lasting term is of a level
    state.terms["clipping_error"] = 0
    twin = CatalogueTwin(state, 9, X, prices, sold, offers, remembered(state)[:, 3 + OWN_SHIFT :])
    assert state.features["gap_variance"][:2].min() > 0.1
    value, fit = derivatives(state, 9)
    assert value == pytest.approx(twin.log_likelihood(twin.fitted), rel=1e-8)
    score = twin.score_and_information(twin.fitted)[0]
    assert_allclose(fit.vectors[SCORE, : KNOTS + state.head[0].terms], score, 1e-4, 1e-3)


def test_the_hash_table_is_a_dict():
    rng = np.random.default_rng(0)
    ids = np.r_[np.arange(-300, 300), 2.0**40 * np.arange(500), rng.integers(2**53, size=900)]
    X = rng.choice(ids, (3000, 2))
    policy, slots = df.ThompsonPricer(2, price_bounds=(1, 2), categorical=[0, 1]), {}
    for rows in np.split(X, [1, 2, 70, 700]):
        policy.update_batch(rows, np.full(len(rows), 1.5), rng.random(len(rows)) < 0.5)
    for row in X:
        for key in enumerate(row):
            slots.setdefault(key, len(slots))
    for category in (0, 1):
        expected = [slots.get((category, level), -1) for level in ids]
        assert_array_equal(read_levels(policy.state, category, ids)[:, 0], expected)


def test_nesting_is_found_and_crossing_is_not():
    rng = np.random.default_rng(0)
    product = rng.integers(60, size=4000)
    X = np.c_[
        product // 20, rng.random(4000) < 0.05, product, rng.integers(7, size=4000), product // 4
    ]
    policy = df.ThompsonPricer(5, price_bounds=(0.1, 9), categorical=range(5), seed=0)
    df.replay(policy, X, rng.lognormal(0, 0.3, 4000))
    assert policy.state.categories["parent"].tolist() == [-1, -1, 4, -1, 0]
    X = np.tile(X, (4, 1))
    X[:, 0] = rng.integers(3, size=len(X))
    df.replay(policy, X, rng.lognormal(0, 0.3, len(X)))
    assert policy.state.categories["parent"].tolist() == [-1, -1, 4, -1, -1]
