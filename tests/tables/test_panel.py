"""The panel regression, against likelihoods that are written out with a dummy for each group."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from deepc_fast.tables.regression._least_squares import groups, regress, within
from deepc_fast.tables.sales._panel import Counts, Panel, _wanted


def rows(seed, count=400):
    rng = np.random.default_rng(seed)
    series, periods = rng.integers(6, size=count), rng.integers(9, size=count)
    logs, control = 0.1 * series - 0.05 * periods + rng.normal(0, 0.2, count), rng.random(count)
    means = np.exp(3 + 0.3 * series + 0.2 * np.sin(periods) + 0.5 * control - 2 * logs)
    dummies = np.c_[np.eye(6)[series], np.eye(9)[periods][:, 1:]]
    return rng.negative_binomial(10, 10 / (10 + means)), logs, control, [series, periods], dummies


def test_effects_are_projected_out_as_dummies_would_be():
    units, logs, _, effects, dummies = rows(0)
    weights = 1 + units / 10
    expected = logs - regress(dummies, logs, weights).predict(dummies)
    assert_allclose(within(logs, effects, weights), expected, atol=1e-4)


def test_groups_go_by_every_key():
    assert groups(np.array([7, 3, 7, 3]), np.array([0.5, np.nan, 0.5, 2])).tolist() == [2, 1, 2, 0]
    assert groups(np.array([10**12, -1, 10**12])).tolist() == [1, 0, 1]


@pytest.mark.parametrize("stock", [np.inf, 40])
def test_the_elasticity_maximises_the_likelihood(stock):
    wanted, logs, control, effects, dummies = rows(1)
    units, is_bound = np.minimum(wanted, stock), wanted >= stock
    panel = Panel(Counts(1.0 * units, is_bound, effects[0]), logs, control[None], effects)
    design, size = np.c_[dummies, control, logs], 1 / panel.dispersion

    def losses(links):
        law = stats.nbinom(size, size / (size + np.exp(links)))
        return -np.where(is_bound, law.logsf(units - 1), law.logpmf(units))

    start = np.linalg.lstsq(design, np.log(units + 1), rcond=None)[0]
    best = optimize.minimize(lambda weights: losses(design @ weights).sum(), start)
    curvatures = np.diff([losses(design @ best.x + step) for step in (-0.01, 0, 0.01)], 2, 0) * 1e4
    error = np.linalg.inv(design.T * curvatures @ design)[-1, -1] ** 0.5
    assert panel.slope == pytest.approx(best.x[-1], abs=0.005)
    assert panel.dispersion == pytest.approx(0.1, rel=0.25)
    assert panel.error(panel.with_terms(), [1], []) == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("least", [1, 2, 3, 25])
def test_the_units_wanted_against_a_sum(least):
    counts = np.arange(least, 2000)
    chances = stats.nbinom.pmf(counts, 4, 4 / (4 + 6))
    mean = np.average(counts, weights=chances)
    expected = mean, np.average((counts - mean) ** 2, weights=chances)
    assert_allclose(np.ravel(_wanted(np.full(1, 1.0 * least), np.full(1, 6.0), 0.25)), expected)
