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


@pytest.mark.parametrize(
    ("policy", "options", "name", "ticks"),
    [
        ({"name": "fixed", "price": [0.5, 0, 1]}, {}, "price", ["0", "0.5", "1"]),
        (
            {"name": "ucb", "arms": 3, "price_bounds": [[0, 2], [0, 1]]},
            {},
            "price_bounds",
            ["[0, 2]", "[0, 1]"],
        ),
        (
            {"name": "rounds", "gamma": 1, "elimination": ["cell", "axis"]},
            {"argument": "elimination"},
            "elimination",
            ["cell", "axis"],
        ),
    ],
)
def test_regret_by_any_argument(policy, options, name, ticks, ax):
    result = df.Study(policy, horizons=200, replications=3, fresh_replications=0).run()
    plots.regret_by_gamma(result, **options, ax=ax)
    assert (ax.get_xlabel(), [tick.get_text() for tick in ax.get_xticklabels()]) == (name, ticks)
    means = {str(row[name]): row["mean"] for row in result.table}
    assert ax.lines[0].get_ydata().tolist() == [means[tick] for tick in ticks]
    with pytest.raises(ValueError, match="no setting with a rate"):
        plots.regret_by_gamma(result, argument="rate", ax=ax)


@pytest.mark.parametrize(
    ("policy", "market", "applies"),
    [
        ("rounds", "appendix", True),
        ("sparse", "appendix", False),
        ("rounds", "ilpr", False),
        ("rounds", {"name": "appendix", "drift": {"over": 50, "growth": 2}}, False),
    ],
)
def test_the_theorem_is_drawn_only_where_it_applies(policy, market, applies, ax):
    result = df.Study(["fixed", policy], [market], horizons=[100, 400], replications=2).run()
    assert len(plots.regret_by_horizon(result, ax=ax).lines) == 2 + applies


def test_a_studys_curves_are_those_of_its_best_settings(tmp_path, ax):
    markets = ["paper", {"name": df.Market([0.5, 0.2]), "label": "mine"}]
    grid = {"name": "fixed", "price": [5, 0.5]}
    study = df.Study(grid, markets, horizons=[7, 60], replications=300, fresh_replications=0)
    study.run(tmp_path)
    plots.regret_curves(result := study.run(tmp_path), market="mine", ax=ax)
    same = df.simulate(df.FixedPrice(2, price=0.5), markets[1]["name"], horizon=60, checkpoints=20)
    expected = np.column_stack([same.checkpoints, same.expected_regret_curve.mean(axis=0)])
    assert_allclose(ax.lines[0].get_xydata()[1:], expected, rtol=1e-5)
    assert plots.regret_curves(result, horizon=7, ax=ax).lines[1].get_xdata().tolist() == [
        *range(8)
    ]
    with pytest.raises(ValueError, match=r"horizon must be one of \[7, 60\]"):
        plots.regret_curves(result, horizon=8, ax=ax)


def test_a_studys_curves_are_from_its_fresh_runs(ax):
    grid = {"name": "fixed", "price": [5, 0.5]}
    result = df.Study(grid, horizons=200_000, replications=12, fresh_replications=2).run()
    last = plots.regret_curves(result, ax=ax).lines[0].get_ydata()[-1]
    assert last == pytest.approx(result.best[0]["expected_mean"], rel=1e-6)


def test_a_regret_below_zero_has_no_exponent(ax):
    result = df.Study("fixed", "bakery", replications=3, horizons=[20, 60]).run()
    assert min(row["expected_mean"] for row in result.best) < 0
    assert plots.regret_by_horizon(result, ax=ax).lines[0].get_label().endswith("no exponent")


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
