"""The planner, the strata and the distributions of counts, against slow and obvious versions."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from deepc_fast._compiler import bound
from deepc_fast.kernels.numerics import _counts
from deepc_fast.kernels.season import _plan
from deepc_fast.kernels.season._strata import stratify
from tests import season_twin

pytestmark = pytest.mark.usefixtures("helpers")


def planned(periods, stock, dispersion, scale=1.0, salvage=0.0, lots=64, seed=0, stages=4):
    """Return a plan for random demand, and the twin's values for the same."""
    rng, units = np.random.default_rng(seed), dispersion != "one customer"
    plan = _plan.new_plan(periods, salvage, units, (stages, 3, 12, lots), precision=8)
    head = plan.head[0]
    head.stages, head.types, head.prices = stages, 3, 12
    head.dispersion = _counts.EXACT if dispersion is None else dispersion if units else 0
    plan.weights[:] = rng.dirichlet(np.ones(3), stages)
    plan.margins[:] = np.linspace(1, 12, 12) - rng.uniform(0, 2, (3, 1))
    plan.means[:] = scale * np.exp(-np.linspace(1, 12, 12) / rng.uniform(1.5, 5, (3, 1)))
    bound(_plan.induct, plan)(stock, 0)
    weights = plan.weights[np.arange(periods) * stages // periods]
    return plan, season_twin.values(weights, plan.margins, plan.means, dispersion, stock, salvage)


@pytest.mark.parametrize("salvage", [0, 2.5, -1])
@pytest.mark.parametrize(("dispersion", "scale"), [(0, 20), (0.3, 20), (None, 20), (0, 900)])
def test_a_small_plan_for_units_is_exact(dispersion, scale, salvage):
    plan, expected = planned(9, 30, dispersion, scale, salvage)
    assert_allclose(plan.values[:, :30], np.diff(expected), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("salvage", [0, 2.5, -1])
def test_a_small_plan_for_single_customers_is_exact_but_for_its_table(salvage):
    plan, expected = planned(60, 12, "one customer", salvage=salvage)
    # Its values are 0.4% apart, and a chord across a kink errs by less than a quarter of that.
    assert_allclose(plan.values[:, :12], np.diff(expected), atol=1e-3 * 12)
    assert _plan.season_value(plan, 12) == pytest.approx(expected[0, -1], rel=1e-4)


@pytest.mark.parametrize(
    ("periods", "stock", "dispersion", "scale"),
    [(1500, 150, "one customer", 1), (3000, 20, "one customer", 0.1), (8, 900, 0.1, 600)],
)
def test_lots_and_long_steps_come_near_the_exact_plan(periods, stock, dispersion, scale):
    plan, expected = planned(periods, stock, dispersion, scale)
    # Selling by the lot is less even than by the unit, which costs less than one lot is worth.
    assert _plan.season_value(plan, stock) == pytest.approx(
        expected[0, -1], rel=1 / plan.head[0].lots
    )
    for period, unit in [
        (0, stock),
        (periods // 3, stock // 2),
        (periods * 3 // 4 + 1, stock // 6),
    ]:
        exact = expected[period, unit] - expected[period, unit - 1]
        assert _plan.unit_value(plan, period, unit) == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("units", [False, True])
def test_a_season_of_any_length_is_planned_in_few_steps(units):
    """Every unit sells at the one price, so the values settle and further periods add nothing."""
    plan = _plan.new_plan(10**12, 0, units, (1, 1, 1, 64))
    plan.head[0].types = plan.head[0].prices = 1
    plan.weights[:], plan.margins[:], plan.means[:] = 1, 5, 0.9
    bound(_plan.induct, plan)(10, 0)
    assert _plan.season_value(plan, 10) == pytest.approx(50, rel=0.01) and len(plan.times) < 600


def test_strata_keep_few_values_apart_and_share_many_out_evenly():
    rng, (order, types), examples = (
        np.random.default_rng(0),
        np.empty((2, 999), np.int64),
        np.empty(32, np.int64),
    )
    few = rng.choice([0, 1e-9, 2e-9, 1, 500], 999)
    assert stratify(few, order, types, examples) == 5
    assert (few[examples[types]] == few).all()
    many = rng.lognormal(0, 2, 999)
    assert 25 <= stratify(many, order, types, examples) <= 32
    assert (np.diff(types[np.argsort(many)]) >= 0).all()
    for kind in np.unique(types):
        members = np.sort(many[types == kind])
        assert many[examples[kind]] == members[np.argmin(abs(members - members.mean()))]
        assert (len(members) - 1) / 999 + members[:-1].sum() / many.sum() < 2 / 32


def test_the_tail_of_a_count_is_scipys():
    tail = numba.njit(lambda *given: _counts.log_tail(*given))
    for dispersion in (1e-4, 0.03, 1.0, 10.0):
        for mean in (1e-6, 0.7, 40.0, 3e4, 1e8):
            law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
            for count in {0.0, 1.0, *law.ppf([1e-3, 0.3, 0.5, 0.8, 1 - 1e-6])}:
                expected = np.log(law.sf(count - 1)), law.pmf(count) / law.sf(count - 1)
                assert_allclose(tail(count, mean, dispersion), expected, rtol=1e-4, atol=1e-6)


def test_the_beta_binomial_is_scipys():
    for correlation in (1e-4, 0.3):
        size = 1 / correlation - 1
        expected = stats.betabinom.logpmf(7, 50, 0.2 * size, 0.8 * size) - stats.binom.logpmf(
            7, 50, 0.5
        )
        found = _counts.log_beta_binomial(7, 50, 0.2, correlation) + 50 * np.log(2)
        assert found == pytest.approx(expected, abs=1e-8)
