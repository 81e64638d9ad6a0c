"""`categorical=`, `reference=` and `names=`."""

import copy
import json
import pickle
from decimal import Decimal

import numba
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import deepc_fast as df
from deepc_fast import _archive, kernels
from deepc_fast.kernels.thompson._constants import MAX_LEVELS
from deepc_fast.policies.persistence._saved import FORMAT, VERSION
from deepc_fast.policies.thompson import _room
from tests.cases import play, unpickled
from tests.test_docs import ROOT

MARKET = df.Market.named("catalogue")
NAMES = ["product", "department", "list", "income", "mobile"]
FIXTURES = ROOT / "tests" / "fixtures" / "format5"


def make(seed=0, **options):
    roles = {"categorical": [0, 1], "reference": 2} | options
    return df.ThompsonPricer(5, price_bounds=MARKET.price_bounds, seed=seed, **roles)


def trained(count=3000, **options):
    policy = make(**options)
    df.replay(policy, *MARKET.customers(count))
    return policy


def future(policy):
    return df.replay(policy, *MARKET.customers(600, seed=9)).prices


def share(policy, market=MARKET, runs=4, horizon=20_000):
    result = df.simulate(policy, market, runs, horizon=horizon)
    return 1 - result.expected_regret / result.oracle_profit


def test_products_learn_from_each_other():
    assert share(make()).min() > 0.93 > 0.87 > share(make(categorical=None)).max()


def test_a_study_tells_the_pricer_the_roles():
    row = df.Study("thompson", "catalogue", horizons=20_000, replications=2).run().table[0]
    assert row["oracle_share"] > 0.93


def test_it_follows_a_jump_of_the_whole_catalogue():
    assert share(make(), MARKET.jumping(at=8000, growth=0.4)).mean() > 0.9


def test_it_follows_a_jump_of_one_product():
    policy, (X, valuations) = trained(20_000), MARKET.customers(20_000, seed=1)
    x = X[X[:, 0] == 3][0]
    before = policy.best_price(x)
    df.replay(policy, X, valuations * np.where(X[:, 0] == 3, 2, 1))
    assert 1.6 < policy.best_price(x) / before < 2.4


def test_effects_and_their_bands():
    rng, covered = np.random.default_rng(0), []
    for seed in range(3):
        own, shared = rng.normal(0, 0.3, 300), rng.normal(0, 0.3, 10)
        product = rng.integers(300, size=15_000)
        valuations = 10 * np.exp(own[product] + shared[product % 10] + rng.normal(0, 0.25, 15_000))
        policy = df.ThompsonPricer(2, price_bounds=(1, 99), categorical=[0, 1], seed=seed)
        df.replay(policy, np.c_[product, product % 10], valuations)
        found = policy.effect(0)
        assert_array_equal(found.values, np.arange(300))
        assert np.corrcoef(found.effect, own)[0, 1] > 0.9
        covered.append((found.low < own) & (own < found.high))
        new = policy.effect(0, [777])
        assert new.effect == 0 and new.high == pytest.approx(1.96 * 0.3, rel=0.25)
        # A new product starts from its department.
        prices = [policy.best_price([777, department]) for department in range(10)]
        assert np.corrcoef(np.log(prices), shared + own.reshape(-1, 10).mean(axis=0))[0, 1] > 0.9
    assert 0.88 < np.mean(covered) < 0.99


def test_a_reference_that_matters_only_in_part():
    rng = np.random.default_rng(0)
    rival = rng.lognormal(3, 0.6, (8000, 1))
    policy = df.ThompsonPricer(1, price_bounds=(0.1, 999), reference=0, seed=0)
    assert policy.best_price([42]) == pytest.approx(42)
    df.replay(policy, rival, 5 * rival[:, 0] ** 0.4 * rng.lognormal(0, 0.2, 8000))
    assert policy.theta == pytest.approx(0.4, abs=0.05)
    assert np.diff(policy.effect(0, [15, 30]).effect) == pytest.approx(0.4 * np.log(2), abs=0.05)


def small_shop(seed, count=12_000):
    """Return a pricer, its customers, and a function from prices to the oracle's share."""
    rng = np.random.default_rng(seed)
    product = rng.integers(50, size=count)
    listed = rng.lognormal(3.5, 1, 50)[product]
    medians = listed * rng.lognormal(0, 0.25, 50)[product]
    grid = np.geomspace(0.3, 2, 300)
    best = (grid * stats.lognorm.sf(grid, 0.3)).max()

    def share(prices, rows):
        chances = stats.lognorm.sf(prices / medians[rows], 0.3)
        return prices @ chances / (best * medians[rows].sum())

    policy = df.ThompsonPricer(
        names=["id", "list"], price_bounds=(0.5, 5000), categorical=0, reference=1, seed=seed
    )
    return policy, np.c_[product, listed], medians * rng.lognormal(0, 0.3, count), share


