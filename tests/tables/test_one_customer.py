"""A model's `price`, `best_price` and `update`."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import deepc_fast as df
from deepc_fast import tables
from deepc_fast.tables.features._columns import apply_features
from deepc_fast.tables.io._read import read

pytestmark = pytest.mark.filterwarnings("ignore::deepc_fast.tables.TableWarning")


def offers(count=4000, seed=0, factor=1):
    rng = np.random.default_rng(seed)
    product, hours = rng.integers(80, size=count), rng.integers(24 * 200, size=count)
    log = pd.DataFrame(
        {
            "Income": rng.lognormal(10, 0.5, count).round(2),
            "plan": rng.choice(["Home", "Business", "café"], count),
            "product": [f"P-{number}" for number in product],
            "member": rng.choice(["yes", "no"], count),
            "discount": [f"{share}%" for share in rng.integers(5, 30, count)],
            "when": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"),
            "price": rng.uniform(10, 90, count).round(2),
        }
    )
    worth = 0.4 * (log.plan == "Business") + product / 160 + 0.4 * (log.when.dt.day_of_week >= 5)
    worth = (
        factor * 25 * np.exp(worth) * (log.Income / 22_000) ** 0.4 * rng.lognormal(0, 0.2, count)
    )
    return log.assign(sold=log.price <= worth), worth


@pytest.fixture(scope="module")
def stored():
    return pickle.dumps(tables.fit(offers()[0], "price", "sold", log="Income"))


@pytest.fixture
def model(stored):
    return pickle.loads(stored)


CELLS = {
    "Income": [21_000, 2.5e4, "21000", "21000.5", "21,000.50", "$21000", np.float32(9e3), "n/a"],
    "plan": ["home", " BUSINESS ", "Café", "ｈｏｍｅ", "gold", "", "null", 7, pd.NA],  # noqa: RUF001
    "product": ["P-3", "p-79", "P-999", "-"],
    "member": [True, 0, 1.0, "No", "ja", "?"],
    "discount": ["12%", "12.5 %", 0.12],
    "when": [
        "2024-03-09",
        "2024-03-09 23:30",
        "2024-03-09T23:30:00-05:00",
        "9 March 2024",
        datetime.date(2024, 3, 10),
        datetime.datetime(2024, 3, 10, 1, 2, 3, 999_700),
        pd.Timestamp("2024-03-08 23:00", tz="America/New_York"),
        np.datetime64("2024-03-09"),
        pd.NaT,
    ],
}


def test_a_cell_is_read_as_in_a_table(model):
    row = offers(1)[0].iloc[0].to_dict()
    assert {"levels", "category", "log", "date", "yes/no"} < {c.kind for c in model._encoding}
    for name, values in CELLS.items():
        for value in (*values, None, np.nan):
            table = read(pd.DataFrame([row | {name: value}]), [], {})
            expected = apply_features(table, model._encoding)[0].matrix(slice(None))[0]
            found = model._reader.read(row | {name: value})[0]
            assert_allclose(found, expected, rtol=1e-14, err_msg=f"{name} {value!r}")


def test_best_price_is_the_quote(model, tmp_path):
    frame = offers(40, 1)[0].drop(columns=["price", "sold"])
    model.save(tmp_path / "small", quote_only=True)
    small, expected = tables.load_model(tmp_path / "small"), tables.quote(model, frame).price
    for rows in (
        frame.to_dict("records"),
        frame.rename(columns=str.upper).itertuples(),
        (row for _, row in frame.iterrows()),
        pl.from_pandas(frame).iter_slices(1),
    ):
        assert_allclose([model.best_price(row) for row in rows], expected, rtol=1e-5)
    assert small.best_price(frame.iloc[0]) == pytest.approx(expected[0], rel=1e-5)
    assert model.best_price(frame.iloc[0], floor=88) >= 88 >= model.price(frame.iloc[0], cap=12)
    with pytest.raises(ValueError, match="cannot learn"):
        small.update(frame.iloc[0], 20, True)


def test_it_goes_on_learning_and_keeps_what_it_hears(model, tmp_path):
    (log, worth), book = offers(3000, 2, factor=0.6), df.OpenOffers(model, 20)
    rows = log.to_dict("records")
    before = np.array([model.best_price(row) for row in rows[:50]])
    for key, row in enumerate(rows):
        if book.price(key, row) <= worth[key]:
            book.sold(key)
    book.flush()
    after = [model.best_price(row) for row in rows[:50]]
    assert 0.5 < np.median(after / before) < 0.72
    model.save(tmp_path / "model")
    for again in (tables.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert again.best_price(rows[0]) == pytest.approx(after[0], rel=0.02)
        assert (
            np.bincount(again._log().design[:, again._layout.levels[0]].astype(int)).sum() == 7000
        )
    assert "7,010 answers" in repr(tables.fit(offers(10, 3)[0], resume=model))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: row | {"Income": "lots"}, "'Income': 'lots' is not a number"),
        (lambda row: row | {"Income": -5}, "above 0"),
        (lambda row: row | {"when": "2024-02-31"}, "not a date"),
        (lambda row: row | {"plan": ["home"]}, "one value"),
        (lambda row: {k.replace("plan", "pln"): v for k, v in row.items()}, "lacks .'plan'"),
        (lambda row: list(row.values()), "dict or a row"),
    ],
)
def test_a_bad_customer(model, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.update(change(offers(1)[0].iloc[0].to_dict()), 20, True)
    assert "4,000 answers" in repr(model)


def test_an_unseen_category_warns_once(model):
    row = offers(1)[0].iloc[0].to_dict()
    with pytest.warns(tables.TableWarning, match="'gold' is a category") as caught:
        assert len({model.best_price(row | {"plan": plan}) for plan in ("gold", "tin", None)}) == 1
    assert len(caught) == 1
