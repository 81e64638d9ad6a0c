"""Exports of units sold get right advice, or none."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.scripts import exports
from deepc_fast import tables
from tests.tables.test_advice import advised
from tests.tables.test_business_logs import said
from tests.tables.test_fit import FIXTURES

DOUBTS = {
    "one price in each store": "rate card",
    "brands that compete": "take sales from one another",
    "the same, in one shop": "take sales from one another",
    "the same, on ten shelves": "take sales from one another",
}
WARNED = {
    "parts of the total": "gives the answer away",
    "some parts of the total": "gives the answer away",
    "a wild count": "row 500, column 'units'",
    "a wild cost": "row 500, column 'cost'",
    "a month in cents": "48 rows whose price",
}


def drawn(name, seed=0):
    shop = exports.KINDS[name](rng := np.random.default_rng(seed))
    return shop, shop.table(rng)


def fit(table, **options):
    return tables.fit(table, units="units", cost_column="cost", **options)


def profit(shop, model):
    rows = shop.rows()
    rows = rows.assign(**{name: np.nan for name in model.columns if name not in rows})
    return shop.profit(tables.quote(model, rows).iloc[:, -2].to_numpy())


@pytest.fixture(scope="module")
def grid():
    shop, table = drawn("stores by products")
    return shop, table, fit(table)


@pytest.mark.parametrize("name", [name for name in exports.KINDS if name not in DOUBTS])
def test_right_advice(name):
    shop, table = drawn(name)
    model = fit(table, **shop.options)
    found, quoted = model.checks["earnings"], profit(shop, model)
    assert quoted > 0.98 * shop.best()
    error = (found["high"] - found["gain"]) / 1.96 / found["logged"]
    truth = quoted / shop.profit(shop.prices) - 1
    assert abs(found["gain"] / found["logged"] - truth) < 3 * error
    assert error < max(0.05, 0.55 / len(table) ** 0.5)  # an interval that is of some use
    warned = [text for text in model.warnings if "prices seen" not in text]
    assert all(WARNED[name] in text for text in warned) and bool(warned) == (name in WARNED)


@pytest.mark.parametrize("name", [*DOUBTS, *(n for n in exports.KINDS if drawn(n)[0].options)])
def test_no_advice_in_doubt(name):
    shop, table = drawn(name)
    model = fit(table)
    assert all(model.checks["earnings"][key] is None for key in ("gain", "low", "high"))
    assert (DOUBTS.get(name) or next(iter(shop.options))) in " ".join(str(model).split())
    assert profit(shop, model) > 0.995 * shop.profit(shop.prices)


@pytest.mark.parametrize(
    ("name", "grain"),
    [
        ("stores by number", "'date' and 'store'."),
        ("the same, with weeks by number", "'t' and 'store'."),
        ("year and week apart", "'year', 'week' and 'store'."),
        ("till receipts", "'date', 'store' and 'line'."),
        ("a trend, and its year", "'date'."),
    ],
)
def test_the_grain_is_stated_whatever_else_is_in_the_table(name, grain):
    table, rng = drawn(name)[1], np.random.default_rng(1)
    noise = {f"x{size}": rng.integers(size, size=len(table)) for size in (2, 30, 400)}
    model = fit(table.assign(**noise).sample(frac=1, random_state=0))
    assert f"The table has a row for each {grain}" in model.notes
    assert model.sensitivity == pytest.approx(-2.5, abs=3 * model.sensitivity_se)


@pytest.mark.parametrize(
    "name", ["till receipts", "net of returns", "tonnes", "sold out, with a flag"]
)
def test_the_logged_profit_is_the_table_s_own(name):
    shop, table = drawn(name)
    total = ((table.price - table.cost) * table.units).sum()
    model = fit(table, **shop.options)
    assert model.checks["earnings"]["logged"] * model._diagnosis.offers == pytest.approx(total)


def test_so_it_is_in_a_long_log_of_offers():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"size": rng.lognormal(0, 1, 60_000)})
    log["price"] = log["size"] * rng.uniform(5, 15, 60_000)
    log["sold"] = log.price < log["size"] * rng.lognormal(2.2, 0.3, 60_000)
    checks = tables.fit(log, sold="sold").checks
    assert checks["held_out"] < 60_000
    assert checks["earnings"]["logged"] == pytest.approx((log.price * log.sold).mean())


def test_the_advice_in_a_doubt_settles_it(command, file, tmp_path):
    path, saved = file(drawn("no row without a sale")[1]), tmp_path / "m.npz"
    given = "fit", path, "--units", "units", "--cost-column", "cost", "-o", saved
    _, out, err = command(*given, "--quote-only")
    assert "no gain is claimed" in " ".join(out.split()) and "Doubt: There is no row" in out
    assert "--absent zero" in command("quote", saved, path)[2]
    found = json.loads(command(*given, *advised(err, "--absent"), "--json")[1])
    assert (
        found["sensitivity"] == pytest.approx(-2.5, abs=0.3)
        and found["checks"]["earnings"]["low"] > 0
    )


def test_a_capacity_is_a_doubt():
    table = drawn("one series")[1]
    full = table.units.quantile(0.8) // 1
    table = table.assign(units=table.units.clip(upper=full))
    assert "stops at its highest value" in said(fit(table))
    model = fit(table.assign(full=table.units == full), sold_out="full")
    assert model.sensitivity == pytest.approx(-2.5, abs=0.3)


def test_purchases_without_a_period_are_a_doubt():
    model = fit(drawn("till receipts")[1].drop(columns="date"))
    assert model.checks["earnings"]["gain"] is None and "as if each were a purchase" in said(model)


def test_separate_markets_do_not_compete():
    table = drawn("dearer in busy weeks")[1].rename(columns={"store": "kiosk"})
    assert "`cluster`" in said(fit(table))
    assert fit(table, cluster="kiosk").sensitivity == pytest.approx(-2.5, abs=0.2)


def test_each_product_s_elasticity_is_reported(grid, tmp_path):
    shop, table = drawn("two elasticities")
    fit(table).save(tmp_path / "m")
    model = tables.load_model(tmp_path / "m")
    found = model.elasticities
    truth = shop.slopes[found.level.str[1:].astype(int)]
    assert len(found) == 40 and (np.abs(found.elasticity - truth) < 4 * found.se).all()
    assert "Elasticity: By line" in str(model) and grid[2].elasticities.empty


def test_a_sensitivity_that_is_noise_is_not_given():
    table = drawn("one series")[1]
    model = fit(table.assign(price=5 + np.arange(len(table)) % 2 / 1000))
    assert model.sensitivity_se == np.inf and -10 < model.sensitivity < 0
    assert model.checks["earnings"]["gain"] is None


def test_amounts_keep_their_unit():
    shop, table = drawn("tonnes")
    model = fit(table)
    quoted = tables.quote(model, shop.rows())
    assert quoted.expected_units.mean() == pytest.approx(
        shop.means(quoted.price).mean() / 1000, rel=0.03
    )
    model.update(table.iloc[0], 3.0, 0.75)
    assert model._log().sold[-1] == 750


def test_one_row_is_priced_as_in_a_table(grid, tmp_path):
    shop, _, model = grid
    rows = shop.rows()[:200:9]
    model.save(tmp_path / "m", quote_only=True)
    for own in (model, tables.load_model(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        found = [own.best_price(row) for row in rows.to_dict("records")]
        assert_allclose(found, tables.quote(model, rows).price, rtol=1e-5)
    assert np.isnan(model.best_price(rows.iloc[0], cap=rows.cost.iloc[0] * 0.9))


def test_resuming_is_fitting_the_whole(tmp_path):
    shop, table = drawn("sold out, with a flag")
    is_first = (table.date < "2022") & (table.store != "s3")
    fit(table[is_first], **shop.options).save(tmp_path / "m")
    resumed, whole = tables.fit(table[~is_first], resume=tmp_path / "m"), fit(table, **shop.options)
    assert resumed.sensitivity == pytest.approx(whole.sensitivity, abs=0.02)
    assert resumed.sensitivity_se == pytest.approx(whole.sensitivity_se, rel=0.1)
    assert "already" not in said(resumed)
    assert "this log already" in said(tables.fit(table[is_first][::-1], resume=resumed))
    assert "% of the rows of this log" in said(tables.fit(table, resume=tmp_path / "m"))


@pytest.mark.parametrize("name", ["format8/units.npz", "format9/model.npz"])
def test_a_stored_model_of_units_learns_and_resumes(name, tmp_path):
    old = tables.load_model(FIXTURES.parent / name)
    rows = pd.read_csv(FIXTURES.with_name("format9") / "quotes.csv").assign(date="2021-05-24")
    rows = rows.assign(units=rows.expected_units.round(), ran_out=False)
    assert tables.quote(old, rows, current_column="price").attrs["earnings"]["high"] > 0
    assert "Gain: " in str(old)
    old.update(rows.iloc[0], rows.price[0], rows.units[0])
    old.save(tmp_path / "m")
    new = tables.fit(rows[1:], resume=tmp_path / "m")
    assert new._diagnosis.offers == 252 and new.sensitivity == pytest.approx(-2.8, abs=0.5)


def test_a_further_key_is_not_added_up_on_resuming(grid):
    table = grid[1]
    with pytest.raises(ValueError, match="column 'line' tells this log's rows apart"):
        tables.fit(table[table.line > "p7"], resume=fit(table[table.line == "p0"]))


@pytest.mark.parametrize(("column", "factor"), [("units", 1000), ("price", 100)])
def test_a_slip_in_one_more_week(column, factor):
    table = drawn("tidy")[1]
    model, week = fit(table[:-12]), table[-12:].copy()
    week.loc[1075, column] *= factor
    assert f"row 1075, column {column!r}" in said(tables.fit(week, resume=model))
    with pytest.raises(ValueError, match="no row is usable"):
        tables.fit(week.assign(price=week.price * 100), resume=model)


def test_a_code_for_a_missing_count_is_no_return():
    table = drawn("tidy")[1]
    model = fit(table.assign(units=table.units.mask(table.index % 47 == 0, -9999)))
    assert "23 rows whose count" in said(model)
    assert model.checks["earnings"]["logged"] == pytest.approx(
        fit(table).checks["earnings"]["logged"], rel=0.02
    )


def test_blank_dates_leave_the_grain():
    table = drawn("tidy")[1]
    model = fit(table.assign(date=table.date.mask(table.index % 13 == 0)))
    assert "a row for each 'date' and 'store'" in str(model) and model.checks["earnings"]["low"] > 0


def test_an_off_season_sold_nothing_at_no_price():
    table = drawn("tidy")[1].query("store > 's3' or date.dt.month < 4")
    assert fit(table, absent="zero")._diagnosis.offers == len(table)


def test_a_flag_the_wrong_way_round():
    table = drawn("sold out, with a flag")[1]
    model = fit(table.assign(flag=~table.flag), sold_out="flag")
    assert "give its opposite" in said(model) and model.checks["earnings"]["gain"] is None


def test_a_promotion_of_one_depth_hides_the_price_s_effect():
    shop, table = drawn("promotions that sell by themselves")
    prices = (shop.flat(shop.usual) * np.where(table.promo, 0.75, 1)).round(2)
    model = fit(table.assign(price=prices, units=shop.sell(np.random.default_rng(0), prices)))
    assert model.checks["earnings"]["gain"] is None and model.columns["promo"] == "number"


def test_a_log_of_like_offers_is_known_again_only_whole():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"price": rng.choice([5, 8], 900), "sold": rng.random(900) < 0.4})
    first = tables.fit(log[:600], sold="sold")
    assert "already" in said(tables.fit(log[:600], resume=first))
    assert "already" not in said(tables.fit(log[600:], resume=first))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absent": "none"}, "`absent` cannot be 'none'"),
        ({"sold_out": "store"}, "row 0, column 'store': 's0' does not fit `sold_out`"),
        ({"product": "units"}, "`product` must be a column other"),
        ({"product": "brand"}, "no column 'brand'"),
    ],
)
def test_a_bad_option(grid, options, message):
    with pytest.raises(ValueError, match=message):
        fit(grid[1], **options)


def test_options_that_need_more(grid):
    with pytest.raises(ValueError, match="column 'out' is empty"):
        fit(grid[1].assign(out=None), sold_out="out")
    with pytest.raises(ValueError, match="needs a column of dates"):
        fit(grid[1].drop(columns="date"), absent="zero")
    with pytest.raises(ValueError, match="`absent` is for a table of `units`"):
        tables.fit(grid[1], sold="units", absent="zero")
    with pytest.raises(ValueError, match="not a number of units from 0"):
        fit(grid[1].assign(units=-grid[1].units))