@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_log_at_the_list_price_is_a_sound_start(is_sorted):
    for seed in range(3):
        policy, X, valuations, share = small_shop(seed)
        rows, later = np.argsort(X[:9000, 0] * is_sorted, kind="stable"), slice(9000, None)
        policy.update_batch(X[rows], X[rows, 1], X[rows, 1] <= valuations[rows])
        assert share(np.array([policy.best_price(x) for x in X[:300]]), slice(300)) > 0.85
        assert share(df.replay(policy, X[later], valuations[later]).prices, later) > 0.85


@pytest.mark.parametrize(
    "listed",
    [
        lambda X: np.where(np.arange(len(X)) % 10, np.nan, X[:, 1]),
        lambda X: np.where(X[:, 0] < 10, np.nan, X[:, 1]),
        lambda X: 3000 * X[:, 1],
    ],
    ids=["mostly missing", "never given for some", "in other units"],
)
def test_an_awkward_reference(listed):
    policy, X, valuations, share = small_shop(0)
    prices = df.replay(policy, np.c_[X[:, 0], listed(X)], valuations).prices
    assert share(prices[6000:], slice(6000, None)) > 0.95


def test_units_of_many_products():
    rng, shares = np.random.default_rng(0), []
    listed, worth, volume = np.exp(rng.normal([[3], [0], [3]], [[1], [0.3], [1]], (3, 40)))
    product = np.tile(np.arange(40), 150)
    grid = np.geomspace(0.2, 5, 300)[:, None] * listed

    def mean(prices, k=slice(None)):
        return volume[k] / (1 + (prices / (listed * worth)[k]) ** 4)

    for seed in range(6):  # a share is about 0.94, and one in ten is below 0.9
        policy = df.ThompsonPricer(
            2, price_bounds=(0.1, 2000), answers="units", categorical=0, reference=1, seed=seed
        )
        earned = 0
        for k in product:
            price = policy.price([k, listed[k]])
            policy.update([k, listed[k]], price, rng.poisson(mean(price, k) * rng.gamma(20, 0.05)))
            earned += price * mean(price, k)
        shares.append(earned / (150 * (grid * mean(grid)).max(axis=0).sum()))
        found = policy.effect(0, on="interest").effect
        assert np.corrcoef(found, np.log(volume))[0, 1] > 0.9
    assert np.quantile(shares, 0.25) > 0.9


@numba.njit
def compiled(state, X, valuations):
    prices = np.empty(len(X))
    for t in range(len(X)):
        prices[t] = kernels.price(state, X[t])
        kernels.update(state, X[t], prices[t], prices[t] <= valuations[t])
    return prices


@pytest.mark.parametrize("options", [{}, {"memory": 200}, {"names": NAMES}])
def test_every_way_of_running_gives_the_same_prices(options, tmp_path):
    rows = MARKET.customers(1500)
    expected = df.replay(policy := make(**options), *rows).prices
    assert_array_equal(play(make(**options), *rows), expected)
    assert_array_equal(compiled(make(**options).state, *rows), expected)
    policy.save(tmp_path / "file")
    copies = df.load(tmp_path / "file"), pickle.loads(pickle.dumps(policy)), copy.copy(policy)
    again = make(**options)
    again.update_batch(rows.contexts, expected, expected <= rows.valuations)
    assert again.best_price(rows.contexts[0]) == policy.best_price(rows.contexts[0])
    prices = future(policy)
    for twin in copies:
        assert_array_equal(future(twin), prices)


def test_a_replication_does_not_depend_on_the_one_before():
    one, two = (df.simulate(trained(300), MARKET, 4, horizon=900, workers=n) for n in (1, 2))
    assert_array_equal(one.revenue, two.revenue)


def test_asking_adds_no_level():
    policy = trained(500)
    known = len(policy.effect(0).values)
    policy.price_batch([[10**9 + k, 3, 20, 0, 0] for k in range(50)])
    assert len(policy.effect(0).values) == known


