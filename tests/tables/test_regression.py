"""The plain regression, its standard errors and its best prices, against slow and obvious twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

from deepc_fast.tables._demand import PlainDemand
from deepc_fast.tables.diagnostics._estimates import _errors
from deepc_fast.tables.diagnostics._shocks import NORMAL_95, Residuals, Shock, _estimate
from deepc_fast.tables.regression._glm import fit_glm


def test_units_against_a_general_optimiser():
    rng = np.random.default_rng(0)
    design = rng.normal(1, [1, 0.2], (200, 2))
    whole = np.c_[np.ones(200), design]
    units = 1.0 * rng.negative_binomial(4, 4 / (4 + np.exp(whole @ [6, 0.5, -3])))
    best = optimize.minimize(
        lambda w: -stats.nbinom.logpmf(units, 4, 4 / (4 + np.exp(whole @ w))).sum(), [6, 0, -2]
    )
    fit = fit_glm(design, units, np.ones(200), True, dispersion=0.25, firth=False)
    assert_allclose(fit.slopes, best.x[1:], rtol=1e-4)
    fitted = fit_glm(design, units, np.ones(200), True, dispersion=None)
    assert fitted.dispersion == pytest.approx(0.25, rel=0.25)


def test_levels_against_the_exact_likelihood():
    rng = np.random.default_rng(0)
    codes, x = np.repeat(np.arange(400), 8), rng.normal(size=3200)
    sold = 1.0 * (rng.random(3200) < expit(0.3 - 1.5 * x + rng.normal(size=400)[codes]))
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)

    def loss(point):
        links = (point[0] + point[1] * x)[:, None] + point[2] * nodes
        chances = expit(np.where(sold[:, None], links, -links)).reshape(400, 8, -1).prod(axis=1)
        return -np.log(chances @ weights).sum()

    best = optimize.minimize(loss, [0, -1, 1])
    fit = fit_glm(np.c_[codes, x], sold, np.ones(3200), levels=[0])
    assert fit.slopes[1] == pytest.approx(best.x[1], rel=0.02)
    assert fit.levels[0].variances[-1] ** 0.5 == pytest.approx(best.x[2], rel=0.1)


def test_a_rare_group_that_nearly_always_buys():
    design, sold, offers = np.array([[0.0], [1]]), np.array([100.0, 990]), np.array([1e6, 1e3])
    assert_allclose(fit_glm(design, sold, offers, firth=False).means(design), sold / offers, 1e-4)


def test_the_sandwich_and_a_shocks_variance():
    rng = np.random.default_rng(0)
    codes = rng.integers(300, size=30_000)
    design = np.c_[rng.normal(size=30_000), rng.normal(size=300)[codes]]
    links = design @ [0.5, -1] + rng.normal(0, 0.3, 300)[codes]
    sold, offers = 1.0 * (rng.random(30_000) < expit(links)), np.ones(30_000)
    fit = fit_glm(design, sold, offers, firth=False)
    rows, chances, whole = (
        Residuals(fit, design, sold, offers),
        fit.means(design),
        np.c_[offers, design],
    )
    bread = np.linalg.inv(whole.T * chances * (1 - chances) @ whole)
    sums = np.array([(sold - chances)[codes == k] @ whole[codes == k] for k in range(300)])
    sandwich = np.sqrt((bread @ sums.T @ sums @ bread)[2, 2])
    slope = np.array([[0.0], [1]])
    assert 1 < _errors(rows, [Shock("week", codes)], slope)[0] / sandwich < 2.03 / NORMAL_95
    shock, chance = _estimate("week", codes, rows, [])
    assert shock.variance == pytest.approx(0.09, rel=0.3) and chance < 1e-9
    assert _errors(rows, [shock], slope)[0] == pytest.approx(sandwich, rel=0.15)
    assert _estimate("other", rng.integers(300, size=30_000), rows, [])[1] > 0.01


@pytest.mark.parametrize("units", [False, True])
@pytest.mark.parametrize("slope", [0.5, 1.05, 4, 60])
def test_best_prices_against_a_grid(units, slope):
    rng = np.random.default_rng(0)
    contexts, costs = rng.normal(0, 3, (40, 1)), rng.choice([0, 0.5, 3], 40)
    fit = fit_glm(rng.normal(size=(9, 2)), np.ones(9), np.full(9, 2.0), units)
    demand = PlainDemand(
        fit._replace(weights=np.r_[0, 1, -slope], mean=np.zeros(2), spread=np.ones(2))
    )
    grid = np.geomspace(0.7, 30, 4000)
    most = np.max([(price - costs) * demand.means(contexts, price) for price in grid], axis=0)
    prices = demand.prices(contexts, costs, 0.7, 30)
    assert ((prices - costs) * demand.means(contexts, prices) >= most * (1 - 1e-9)).all()
    assert ((prices >= 0.7) & (prices <= 30)).all()
