"""Small tables that mislead, and the advice that the commands give on them, followed."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.scripts import logs
from deepc_fast import tables
from tests.tables import CUSTOMERS, deals
from tests.tables.test_business_logs import drawn, said

LOG = deals()
BIDS = pd.DataFrame({"price": [5, 10, 20, 40], "asked": 400, "yes": [300, 262, 201, 148]})


def advised(text, flag):
    """Return a flag with its value, as a message gives it."""
    return shlex.split(re.search(rf'{flag} ("[^"]*"|[\w.]*\w)', text)[0])


@pytest.fixture(scope="module")
def bids():
    return tables.fit(BIDS, sold="yes", offers="asked")


@pytest.mark.parametrize(
    "more",
    [
        {"no": BIDS.asked - BIDS.yes},
        {"share": (100 * BIDS.yes / BIDS.asked).round()},
        {"takings": BIDS.yes * BIDS.price},
    ],
)
def test_a_count_that_restates_the_sales(bids, more):
    model = tables.fit(BIDS.assign(**more), sold="yes", offers="asked")
    assert model.sensitivity == bids.sensitivity and "gives the answer away" in said(model)


@pytest.mark.parametrize(
    ("name", "written"),
    [("won", "{:.2%}".format), ("won", float), ("conversion_rate", lambda rate: 100 * rate)],
)
def test_sales_as_a_rate(bids, name, written):
    log = BIDS.drop(columns="yes").assign(**{name: (BIDS.yes / BIDS.asked).map(written)})
    model = tables.fit(log, sold=name, offers="asked")
    assert model.sensitivity == bids.sensitivity and "from a rate" in model.columns[name]
    with pytest.raises(ValueError, match="`offers`"):
        tables.fit(log, sold=name)


def test_a_free_arm_is_left_out_but_a_gap_written_as_zero_is_not(bids):
    free = pd.concat([BIDS, pd.DataFrame({"price": [0], "asked": 400, "yes": 380})])
    model = tables.fit(free, sold="yes", offers="asked")
    assert model.sensitivity == bids.sensitivity and "1 row with the price 0" in said(model)
    with pytest.raises(ValueError, match="biased"):
        tables.fit(
            LOG.assign(price=LOG.price.mask((LOG.sold == 0) & (LOG.seats > 4), 0)), sold="sold"
        )


@pytest.mark.parametrize(
    ("won", "lost", "others", "yes"),
    [
        ("Closed Won", "Closed Lost", ["Stage 2", "Value Proposition"], "Closed Won"),
        ("won", "lost", ["open", "In Progress"], None),
        ("signed", "cold", ["Negotiation", "quote_sent"], "signed"),
    ],
)
def test_open_deals_are_no_refusals(as_clean, won, lost, others, yes):
    waiting = deals(90, 1).assign(sold=np.resize(others, 90))
    model = as_clean(pd.concat([LOG.assign(sold=np.where(LOG.sold, won, lost)), waiting]), yes=yes)
    assert "Left out 90 deals with no answer yet" in said(model)


def test_deals_that_never_answer_are_refusals_if_there_are_no_others(as_clean):
    as_clean(LOG.assign(sold=np.where(LOG.sold, "accepted", "pending")), yes="accepted")


@pytest.mark.parametrize("labels", [(1, 0), ("Yes", "No"), (True, False)])
def test_an_answer_that_means_a_refusal(command, file, clean, tmp_path, labels):
    path = file(LOG.assign(sold=np.where(LOG.sold, *labels[::-1])))
    code, out, err = command("fit", path, "--sold", "sold")
    assert code == 0 and "no gain is claimed" in " ".join(out.split()) and "is a refusal" in err
    command("fit", path, "--sold", "sold", *advised(err, "--yes"), "-o", tmp_path / "m")
    assert tables.load_model(tmp_path / "m").sensitivity == clean.sensitivity


def test_a_name_that_means_a_refusal_is_queried_even_without_a_slope():
    log = LOG.assign(price=2000).rename(columns={"sold": "churned"})
    assert "yes='0'" in said(tables.fit(log, sold="churned"))


def test_units_are_not_answers(command, file, tmp_path):
    path = file(drawn(logs.daily_units)[1].rename(columns={"units": "cups sold"}))
    code, _, err = command("fit", path, "--sold", "cups sold")
    _, _, warned = command("fit", path, "--sold", "cups sold", *advised(err, "--yes"))
    assert code == 2 and advised(err, "--units") == advised(warned, "--units")
    assert command("fit", path, *advised(err, "--units"), "-o", tmp_path / "m")[0] == 0
    assert tables.load_model(tmp_path / "m").sensitivity == pytest.approx(-3, abs=0.4)


def test_more_sales_than_visits_are_units():
    log = drawn(logs.daily_units)[1].assign(visits=8)
    with pytest.raises(ValueError, match="units='units' alone"):
        tables.fit(log, sold="units", offers="visits")
    assert tables.fit(log, units="units").sensitivity == pytest.approx(-3, abs=0.4)


def test_costs_in_percent_where_prices_are():
    rng = np.random.default_rng(0)
    rates, funding = rng.uniform(4, 9, 2000).round(2), rng.uniform(2, 4, 2000).round(2)
    sold, percent = rng.random(2000) < expit(6 * np.log(6 / rates)), np.vectorize("{}%".format)
    written = pd.DataFrame({"price": percent(rates), "funding": percent(funding), "sold": sold})
    plain = pd.DataFrame({"price": rates / 100, "funding": funding / 100, "sold": sold})
    for options in ({"cost_column": "funding"}, {"features": []}, {}):
        one, other = (
            tables.quote(tables.fit(log, sold="sold", **options), log, cost_column="funding")
            for log in (written, plain)
        )
        assert one.quoted_price.tolist() == pytest.approx(other.quoted_price.tolist(), rel=0.01)
    with pytest.raises(ValueError, match=r"for 3%, give `cost` as 0.03"):
        tables.fit(written, sold="sold", cost=3)
    with pytest.raises(ValueError, match="column 'c': '2%'"):
        tables.quote(tables.fit(LOG, sold="sold"), CUSTOMERS.assign(c="2%"), cost_column="c")


def test_prices_drawn_for_each_site_need_a_cluster():
    shop, _ = drawn(logs.visitors, 6000)
    rng = np.random.default_rng(0)
    sites = rng.integers(40, size=6000)
    shop.frame["site"], shop.prices = (
        [f"s{k}" for k in sites],
        rng.choice([17.0, 22, 27], 40)[sites],
    )
    assert "name it in `cluster`" in said(shop.fit(rng))
    model = shop.fit(rng, cluster="site")
    assert abs(model.sensitivity + 5) < 3 * model.sensitivity_se < 1
    assert model.checks["earnings"]["low"] > 0


@pytest.mark.parametrize("name", ["orders", "x1", "closing_stock"])
def test_what_results_from_the_units_is_no_feature(name):
    (_, log), rng = drawn(logs.daily_units, 600), np.random.default_rng(0)
    stock = rng.integers(100, 130, 600) - log.units
    column = stock if name == "closing_stock" else rng.binomial(log.units, 0.7)
    weather = rng.integers(30, size=600)
    model = tables.fit(log.assign(**{name: column}, weather=weather), units="units")
    assert "answer away" in model.columns[name] and model.columns["weather"] == "number"
    assert model.sensitivity == pytest.approx(-3, abs=0.3)


def test_a_rate_in_percent_is_remembered():
    rates = BIDS.drop(columns="yes").assign(asked=40_000, won=[1.5, 1.1, 0.8, 0.5])
    first = tables.fit(rates.rename(columns={"won": "cvr"}), sold="cvr", offers="asked")
    more = tables.fit(rates[2:].rename(columns={"won": "cvr"}), resume=first)
    assert more._log().sold.sum() == 400 * (3.9 + 1.3)
    low = tables.fit(rates[2:].rename(columns={"won": "won_pct"}), sold="won_pct", offers="asked")
    assert low.demand.buy_probability.max() < 0.01 and "read as percentages" in said(low)


def test_days_without_a_price_because_nothing_sold():
    shop, _ = drawn(logs.daily_units)
    shop.interest = 2.0
    log = shop.log(np.random.default_rng(0))
    with pytest.raises(ValueError, match=r"0 units a period.*biased") as error:
        tables.fit(log.assign(price=log.price.where(log.units > 0)), units="units")
    assert "skip" not in str(error.value)


def test_a_log_in_one_currency_prices_no_other():
    model = tables.fit(LOG.assign(currency="USD"), sold="sold", cost=100)
    quotes = tables.quote(model, CUSTOMERS.assign(currency=["usd", "JPY", "USD"])).price
    assert quotes.isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match="no row has a currency that the model can use"):
        tables.fit(LOG.assign(currency="JPY"), resume=model)


def test_quotes_beside_the_old_prices_are_pointed_out(clean):
    explored = tables.quote(clean, LOG, explore=True, seed=0)
    assert "price='quoted_price'" in said(tables.fit(explored, resume=clean))


def test_a_clean_test_within_plans_shows_no_shock():
    doubts = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        plan, arm = rng.integers([3, 2], size=(4000, 2)).T
        log = pd.DataFrame(
            {"plan": np.array(["s", "m", "l"])[plan], "price": 10 * 2**plan * 1.2**arm}
        )
        model = tables.fit(log.assign(sold=rng.random(4000) < expit(-1 - 0.55 * arm)), sold="sold")
        assert "cannot tell" not in said(model)
        doubts += model.sensitivity_se > 0.6
    assert doubts <= 1