def test_a_season_of_a_catalogue(tmp_path):
    season = df.Season(make(names=NAMES), 40, 200)
    assert season.unit_value >= 0
    for x, valuation in zip(*MARKET.customers(150), strict=True):
        row = dict(zip(NAMES, x, strict=True)) | {"income": None}
        price = season.price(row)
        season.update(row, price, price <= valuation)
    with pytest.raises(ValueError, match="reference"):
        season.update(np.array([1.0, 1, -5, 0, 0]), np.inf, False)
    season.save(tmp_path / "file")
    assert df.load(tmp_path / "file").price(row) == season.price(row)
    season.restart(forecast=[row | {"product": "kettle"}] * 200)
    assert season.price(row) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"categorical": [5]}, "categorical must be at most 4"),
        ({"categorical": [0, 0]}, "twice"),
        ({"categorical": ["product"]}, "unless names"),
        ({"categorical": 1.5}, "categorical must be a list"),
        ({"reference": 1}, "cannot also be categorical"),
        ({"names": NAMES, "reference": "lst"}, "Did you mean 'list'"),
        ({"names": NAMES[:3]}, "each of 5"),
        ({"names": "abcde"}, "names must be a list"),
        ({"names": ["a"] * 5}, "different strings"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**arguments)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [(2, 0, "above 0"), (0, 1.5, "whole"), (1, 2.0**53, "whole"), (3, np.nan, "finite")],
)
def test_a_bad_value_changes_nothing(place, value, message):
    policy, (X, valuations) = trained(200), MARKET.customers(3, seed=4)
    expected = future(copy.copy(policy))
    X[:, 0] += 10_000
    X[2, place] = value
    for call in (
        lambda: policy.price(X[2]),
        lambda: policy.best_price(list(X[2])),
        lambda: policy.update(X[2], 9.0, True),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    for call in (
        lambda: policy.update_batch(X, [9] * 3, [1] * 3),
        lambda: df.replay(policy, X, valuations),
    ):
        with pytest.raises(ValueError, match=f"row 2, column {place}.*{message}"):
            call()
    assert_array_equal(future(policy), expected)


def test_the_limit_on_levels(monkeypatch):
    assert MAX_LEVELS == 2_000_000
    monkeypatch.setattr(_room, "MAX_LEVELS", 100)
    policy = df.ThompsonPricer(1, price_bounds=(1, 9), categorical=[0], seed=0)
    with pytest.raises(ValueError, match="to 101, and a ThompsonPricer holds at most 100"):
        df.replay(policy, np.arange(101)[:, None], np.ones(101))
    df.replay(policy, np.arange(300)[:, None] % 100, np.full(300, 3))
    with pytest.raises(ValueError, match="new level"):
        policy.update([100], 3, True)
    policy.update([99], 3, True)
    assert "301 answers" in repr(policy) and 1 <= policy.price([100]) <= 9


def frame_of(X):
    frame = pd.DataFrame(X, columns=NAMES).astype({"department": int, "mobile": bool})
    frame["product"] = [f"sku-{number:.0f}" for number in X[:, 0]]
    frame.loc[::7, "income"] = frame.loc[::11, "list"] = np.nan
    frame.loc[::13, "product"] = None
    return frame.assign(note="not a feature").iloc[:, ::-1]


def test_every_kind_of_row_and_table_gives_the_same_prices():
    X, valuations = MARKET.customers(150)
    frame = frame_of(X)
    expected, polars = df.replay(make(names=NAMES), frame, valuations).prices, pl.from_pandas(frame)
    records = frame.to_dict("records")
    for table in (
        polars,
        pa.Table.from_pandas(frame),
        frame.convert_dtypes(),
        frame.astype({"product": "category"}),
        frame.to_dict("list"),
        frame.to_records(),
        frame[NAMES].to_numpy(),
        frame[NAMES].to_numpy().tolist(),
        records,
    ):
        assert_array_equal(df.replay(make(names=NAMES), table, valuations).prices, expected)
    for rows in (
        records,
        [{k: v for k, v in row.items() if pd.notna(v) and k != "note"} for row in records],
        [row for _, row in frame.iterrows()],
        list(frame.itertuples()),
        [frame.iloc[[row]] for row in range(150)],
        polars.rows(named=True),
        polars.select(NAMES).rows(),
        [polars[row] for row in range(150)],
    ):
        assert_array_equal(play(make(names=NAMES), rows, valuations), expected)


def test_which_levels_are_the_same():
    policy = df.ThompsonPricer(names=["sku"], price_bounds=(1, 99), categorical="sku", seed=0)
    levels = [17, "017", "tea", "Tea", 2**60, 2**60 + 1, 1.5]
    valuations = np.tile(5.0 + 3 * np.arange(len(levels)), 100)
    df.replay(policy, [{"sku": level} for level in levels * 100], valuations)
    found = policy.effect("sku", levels)
    assert found.values.tolist() == levels and len({*found.effect}) == len(levels)
    assert len({*policy.effect("sku", [17, "17", 17.0, np.int8(17), Decimal(17)]).effect}) == 1
    assert policy.effect("sku", [str(2**60)]).effect == found.effect[4]
    assert len({policy.best_price([gap]) for gap in (None, "", np.nan, pd.NA, "new")}) == 1
    with pytest.raises(ValueError, match="must list the levels"):
        policy.effect("sku")


ROW = dict(zip(NAMES, ["kettle", "home", 30, 0.5, True], strict=True))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ({"incom" if k == "income" else k: v for k, v in ROW.items()}, "lacks .'income'.*'incom'"),
        (ROW | {"income": "high"}, "column 'income', must be a number.*categorical"),
        (ROW | {"income": np.inf}, "finite"),
        (ROW | {"list": -1}, "column 'list', must be a price above 0"),
        (ROW | {"product": ["a"]}, "column 'product', must be text"),
        (ROW | {"product": 1e17}, "too large"),
        (pd.DataFrame([ROW] * 2), "one row"),
        (pd.Series([*ROW.values(), 2], [*NAMES, "list"]), "repeats"),
        ("abcde", "5 features"),
    ],
)
def test_bad_rows(x, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(names=NAMES).price(x)


def test_bad_tables():
    policy, frame = make(names=NAMES), pd.DataFrame([ROW] * 3)
    with pytest.raises(ValueError, match=r"lacks \['mobile'\]"):
        policy.price_batch(frame.drop(columns="mobile"))
    with pytest.raises(TypeError, match="row 1, column 'income'"):
        policy.price_batch(frame.assign(income=[1, "x", 3]))
    with pytest.raises(TypeError, match="names"):
        make().price(ROW)


@pytest.mark.parametrize("name", ["log-linear", "hump"])
def test_a_missing_value_is_unknown(name):
    market, names, shares = df.Market.named(name), list("abcde"), []
    X, valuations = market.customers(20_000)
    gaps = np.random.default_rng(0).random(len(X)) < 0.4
    seen = np.where(gaps[:, None] & (np.arange(5) == 1), np.nan, X)
    best, blind = market.oracle_prices(X), market.oracle_prices(X * (np.arange(5) != 1))
    factors = np.geomspace(0.5, 1.5, 30)[:, None] * blind
    most = (
        (best * (best <= valuations))[~gaps].sum(),
        (factors * (factors <= valuations))[:, gaps].sum(1).max(),
    )
    for seed in range(5):  # one run in ten is slow to find the hump
        policy = df.ThompsonPricer(names=names, price_bounds=market.price_bounds, seed=seed)
        prices = df.replay(policy, seen, valuations).prices
        earned = prices * (prices <= valuations)
        shares.append(np.divide([earned[~gaps].sum(), earned[gaps].sum()], most))
    assert (np.median(shares, axis=0) > [0.96, 0.95]).all()


def test_a_feature_that_is_never_or_hardly_known():
    X, valuations = df.Market.paper(2).customers(3000)
    X = np.c_[X, np.full(3000, np.nan), np.where(np.arange(3000) % 500, np.nan, 1e6)]
    policy = df.ThompsonPricer(names=list("abcd"), price_bounds=(0.01, 50), seed=0)
    assert np.isfinite(df.replay(policy, X, valuations).prices).all()
    assert_allclose(policy.theta[:3], [0.71, 0.71, 0], atol=0.12)


def test_format_5_opens():
    for offers in (
        df.load(FIXTURES / "offers.npz"),
        unpickled(FIXTURES / "offers.pickle"),
    ):
        policy = offers.policy
        assert policy.feature_names_in_ == NAMES and offers.open == 9
        assert policy.effect("product", ["sku-0"]).effect == pytest.approx(
            json.loads((FIXTURES / "effect.json").read_text())
        )
        assert offers.sold(("cart", 399)) and not offers.sold(("cart", 0))
        assert 0.5 <= offers.price("new", ROW) <= 5000


@settings(max_examples=150)
@given(st.data())
def test_bad_arrays_under_a_good_checksum_cannot_hurt_a_kernel(tmp_path, data):
    header, arrays = _archive.read(FIXTURES / "offers.npz", FORMAT, VERSION)
    new = (
        "levels.",
        "categories.",
        "offsets",
        "contexts",
        "open_offers.",
        "watch.s",
        "head.m",
        "head.i",
    )
    key = data.draw(st.sampled_from([name for name in arrays if name.startswith(new)]))
    arrays[key] = array = arrays[key].copy()
    values = {"f": st.floats() | st.integers(-2, 300), "i": st.integers(-5, 300)}
    value = data.draw(values.get(array.dtype.kind, st.integers(0, 2**64 - 1)))
    array.flat[data.draw(st.integers(0, array.size - 1))] = value
    _archive.write(tmp_path / "file", header, arrays)
    try:
        offers = df.load(tmp_path / "file")
    except ValueError as error:
        assert "cannot read" in str(error)
    else:
        offers.flush()
        assert np.isfinite(future(offers.policy)).all()
