import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import deepc_fast as df
from deepc_fast import plots, tables
from tests.cases import PAPER, customers, future, make
from tests.tables import sales

MARKET = df.Market.paper()
AWKWARD = r"_$\frac$"  # matplotlib would hide this label, or fail to parse it


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO())


@pytest.fixture(scope="module")
def study():
    policies = {"name": "sparse", "label": AWKWARD, "gamma": [7, 1]}
    return df.Study(policies, horizons=[100, 400], replications=9).run()


def ends_of(band, x):
    """Return the bottom and the top of a shaded band at x."""
    corners = band.get_paths()[0].vertices
    heights = corners[corners[:, 0] == x, 1]
    return heights.min(), heights.max()


def test_a_features_effect():
    market = df.Market.named("hump")
    pricer = df.ThompsonPricer(5, price_bounds=market.price_bounds, seed=0)
    df.replay(pricer, *market.customers(3000))
    ax = plots.feature_effect(pricer, 1, name="age")
    assert ax.get_xlabel() == "age" and len(ax.collections) == 1
    assert (ax.lines[0].get_ydata() == pricer.effect(1).effect).all()


def test_regret_by_gamma(study, ax):
    assert plots.regret_by_gamma(study, horizon=400, ax=ax) is ax
    rows = study.rows(horizon=400, stage="search")[::-1]
    assert_allclose(ax.lines[0].get_xydata(), [[row["gamma"], row["mean"]] for row in rows])
    for band, percents in zip(ax.collections, ([25, 75], [2, 98]), strict=True):
        for row in rows:
            assert_allclose(ends_of(band, row["gamma"]), np.percentile(study.regret(row), percents))
    with pytest.raises(ValueError, match="market"):
        plots.regret_by_gamma(study, market="other", ax=ax)


def test_regret_by_horizon(study, ax):
    means = plots.regret_by_horizon(study, ax=ax).lines[0].get_ydata()
    assert f"exponent {np.log(means[1] / means[0]) / np.log(4):.2f}" in ax.lines[0].get_label()


def test_curves_and_distribution(ax):
    result = df.simulate(make("sparse"), MARKET, 20)
    line = plots.regret_curves({AWKWARD: result}, ax=ax).lines[0]
    assert_allclose(line.get_xydata()[-1], [700, result.expected_regret.mean()])
    assert len(ax.get_legend().texts) == 1
    assert plots.regret_distribution(result).patches[0].get_data().values.sum() == pytest.approx(1)


def test_the_percentiles_are_those_that_the_labels_name(ax):
    result = df.simulate(df.FixedPrice(2, price=0.5), MARKET, 101, horizon=50)
    (band,) = plots.regret_curves(result, ax=ax).collections
    assert_allclose(ends_of(band, 50), np.sort(result.expected_regret)[[10, 90]])
    (dashed,) = plots.regret_distribution(result).lines
    assert_allclose(dashed.get_xdata(), np.sort(result.regret)[98])


@pytest.mark.filterwarnings("ignore::deepc_fast.tables.TableWarning")
def test_backtest_curves_follow_the_order_of_arrival(ax):
    frame = sales(100)[["price"]]  # with no features, hindsight is the best fixed price
    result = tables.backtest(
        frame, "price", policy=df.FixedPrice(0, price=900), shuffle=True, seeds=1
    )
    worth = frame.price.to_numpy()[np.random.default_rng(0).permutation(100)]
    best = max(worth, key=lambda price: price * (price <= worth).sum())
    ours, hindsight = (np.cumsum(price * (price <= worth)) for price in (900, best))
    lines = {line.get_label(): line for line in plots.backtest_curves(result, ax=ax).lines}
    assert_allclose(lines["FixedPrice"].get_ydata()[10:], 100 * ours[10:] / hindsight[10:])


@pytest.mark.parametrize("name", PAPER)
def test_active_cells(name, ax):
    policy, twin = make(name), make(name)
    lasted = plots.active_cells(policy, *customers(), ax=ax).collections[0].get_array()
    df.replay(twin, *customers())
    assert {*np.flatnonzero((lasted == 300).any(axis=0))} == {*twin.active_cells[:, 0]}
    assert (future(policy) == future(make(name))).all()


def test_demand_curve(ax):
    policy = make("thompson")
    df.replay(policy, *customers(3000))
    learnt, true, _ = plots.demand_curve(policy, [0, 0], MARKET, ax=ax).lines
    assert_allclose(true.get_ydata(), np.maximum(1 - true.get_xdata(), 0))
    assert_allclose(learnt.get_ydata(), policy.buy_probability([0, 0], true.get_xdata()))
