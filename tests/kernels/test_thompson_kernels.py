"""ThompsonPricer's kernels, each against the formula that it stands for."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import deepc_fast as df
from deepc_fast.kernels import _algebra as algebra
from deepc_fast.kernels._thompson import features, likelihood, menu, shrinkage
from deepc_fast.kernels._thompson.state import BLURS, SCALES
from tests.cases import customers


def fitted(count=500, **options):
    policy = df.ThompsonPricer(3, price_bounds=(0.01, 50), seed=0, **options)
    contexts, valuations = customers(count, 3)
    contexts[:, 2] = contexts[:, 2] > 1
    contexts[7::97, 0] = 1e4
    run = df.replay(policy, contexts, valuations)
    policy.refit()
    return policy.state, contexts, run


def test_linear_algebra():
    rng = np.random.default_rng(0)
    root, vector = rng.normal(size=(30, 21)), rng.normal(size=21)
    matrix, inverse, solved = root.T @ root, np.empty((21, 21)), vector.copy()
    upper = np.triu(matrix)
    numba.njit(algebra.factor)(upper)
    numba.njit(algebra.invert)(upper, inverse)
    numba.njit(algebra.solve_lower)(upper, solved)
    numba.njit(algebra.solve_upper)(upper, solved)
    assert_allclose(upper, np.linalg.cholesky(matrix).T, atol=1e-12)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-12)
    assert_allclose(solved, np.linalg.solve(matrix, vector), atol=1e-12)
    select = numba.njit(algebra.select)
    for values in (vector, np.round(vector), np.zeros(5)):
        assert [select(values.copy(), rank) for rank in range(len(values))] == sorted(values)


def test_rescaling_keeps_each_customers_residual():
    state, contexts, _ = fitted()
    model, rows = state.model, contexts[100:195] + np.array([0.3, 0, 0])
    x = np.array([0.5, -1, 1])
    before = (x - model.centre) * model.gain @ model.theta
    shift = numba.njit(features.rescale)(model, rows, state.work.sample)
    assert (x - model.centre) * model.gain @ model.theta + shift == pytest.approx(before)
    assert_allclose(model.centre, np.median(rows, axis=0))
    for gain, gaps in zip(model.gain, np.abs(rows - model.centre).T, strict=True):
        assert 1.15 / gain == pytest.approx(np.sort(gaps[gaps > 0])[3 * (gaps > 0).sum() // 4])


@numba.njit
def derivatives(state, anchor):
    value = likelihood.measure(state)
    likelihood.change_basis(state, anchor)
    return value


@pytest.mark.parametrize(("anchor", "options"), [(0, {}), (13, {"half_life": 90, "memory": 203})])
def test_the_likelihood_and_its_derivatives(anchor, options):
    state, contexts, run = fitted(**options)
    model, kept = state.model, min(len(state.rows), 500)
    raw = ((contexts - model.centre) * model.gain)[-kept:]
    doubt = ((np.clip(np.abs(raw) - 6, 0, 6) * model.sway) ** 2).sum(axis=1)
    ages = np.arange(kept)[::-1] / options.get("half_life", np.inf)
    weights = 0.5**ages / (1 + doubt * state.head[0].steepness ** 2)
    weights = np.r_[weights, [likelihood.BOUND_WEIGHT] * 2]
    z, sold = np.r_[np.clip(raw, -6, 6), np.zeros((2, 3))], np.r_[run.sold[-kept:], 1, 0]
    log_prices = np.log(np.r_[run.prices[-kept:], 0.01, 50])
    starts, stops = np.r_[-np.inf, model.knots[1:-1]], np.r_[model.knots[1:-1], np.inf]

    def logits(parameters):
        residuals = log_prices - z @ parameters[:3]
        crossed = np.clip(residuals[:, None], starts, stops) - np.clip(
            model.knots[anchor], starts, stops
        )
        return parameters[3] - crossed @ np.exp(parameters[4:])

    mode = np.r_[model.theta, model.logits[anchor], model.log_slopes]
    jacobian = np.array([logits(mode + h) - logits(mode - h) for h in np.eye(36) * 1e-7]).T / 2e-7
    chances = special.expit(logits(mode))
    value = weights @ special.log_expit((2 * sold - 1) * logits(mode))
    curvature = jacobian.T * (weights * chances * (1 - chances)) @ jacobian
    assert derivatives(state, anchor) == pytest.approx(value)
    assert_allclose(state.work.gradient, jacobian.T @ (weights * (sold - chances)), atol=1e-4)
    assert_allclose(np.triu(state.work.curvature), np.triu(curvature), rtol=1e-5, atol=1e-5)


def test_the_new_prior_reproduces_the_mixtures_posterior():
    state = fitted()[0]
    model, adapt = state.model, numba.njit(shrinkage.adapt_prior)
    seen, noise = np.array([0.7, 0.02, -0.15]), np.array([0.01, 0.002, 0.005])
    for _ in range(30):  # the update is damped
        model.covariance[:] = np.diag(1 / (1 / noise + 1 / model.prior))
        model.theta[:] = seen / noise * np.diag(model.covariance)
        adapt(state)
    variances, weights = state.work.shares[3], state.work.shares[5]
    assert len(weights) == SCALES and weights.sum() == pytest.approx(1)
    grid = np.linspace(-2, 2, 40_001)
    prior = stats.norm.pdf(grid[:, None], 0, variances**0.5) @ weights
    for axis in range(3):
        density = prior * stats.norm.pdf(grid, seen[axis], noise[axis] ** 0.5)
        mean = np.average(grid, weights=density)
        assert model.theta[axis] == pytest.approx(mean, rel=1e-4)
        assert model.error[axis] ** 2 == pytest.approx(np.cov(grid, aweights=density, ddof=0), 1e-4)


def test_the_menu_against_a_search_of_the_curve():
    state = fitted(3000)[0]
    grid, best = np.linspace(-4, 3, 14_001), numba.njit(menu.best_residual)
    chances = special.expit(np.interp(grid, state.model.knots, state.model.logits))
    for cost in (0.0, 0.3, 1.0):
        for low, high in [(-4.0, 3.0), (-3.0, -1.5), (0.2, 2.0), (-0.701, -0.7)]:
            profit = (np.exp(grid) - cost) * chances
            found = best(state.menu, 0, cost, low, high)
            most = profit[(grid >= low) & (grid <= high)].max()
            assert low <= found <= high
            assert np.interp(found, grid, profit) >= most - 2e-3 * abs(most)
    level = BLURS - 5
    bell = stats.norm.pdf(
        grid, state.menu.residuals[30:-30, None], (1e-4 * 2 ** (level - 1)) ** 0.5
    )
    assert_allclose(state.menu.chances[level, 30:-30], bell @ chances / bell.sum(axis=1), atol=0.01)
