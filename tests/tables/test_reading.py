"""However a table was saved, it gives the clean table's numbers or a message that says why not."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from deepc_fast.tables import _table
from deepc_fast.tables.features import _columns, _targets
from deepc_fast.tables.io import _read
from tests.tables import sales

CLEAN = sales(40)
TEXT = CLEAN.to_csv(index=False)
MONTHS = [
    "Januar",
    "Februar",
    "März",
    "April",
    "Mai",
    "Juni",
    "Juli",
    "August",
    "September",
    "Oktober",
    "November",
    "Dezember",
]


def read(source, skip=False, features=None, categorical=None, log=None, **options):
    table = _targets.customer_rows(_read.read(source, ["price"], options))
    table, prices = _targets.read_valuations(table, "price", skip)
    choice = _columns.ColumnChoice(features, categorical, log)
    found = _columns.learn_features(table, [table.find("price")], choice).features
    if not skip:  # as a model would read them again
        again = _columns.apply_features(replace(table, report=_table.Report()), found.columns)[0]
        assert_allclose(again.matrix(slice(None)), found.matrix(slice(None)))
    return np.c_[prices, found.matrix(np.arange(found.rows))], table.report


@pytest.fixture
def read_text(tmp_path):
    def run(text, **options):
        (tmp_path / "table.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(tmp_path / "table.csv", **options)

    return run


def expected():
    years = (CLEAN.day - pd.Timestamp("1970")).dt.days / 365.25
    dummies = [CLEAN.region == "süd", CLEAN.region == "west", CLEAN.member == "yes"]
    return np.column_stack([CLEAN.price, CLEAN["size"], *dummies, years])


def rewritten(separator=",", **changes):
    columns = {name: CLEAN[name].map(change) for name, change in changes.items()}
    return CLEAN.assign(**columns).to_csv(index=False, sep=separator)


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "clean": TEXT,
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "tabs": rewritten("\t"),
    "excel's hint": "sep=|\n" + rewritten("|"),
    "european": rewritten(";", price=lambda v: f"{european(v)} €", size=european),
    "french": rewritten(";", price=lambda v: f"{v:,.2f}".replace(",", "\u202f").replace(".", ",")),
    "dollars": rewritten(price="${:,.2f}".format, size="{:,}".format),
    "swiss": rewritten(price=lambda v: f"CHF {v:,.2f}".replace(",", "'")),
    "title": "Sales by price, 2024\n,,,,\n\n" + TEXT,
    "empty rows and a total": TEXT.replace("\n", "\r\n,,,,\r\n\r\n") + "Total,,,,99999\n",
    "two files joined": TEXT.replace("\n", "\n" + TEXT.splitlines()[0] + "\n", 2),
    "spaces and case": TEXT.replace(",", " ,  ").upper().replace("NORTH", "North", 5),
    "full-width digits": TEXT.replace("7", "\N{FULLWIDTH DIGIT SEVEN}"),
    "full stops": TEXT.replace("north", "north.", 3).replace("yes", "Yes.", 2),
    "old Mac": TEXT.replace("\n", "\r"),
    "trailing delimiters": TEXT.replace("\n", ",,\n"),
    "a zone's name": rewritten(
        day=lambda d: f"{d - pd.Timedelta(days=1):%b %d, %Y} 4:00:00 PM PST"
    ),
    "a sheet's day numbers": rewritten(day=lambda day: (day - pd.Timestamp("1899-12-30")).days),
    "Unix times": rewritten(day=lambda day: int(day.timestamp())),
    "German months": rewritten(day=lambda day: f"{day.day}. {MONTHS[day.month - 1]} {day.year}"),
    "German answers": rewritten(member={"yes": "WAHR", "no": "FALSCH"}),
    "French answers": rewritten(member={"yes": "Oui", "no": "Non"}),
    "rupees": rewritten(price="Rs. {:,.2f}/-".format),
    "an index": CLEAN.to_csv(),
    "ids": CLEAN.assign(code=[f"A{n}" for n in range(40)], OrderId=np.arange(40) ** 2).to_csv(
        index=False
    ),
    **{
        yes: rewritten(member={"yes": yes, "no": no})
        for yes, no in [("TRUE", "False"), ("Y", "n"), ("1", "0"), ("1.0", "0.0")]
    },
    **{
        form: rewritten(day=lambda day, form=form: day.strftime(form))
        for form in [
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%B %d, %Y",
            "%d-%b-%y",
            "%Y/%m/%d 12:00 AM",
            "%Y-%m-%dT02:00:00+02:00",
            "%a, %d %b %Y 00:00:00 GMT",
            "%A, %B %d, %Y at 1:00 a.m. CET",
            "%a %b %d 00:00:00 UTC %Y",
            "%Y-%m-%d 09:00:00 +0900 JST",
            "%Y%m%d",
            "%Y%m%dT000000Z",
            "%d%b%Y:00:00:00",
            "%Y年%m月%d日",
        ]
    },
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_text_files(read_text, text):
    assert_allclose(read_text(text)[0], expected(), rtol=1e-12)


def test_frames_parquet_and_workbooks(tmp_path):
    CLEAN.to_parquet(tmp_path / "a.parquet")
    mixed = CLEAN.astype(object)
    mixed.loc[3, "price"] = european(CLEAN.price[3])
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"about": ["nothing"]}).to_excel(book, sheet_name="Cover")
        mixed.to_excel(book, sheet_name="Sales", startrow=2, startcol=1, index=False)
    typed = CLEAN.assign(member=CLEAN.member == "yes", region=CLEAN.region.astype("category"))
    for source in (CLEAN, typed.convert_dtypes(), mixed, *tmp_path.iterdir()):
        assert_allclose(read(source)[0], expected(), rtol=1e-12)
    with pytest.raises(ValueError, match="Did you mean 'Sales'"):
        read(tmp_path / "a.xlsx", sheet="Sale")


@pytest.mark.parametrize(
    ("text", "message", "option", "values"),
    [
        (
            "price;n\n1.250;1\n2.500;2",
            "row 2, column 'price'.*decimal=','",
            {"decimal": ","},
            [1250, 2500],
        ),
        ("n,price\n01/02/1970,1\n03/04/1970,2", "row 2.*dates='mdy'", {"dates": "mdy"}, [1, 2]),
        (b"price,n\n1,\x81\n2,\x81", "`encoding`", {"encoding": "cp1251"}, [1, 2]),
        (
            "price\n1\n\n?\n2",
            "row 4, column 'price': '.'.*skip_bad_rows=True",
            {"skip": True},
            [1, 2],
        ),
        ("price,n\n1,1\n,2\nask,3\n2,2", "row 3.* 2 such rows", {"skip": True}, [1, 2]),
        (
            "price,n\n1,2\n2,4\n3,5+\n4,5+",
            "row 4.*`categorical`",
            {"categorical": "n"},
            [1, 2, 3, 4],
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read_text, text, message, option, values):
    with pytest.raises(ValueError, match=message):
        read_text(text)
    assert read_text(text, **option)[0][:, 0].tolist() == values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("price\n1,5\n2,25", [[1.5], [2.25]]),
        ("price;n\n1.250;0,5\n2.500;(1,5)", [[1250, 0.5], [2500, -1.5]]),
        ('price,n\n"1,250",5%\n"12,34,567",\N{MINUS SIGN}5%', [[1250, 0.05], [1234567, -0.05]]),
        ("price,n\n1.250,1e3\n2,", [[1.25, 1000], [2, 1000]]),
    ],
)
def test_numbers(read_text, text, values):
    assert read_text(text)[0].tolist() == values


def test_gaps_and_stray_words_are_filled_and_counted(read_text):
    frame = CLEAN.astype(object)
    frame.loc[[0, 1, 2], "size"], frame.loc[5, "region"] = ["", "N/A", "large"], None
    numbers, report = read_text(frame.to_csv(index=False))
    assert_allclose(numbers[:3, 1], CLEAN["size"][3:].median())
    assert_allclose(numbers[5, 2:4], np.delete(numbers, 5, axis=0)[:, 2:4].mean(axis=0))
    assert report.columns["size"] == "number, 3 missing, filled with the median"
    assert "1 missing" in report.columns["region"]
    assert "row 4, column 'size': 'large' is not a number" in report.warnings[0]


def test_choosing_columns():
    frame = pd.DataFrame({"price": [1, 2, 3], "a,b": [0, 1, 3], "zip": [7, 7, 9], "c": [1, 2, 4]})
    numbers, _ = read(frame, features=["a,b", "ZIP, c"], categorical="zip", log=["a,b", "c"])
    assert_allclose(numbers[:, 1:], np.c_[np.log([1, 2, 4]), [0, 0, 1], np.log([1, 2, 4])])
    for options, message in [
        ({"features": "zp"}, "Did you mean 'zip'"),
        ({"log": "price"}, "also"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(frame, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("price,n\n", "no rows"),
        ("prise,n\n1,2", "Did you mean 'prise'"),
        ("price,Price\n1,2", "2 columns are named"),
        ("price,n\n1,2\n1,2,3", "row 3 has 3 cells"),
        ('price,n\n1,"a\n2,b', "row 2 has a quotation mark"),
        ("price\n$1\n2 €", "mixes currencies"),
        ("price;n\n1.5;1\n2,5;1", "decimal point"),
        ("price,n\n1,é\n2,é\n3,".encode() + b"\xff", "UTF-8 but for some bytes, first in line 4"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0", "damaged"),
        (bytes(range(256)), "not"),
        ("price" + ",a" * 2000, "2,000 columns"),
        ("price,n\n" + "".join(f"1,k{n % 501}\n" for n in range(2000)), "500 categories"),
        (
            "price,a,b,c\n" + "".join("1" + f",k{n % 400}" * 3 + "\n" for n in range(1200)),
            "1,000 features",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(read_text, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(text)


def test_size_limits_come_before_reading(tmp_path, monkeypatch):
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(_table.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="2 GiB"):
        read(tmp_path / "sparse.csv")
    monkeypatch.setattr(_table, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 100_000)
    with pytest.raises(ValueError, match="unpacks"):
        read(tmp_path / "a.xlsx")
