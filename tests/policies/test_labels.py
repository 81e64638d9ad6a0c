"""Features with labels go by name, wherever they are given."""

import collections
import copy
import pickle
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import deepc_fast as df
from deepc_fast import _archive, kernels
from deepc_fast.policies.persistence._saved import FORMAT
from tests.cases import customers, future, make

NAMES = ["income", "distance"]
CONTEXTS, VALUATIONS = customers(200)
FRAME = pd.DataFrame(CONTEXTS, columns=NAMES)
SWAPPED = FRAME[NAMES[::-1]]


def pair(name="sparse"):
    """Two like policies, of which the first knows the names."""
    named, plain = make(name), make(name)
    df.replay(named, FRAME, VALUATIONS)
    df.replay(plain, CONTEXTS, VALUATIONS)
    return named, plain


def test_every_method_matches_by_name(name):
    def use(policy, table, row):
        found = [policy.price(row), policy.best_price(row), kernels.price(policy.state, row)]
        policy.update(row, 0.5, True)
        kernels.update(policy.state, row, 0.4, False)
        prices = policy.price_batch(table)
        policy.update_batch(table, prices, prices <= VALUATIONS)
        if hasattr(policy, "active_prices"):
            found += [*policy.active_prices(row).ravel()]
        if hasattr(policy, "buy_probability"):
            found += [policy.buy_probability(row, 1), policy.price(row, cap=3)]
        return np.r_[found, prices, df.replay(policy, table, VALUATIONS).prices]

    named, plain = pair(name)
    assert (named.feature_names_in_, plain.feature_names_in_) == (NAMES, None)
    assert_array_equal(use(named, SWAPPED, SWAPPED.iloc[3]), use(plain, CONTEXTS, CONTEXTS[3]))


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: pytest.importorskip("polars").DataFrame(frame.to_dict("list")),
        lambda frame: pytest.importorskip("pyarrow").table(frame.to_dict("list")),
        lambda frame: list(frame.itertuples(index=False)),
        lambda frame: [row if at % 2 else row[NAMES] for at, row in frame.iterrows()],
    ],
)
def test_other_kinds_of_table(form):
    named, plain = pair()
    assert_array_equal(named.price_batch(form(SWAPPED)), plain.price_batch(CONTEXTS))


def test_a_state_keeps_its_names_on_a_trip_through_compiled_code():
    named, plain = pair()
    returned = numba.typed.List([named.state])[0]
    assert kernels.price(returned, SWAPPED.iloc[0]) == plain.price(CONTEXTS[0])


def test_a_named_tuple_and_labels_that_shadow_attributes():
    policy = pair()[1]
    Row = collections.namedtuple("Row", ["columns", "dims"])
    expected = policy.best_price(Row(1, -1))
    assert policy.best_price(pd.Series({"dims": -1, "columns": 1})) == expected
    assert expected == policy.best_price([1, -1]) != policy.best_price([-1, 1])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["income", "age"], r"lacks \['distance'\] and has the unknown \['age'\]"),
        (["income", "income"], "repeats"),
        (["income"], "lacks"),
        ([*NAMES, "id"], "unknown"),
    ],
)
def test_other_names_are_refused(labels, message):
    named, plain = pair()
    row = pd.Series(np.ones(len(labels)), labels)
    for call in (named.price, lambda x: named.price_batch(x.to_frame().T)):
        with pytest.raises(ValueError, match=message):
            call(row)
    assert_array_equal(future(named), future(plain))


def test_a_refused_call_teaches_no_names():
    policy, row = make("thompson"), FRAME.iloc[0]
    for call in (
        lambda: policy.update(row, -1, True),
        lambda: policy.update_batch(FRAME, [1], [1]),
        lambda: policy.price(row, floor=1e9),
        lambda: policy.price(row * np.nan),
        lambda: df.replay(policy, FRAME, [1]),
    ):
        with pytest.raises(ValueError):
            call()
        assert policy.feature_names_in_ is None


def test_numbers_and_dates_are_positions_unless_they_match():
    policy = pair()[1]
    expected = policy.best_price([1, -1])
    for index in ([0, 1], [7, 8], pd.date_range("2026", periods=2), NAMES, [3, 4]):
        assert policy.best_price(pd.Series([1, -1], index)) == expected
        if policy.feature_names_in_ is None:
            assert policy.best_price(pd.Series([-1, 1], [1, 0])) == expected
    assert policy.feature_names_in_ == NAMES


def test_the_names_are_saved_and_copied(name, tmp_path):
    policy = pair(name)[0]
    policy.save(tmp_path / "file")
    for twin in (df.load(tmp_path / "file"), pickle.loads(pickle.dumps(policy)), copy.copy(policy)):
        assert twin.best_price(SWAPPED.iloc[0]) == policy.best_price(CONTEXTS[0])
        assert twin.feature_names_in_ == NAMES


def test_a_stored_file_with_names_opens_and_bad_names_do_not(tmp_path):
    stored = Path(__file__).parents[1] / "fixtures" / "format2" / "named.npz"
    assert df.load(stored).feature_names_in_ == NAMES
    header, arrays = _archive.read(stored, FORMAT, 2)
    for bad in (["income"], "ab", ["income", None]):
        _archive.write(tmp_path / "file", header | {"features": bad}, arrays)
        with pytest.raises(ValueError, match="features must be"):
            df.load(tmp_path / "file")


def test_a_market_matches_its_own_labels():
    theta = pd.Series([0.8, -0.5], NAMES)
    plain = df.Market(theta.to_numpy(), contexts=CONTEXTS)
    sampled = df.Market(theta, contexts=lambda rng, size: SWAPPED.iloc[np.zeros(size, int)])
    for market in (df.Market(theta, contexts=SWAPPED), sampled):
        for again in (market, pickle.loads(pickle.dumps(market))):
            assert_array_equal(again.oracle_prices(SWAPPED), plain.oracle_prices(CONTEXTS))
            assert again.buy_probability(SWAPPED.iloc[0], 1) == plain.buy_probability(
                CONTEXTS[0], 1
            )
            assert again.customers(1).contexts[0].tolist() in CONTEXTS.tolist()
    moved = df.Market(theta).jumping(at=0, theta=theta[::-1])
    assert moved.oracle_prices(CONTEXTS) == pytest.approx(plain.oracle_prices(CONTEXTS))


@pytest.mark.parametrize("contexts", [SWAPPED, lambda rng, n: SWAPPED.iloc[np.zeros(n, int)]])
def test_a_policy_is_not_simulated_on_other_features(contexts):
    with pytest.raises(ValueError, match="policy has the features"):
        df.simulate(pair()[0], df.Market([0, 1], contexts=contexts), 1, horizon=5)
