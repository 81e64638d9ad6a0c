"""Quotes under a seller's limits, a holdout, and the trial that measures them."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from benchmarks.scripts import sales
from deepc_fast import tables
from tests.tables import deals
from tests.tables.test_sales import drawn, fit

LIMITED = {"current_column": "now", "max_change": 0.05}


@pytest.fixture(scope="module")
def shop():
    found, table = drawn("stores by products")
    return found, found.rows().assign(now=found.flat(1.1 * found.usual).round(2)), fit(table)


@pytest.mark.parametrize("ending", [None, ".99", [".49", 0.99]])
def test_the_rules_hold_and_the_gain_is_of_those_prices(shop, ending):
    truth, rows, model = shop
    found = tables.quote(model, rows, **LIMITED, ending=ending)
    cents, now = (found.price * 100).round(), (rows.now * 100).round()
    assert (found.price == cents / 100).all() and (20 * np.abs(cents - now) <= now).all()
    endings = [int(100 * float(own)) for own in np.atleast_1d(ending or [])] or range(100)
    fits = [
        any(c % 100 in endings for c in range(-(-19 * n // 20), 21 * n // 20 + 1))
        for n in now[:120].astype(int)
    ]
    assert np.where(fits, (cents[:120] % 100).isin(endings), cents[:120] == now[:120]).all()
    said, gain = found.attrs["earnings"], truth.profit(found.price) / truth.profit(rows.now) - 1
    assert said["low"] < gain * said["logged"] < said["high"] < said["low"] + 0.03 * said["logged"]


def test_a_row_that_nothing_fits_keeps_its_price(shop):
    rows = shop[1][:4].assign(now=[2.0, 2.0, np.nan, 2.004], cost=[1, 5, 1, 1], floor=[3, 0, 0, 0])
    with pytest.warns(tables.TableWarning) as caught:
        found = tables.quote(
            shop[2], rows, current_column="now", max_change="0%", floor_column="floor"
        )
    assert found.price.fillna(0).tolist() == [2.0, 2.0, 0, 2.004]
    text = " ".join(str(own.message) for own in caught)
    assert all(
        own in text for own in ("row 0: its limits", "row 1: the cost", "row 2: column 'now'")
    )


def test_an_earlier_gain_is_not_handed_on(shop):
    assert not tables.quote(shop[2], tables.quote(shop[2], shop[1][:9], **LIMITED)).attrs


def test_in_doubt_the_current_prices_stay():
    truth, table = drawn("brands that compete")
    rows = truth.rows().assign(now=table.price)
    found = tables.quote(fit(table), rows, current_column="now")
    assert (found.price == rows.now).all() and found.attrs["earnings"]["gain"] is None


@pytest.mark.parametrize(("factor", "decimals"), [(1, 2), (1e-3, 3), (1e-5, 5)])
def test_a_file_gets_the_log_s_decimals(command, file, tmp_path, factor, decimals):
    log = deals().assign(price=lambda log: (log.price * factor).round(decimals))
    tables.fit(log, sold="sold").save(tmp_path / "m")
    cap = 1999.996 * factor
    command("quote", tmp_path / "m", file(log), "--max-price", cap, "-o", tmp_path / "out.csv")
    prices = pd.read_csv(tmp_path / "out.csv").quoted_price
    assert (prices == prices.round(decimals)).all() and (prices != prices.round(decimals - 1)).any()
    assert cap - 10.0**-decimals < prices.max() <= cap


def test_the_holdout_is_drawn_by_group(shop):
    _, rows, model = shop
    given = LIMITED | {"holdout": "25%", "holdout_by": "store"}
    found = tables.quote(model, rows, **given, seed=3)
    held = found[found.arm == "control"]
    assert (
        held.store.nunique() == 2 and len(held) == len(rows) / 4 and (held.price == held.now).all()
    )
    assert (found.price != found.now)[found.arm == "test"].all()
    backwards = tables.quote(model, pl.from_pandas(rows[::-1]), **given, seed=3)
    assert backwards["arm"].to_list()[::-1] == found.arm.tolist()
    draws = [
        tables.quote(model, rows[:120], **given, seed=seed).arm == "control" for seed in range(40)
    ]
    assert np.mean(draws, axis=0).min() > 0 and np.mean(draws, axis=0).max() < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_change": 0.05}, "`max_change` needs `current_column`"),
        (LIMITED | {"max_change": 5}, "write 5%, or 0.05"),
        (LIMITED | {"max_change": "five"}, "`max_change` must be a share"),
        (LIMITED | {"holdout": "100%"}, "between 0 and 100%"),
        (LIMITED | {"holdout_by": "store"}, "needs `holdout`"),
        (LIMITED | {"holdout": 0.2, "holdout_by": "date"}, "two values"),
        ({"current_column": "store"}, "row 0, column 'store'"),
    ],
)
def test_a_bad_rule(shop, options, message):
    with pytest.raises(ValueError, match=message):
        tables.quote(shop[2], shop[1][:50], **options)


def results(stores=12, controls=4, seed=0):
    """One week before the trial and one in it, where the new prices gain 10%."""
    rng = np.random.default_rng(seed)
    sizes, is_test = rng.lognormal(6, 0.5, stores), np.arange(stores) >= controls
    before = pd.DataFrame({"store": range(stores), "price": 3.0, "units": rng.poisson(sizes)})
    during = before.assign(
        units=rng.poisson(sizes * (1 + 0.1 * is_test)), arm=np.where(is_test, "test", "control")
    )
    return pd.concat([before, during], ignore_index=True)


def test_the_interval_is_that_of_a_randomisation_test():
    table = results()
    found = tables.trial(table, units="units", cluster="store", cost=1)
    past, now = table.units[:12].to_numpy(), table.units[12:].to_numpy()

    def chance(gain):
        old = now / np.where(np.arange(12) < 4, 1, 1 + gain)
        left = old - np.polyval(np.polyfit(past, old, 1), past)
        draws = map(list, combinations(range(12), 4))
        scores = [
            stats.ttest_ind(left[own], np.delete(left, own), equal_var=False)[0] for own in draws
        ]
        return np.mean(np.abs(scores) >= abs(scores[0]))

    inside = (found.gain + 0.95 * (end - found.gain) for end in (found.low, found.high))
    assert max(chance(found.low), chance(found.high)) <= 0.05 < min(map(chance, inside))
    assert chance(found.gain) == 1 and (found.tested, found.controls, found.earlier_rows) == (
        8,
        4,
        12,
    )
    alone = tables.trial(table[12:], units="units", cost=1)
    assert alone.high - alone.low > 5 * (found.high - found.low)


def test_the_interval_holds_19_times_in_20():
    held = [sales.trial(20, True, 0.5, seed)[0] for seed in range(100)]
    assert 0.88 <= np.mean(held) < 1


def test_single_offers():
    rng = np.random.default_rng(0)
    arms = rng.choice(["test", "control"], 40_000, p=[0.8, 0.2])
    is_test = arms == "test"
    table = pd.DataFrame(
        {"price": 10 + 2 * is_test, "won": rng.random(40_000) < 0.3 - 0.03 * is_test}
    )
    found = tables.trial(table.assign(arm=arms), sold="won", cost=4)
    means = ((table.price - 4) * table.won).groupby(arms).mean()
    assert found.gain == pytest.approx(means.test / means.control - 1)
    assert found.low < 0.2 < found.high == pytest.approx(found.gain + 0.047, abs=0.005)


def test_a_cluster_that_is_not_named_is_found():
    table = pd.concat([results(seed=0)] * 9)
    named, found = (tables.trial(table, units="units", cluster=own) for own in ("store", None))
    assert (found.low, found.high) == (named.low, named.high) and "'store'" in found.notes[0]


def test_receipts_prove_what_their_sums_do():
    table = results()
    lines = table.loc[table.index.repeat(table.units)].assign(units=1)
    lines = pd.concat([lines, lines[-1:].assign(units=0)])
    found, expected = (tables.trial(own, units="units", cluster="store") for own in (lines, table))
    assert (found.low, found.high) == pytest.approx((expected.low, expected.high))


def test_too_few_clusters_prove_nothing():
    with pytest.warns(tables.TableWarning, match="chance alone"):
        found = tables.trial(results(5, 1), units="units", cluster="store")
    assert (found.low, found.high) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.replace({"arm": {"test": "B"}}), "row 16, column 'arm': 'B' is not"),
        (lambda table: table[table.arm != "control"], "no row has 'control'"),
        (lambda table: table.assign(store=table.store // 5), "is in both arms"),
        (lambda table: table.assign(units=table.units * (table.arm != "control")), "no profit"),
    ],
)
def test_bad_results(change, message):
    with pytest.raises(ValueError, match=message):
        tables.trial(change(results()), units="units", cluster="store")


def test_from_quote_to_trial(shop, command, file, tmp_path):
    truth, rows, model = shop
    model.save(tmp_path / "m")
    rules = "--current-column", "now", "--max-change", "5%", "--ending", ".49", "--ending", ".99"
    held = "--holdout", "20%", "--holdout-by", "line", "--seed", 0
    out = command("quote", tmp_path / "m", file(rows), *rules, *held, "-o", tmp_path / "new.csv")[1]
    assert out.startswith("Gain: In 6,240 rows") and "95% interval" in " ".join(out.split())
    new, rng = pd.read_csv(tmp_path / "new.csv"), np.random.default_rng(0)
    before = rows.assign(price=rows.now, units=truth.sell(rng, rows.now))
    path = file(pd.concat([before, new.assign(units=truth.sell(rng, new.price))]), "results.csv")
    given = "trial", path, "--units", "units", "--cost-column", "cost", "--cluster", "line"
    found = json.loads(command(*given, "--json")[1])
    assert found["low"] < truth.profit(new.price) / truth.profit(rows.now) - 1 < found["high"] < 0.3
    assert f"a gain of {found['gain']:+.1%}" in command(*given)[1]
