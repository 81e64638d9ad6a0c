import csv
import json
import os
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from deepc_fast import tables
from tests.tables import offers, sales, shop

FIT = "fit offers.csv --price price --sold accepted"


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    """Run a command line in a folder with the shop's tables and a model."""
    monkeypatch.chdir(tmp_path)
    for name, frame in {"sales": sales(), "offers": offers(500), "customers": shop(9)[0]}.items():
        frame.to_csv(f"{name}.csv", index=False)
    assert command(*FIT.split(), "-o", "model.npz")[0] == 0
    return lambda line: command(*line.split())


def test_backtest(run):
    code, out, err = run("backtest sales.csv --valuation price --plot run.png")
    assert code == 0 and "category, 3 levels" in out and "Over 5 seeds" in out
    assert "come from the data" in err and "stands in for a valuation" in err
    assert os.path.getsize("run.png")
    _, out, err = run("backtest sales.csv --valuation price --json --min-price 9 --max-price 9000")
    found, result = json.loads(out), tables.backtest(sales(), "price", min_price=9, max_price=9000)
    for key in ("rows", "revenue", "fixed_price_revenue", "hindsight_revenue"):
        assert found[key] == getattr(result, key)
    assert "come from the data" not in err


def test_backtest_passes_on_its_options_and_prints_shares_of_profit(run):
    out = run("backtest sales.csv --valuation price --cost 900 --shuffle --seed 4 --seeds 2")[1]
    result = tables.backtest(sales(), "price", cost=900, shuffle=True, seed=4, seeds=2)
    line = next(line for line in out.splitlines() if line.startswith("ThompsonPricer"))
    share = result.profit / result.hindsight_profit
    assert line.split()[1:] == [f"{result.revenue:,.0f}", f"{result.profit:,.0f}", f"{share:.1%}"]


def test_quote_keeps_to_each_rows_floor_and_cap(run):
    shop(2)[0].assign(low=[4000, 0], high=[5000, 600]).to_csv("limits.csv", index=False)
    assert run("quote model.npz limits.csv --floor-column low --cap-column high -o out.csv")[0] == 0
    assert pd.read_csv("out.csv").price.tolist() == [4000, 600]


@pytest.mark.parametrize(
    "how", ["offers.csv --resume", "offers.csv --resume model.npz", "--resume model.npz offers.csv"]
)
def test_resume(run, how):
    assert "over 1,000 offers" in run(f"fit {how} -o model.npz")[1]
    assert "1,000 answers" in repr(tables.load_model("model.npz"))


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("csv", pd.read_csv),
        ("tsv", pd.read_table),
        ("xlsx", lambda path: pd.read_excel(path, engine="openpyxl")),
        ("parquet", pd.read_parquet),
    ],
)
def test_quote_writes_each_format(run, suffix, read):
    assert run(f"quote model.npz customers.csv -o prices.{suffix}")[0] == 0
    written, expected = read(f"prices.{suffix}"), tables.quote("model.npz", shop(9)[0])
    assert written.price.tolist() == expected.price.tolist()
    assert written.region.tolist() == expected.region.tolist()
    assert run(f"quote model.npz prices.{suffix} -o again.{suffix}")[0] == 0
    assert read(f"again.{suffix}").quoted_price.tolist() == expected.price.tolist()


def test_quote_keeps_the_rows_and_their_conventions(run, tmp_path):
    lines = ["Ref;Size;Region;Member;Day", "007; 1.999,50 ;SÜD;Y;31.01.2024", "008;-5;;n;"]
    (tmp_path / "eu.csv").write_text("\n".join(lines), "cp1252")
    for printed, line in zip(run("quote model.npz eu.csv")[1].splitlines(), lines, strict=True):
        assert printed.startswith(f"{line};") and "." not in printed.removeprefix(line)


def test_users_text_stays_text(run, tmp_path):
    texts = ["=1+1", "@SUM(A1)", "-2+3", "[bold]x[/bold]\x1b[2J", "-4.5"]
    shop(5)[0].assign(region=texts[::-1], **{"=note": texts}).to_csv("odd.csv", index=False)
    assert "apostrophe before 7 cells" in run("quote model.npz odd.csv -o out.csv")[2]
    rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert [row[4] for row in rows] == ["'=note", "'=1+1", "'@SUM(A1)", "'-2+3", *texts[3:]]
    run("quote model.npz odd.csv -o out.xlsx")
    cells = openpyxl.load_workbook("out.xlsx").active["E"]
    assert {cell.data_type for cell in cells} == {"s"} and cells[1].value == "=1+1"
    offers(99).rename(columns={"size": texts[3]}).to_csv("offers.csv", index=False)
    assert r"[bold]x[/bold]\x1b[2J" in run(FIT)[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("backtest nowhere.csv --valuation price", "nowhere.csv: No such file"),
        ("backtest . --valuation price", "not an ordinary file"),
        ("backtest sales.csv --valuation region", "row 2, column 'region'"),
        ("backtest sales.csv --valuation price --min-price 9 --max-price 2", "--max-price"),
        ("backtest sales.csv --valuation price --cost 1e9", "--cost"),
        ("backtest sales.csv --valuation price --policy rmlp", "RMLP"),
        ("backtest sales.csv --valuation price --plot sales.csv", "is an input"),
        ("backtest sales.csv --valuation price --encoding rot13", "--encoding"),
        ("fit offers.csv --price price", "--sold"),
        ("fit offers.csv --price price --sold region", "is not yes/no"),
        (f"{FIT} -o offers.csv", "is an input"),
        (f"{FIT} -o nowhere/model.npz", "folder does not exist"),
        (f"{FIT} --resume", "--resume MODEL"),
        ("quote model.npz customers.csv -o ./customers.csv", "is an input"),
        ("quote model.npz customers.csv -o model.npz", "is an input"),
        ("quote model.npz customers.csv -o prices.doc", ".xlsx"),
        ("quote customers.csv model.npz", "cannot read customers.csv"),
        ("quote model.npz customers.csv --max-price 0.1 -o sales.csv", "leave no price"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(run, tmp_path, line, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = run(line)
    assert (code, out) == (2, "") and message in err and err.count("\n") == 1
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_model_is_not_replaced_by_one_without_its_offers(run):
    before = Path("model.npz").read_bytes()
    code, _, err = run("fit --resume model.npz offers.csv -o model.npz --quote-only")
    assert code != 0 and "a file of its own" in err
    assert Path("model.npz").read_bytes() == before


def test_on_a_terminal(run, monkeypatch):
    piped = run("quote model.npz customers.csv")[1]
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    code, out, err = run("quote model.npz customers.csv")
    assert code == 0 and out.splitlines() == piped.splitlines() and "%" in err


def test_only_the_ends_of_a_long_list_of_levels_are_printed(run):
    log = offers(2000)
    log.assign(product=[f"p{row % 100}" for row in log.index]).to_csv("offers.csv", index=False)
    code, out, _ = run(FIT)
    assert code == 0 and out.count("product: ") == 6 and "94 levels between" in out
