"""Each kind of file gives the clean log's fit, or is named for what it is."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

from deepc_fast import tables
from deepc_fast.tables import _table
from deepc_fast.tables.io import _read, _text
from tests.tables import CUSTOMERS, deals

LOG = deals()
TEXT = LOG.to_csv(index=False).encode()


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def saved(write):
    write(out := io.BytesIO())
    return out.getvalue()


def old_workbook(out):
    sheet = (book := xlwt.Workbook()).add_sheet("log")
    for row, cells in enumerate([LOG.columns, *LOG.to_numpy(object)]):
        for column, value in enumerate(cells):
            sheet.write(row, column, value)
    book.save(out)


FILES = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT, 1),
    "xz": lambda: lzma.compress(TEXT),
    "zip from a Mac": lambda: zipped({"a/log.csv": TEXT, "__MACOSX/._log.csv": "", "README": ""}),
    "zipped workbook": lambda: zipped(
        {"log.xlsx": saved(lambda out: LOG.to_excel(out, index=False))}
    ),
    "ods": lambda: saved(lambda out: LOG.to_excel(out, index=False, engine="odf")),
    "xls": lambda: saved(old_workbook),
    "JSON lines": lambda: LOG.to_json(orient="records", lines=True),
    "a JSON list": lambda: LOG.to_json(orient="records", indent=2),
    "a hidden index": lambda: saved(
        LOG.sample(frac=1, random_state=0).set_axis(np.arange(400) ** 2 % 97).to_parquet
    ),
    "Parquet deltas": lambda: saved(
        lambda out: LOG.to_parquet(
            out, use_dictionary=False, column_encoding={"region": "DELTA_BYTE_ARRAY"}
        )
    ),
    "a quoted line break": lambda: TEXT[:3000] + TEXT[3000:].replace(b"north", b'"north\n"', 1),
    "a short row": lambda: TEXT + b"Exported by the shop\n\n\n",
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_kinds_of_file(as_clean, file, content):
    assert as_clean(file(content(), "log.dat")).columns.keys() == {*LOG.columns}


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (LOG.to_html(), "an HTML page"),
        (("\n<!DOCTYPE html>" + LOG.to_html()).encode("utf-16"), "an HTML page"),
        ('<?xml version="1.0"?><Workbook/>', "XML"),
        (b"%PDF-1.7", "a PDF"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "a zip archive of 2 files, 'a.csv'"),
        (gzip.compress(TEXT)[:500], "damaged"),
        (gzip.compress(gzip.compress(gzip.compress(TEXT))), "an archive within"),
        ('{"price": 1}\n{"price":', "JSON, but line 2"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_others_are_named(file, content, kind):
    with pytest.raises(ValueError, match=f"log.xls: it is {kind}"):
        tables.fit(file(content, "log.xls"), "price", "sold")


def test_frames_of_other_libraries(as_clean, clean):
    expected = tables.quote(clean, CUSTOMERS).price.tolist()
    for make in (pl.from_pandas, lambda f: pl.from_pandas(f).lazy(), pa.Table.from_pandas):
        as_clean(make(LOG))
        quoted = tables.quote(clean, make(CUSTOMERS))
        assert (
            isinstance(quoted, pl.DataFrame | pa.Table)
            and list(quoted["price"].to_numpy()) == expected
        )
    as_clean(pl.from_pandas(LOG).cast({"region": pl.Categorical}))


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 18, reason="pyarrow cannot cast them")
def test_string_views(as_clean, clean):
    def viewed(frame):
        views = pa.array(frame.region.tolist(), pa.string_view())
        return frame.assign(region=pd.arrays.ArrowExtensionArray(views))

    as_clean(viewed(LOG), viewed(CUSTOMERS))
    as_clean(pa.table({**LOG, "region": pa.array(LOG.region.tolist(), pa.string_view())}))


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
def test_merged_cells(as_clean, file, engine):
    grouped = LOG.sort_values("region").set_index(["region", "seats"])
    as_clean(file(saved(lambda out: grouped.to_excel(out, engine=engine))))


def test_a_formula_without_its_value(as_clean, file):
    def workbook(**columns):
        return file(
            saved(lambda out: LOG.assign(**columns).to_excel(out, index=False, engine="openpyxl"))
        )

    with pytest.raises(
        ValueError, match="row 5, column 'seats', has a formula with no stored value"
    ):
        tables.fit(workbook(seats=[*LOG.seats[:3], "=1+1", *LOG.seats[4:]]), "price", "sold")
    as_clean(workbook(unused="=1+1"), features="region, seats")


def test_long_ids_survive_workbooks(clean, command, file, tmp_path):
    ids = [1234567890123456789, 1234567890123456790, 9007199254740993]
    clean.save(tmp_path / "model.npz")
    book = saved(lambda out: CUSTOMERS.assign(id=[101, 102, 103]).to_excel(out, index=False))
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for short, long in zip((101, 102, 103), ids, strict=True):
        members = {
            name: xml.replace(b">%d<" % short, b">%d<" % long) for name, xml in members.items()
        }
    for source in (
        zipped(members),
        saved(CUSTOMERS.assign(id=ids).to_parquet),
        CUSTOMERS.assign(id=ids),
    ):
        assert (
            command("quote", tmp_path / "model.npz", file(source), "-o", tmp_path / "out.xlsx")[0]
            == 0
        )
        cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["C"][1:]
        assert [cell.value for cell in cells] == list(map(str, ids))


def far_cell(out):
    sheet = (book := openpyxl.Workbook()).active
    sheet["A1"], sheet["XFD1000000"] = "price", 1
    book.save(out)


def repeated(rows, length):
    texts = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * length])
    return pa.table({"price": np.ones(rows), "note": texts})


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (
            lambda: saved(
                lambda out: pq.write_table(repeated(50_000, 100_000), out, store_schema=False)
            ),
            "2 GiB",
        ),
        (lambda: saved(far_cell), "2,000 columns"),
        (lambda: gzip.compress(b"price\n" + b"1\n" * 10_001_000, 1), "10,000,000 rows"),
    ],
    ids=["repeated texts", "a far cell", "too many lines"],
)
def test_a_small_file_cannot_ask_for_much(file, monkeypatch, content, limit):
    monkeypatch.setattr(_text, "assemble", None)  # nothing may be parsed
    with pytest.raises(ValueError, match=limit):
        _read.read(file(content()), ["price"], {})


def test_limits_hold_on_what_is_unpacked(file, monkeypatch):
    monkeypatch.setattr(_table, "MAX_BYTES", 1_000_000)
    texts = pd.DataFrame({"price": 1, "note": ["x" * 30_000] * 40})
    for content in (gzip.compress(b"price\n" + b"1\n" * 10**6), saved(texts.to_excel)):
        with pytest.raises(ValueError, match="unpacks"):
            _read.read(file(content), ["price"], {})
    table = _read.read(file(saved(lambda out: pq.write_table(repeated(900, 1000), out))), [], {})
    assert table.frame.note.nbytes < 10_000


def test_the_two_readers_of_text_agree(file, monkeypatch):
    rows = [f'{n},"a ""{n}"", b", x ,5" disk,5" ,é' for n in range(300)]
    rows[250] = ""
    path = file("\ufeffTitle\r\n\r\nprice,a,b,c,d,e\r\n" + "\r\n".join(rows) + "\r\n\r\n")
    with monkeypatch.context() as patch:
        patch.setattr(_text, "assemble", None)
        quick = _read.read(path, ["price"], {})
    monkeypatch.setattr(_text, "_read_regular", lambda *_: None)
    slow = _read.read(path, ["price"], {})
    pd.testing.assert_frame_equal(quick.frame, slow.frame)
    assert quick.rows.tolist() == slow.rows.tolist() == list(range(4, 304))


def test_a_pipe_gets_utf8_and_one_kind_of_line_end(clean, python, file, tmp_path):
    clean.save(tmp_path / "model.npz")
    code = """if True:
        import io, sys
        from deepc_fast.cli import main
        sys.stdout = io.TextIOWrapper(open("piped", "wb"), "cp1252", newline="\\r\\n")
        main(sys.argv[1:])
    """
    python(code, "quote", "model.npz", file(CUSTOMERS.assign(name=["Łódź", "東京", "a\nb"])))
    piped = (tmp_path / "piped").read_bytes()
    assert piped.count(b"\r") == piped.count(b"\r\n") == 4
    assert pd.read_csv(io.BytesIO(piped)).name.tolist() == ["Łódź", "東京", "a\nb"]


def test_batches_and_streams_of_arrow(as_clean):
    table = pa.Table.from_pandas(LOG)
    as_clean(table.to_batches()[0])
    as_clean(table.to_reader())


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_sheets_column_of_mixed_types_is_written_out(clean, command, tmp_path, suffix):
    CUSTOMERS.assign(note=[1.5, "late", 2]).to_excel(sheet := tmp_path / "new.xlsx", index=False)
    clean.save(model := tmp_path / "model.npz")
    assert command("quote", model, sheet, "-o", out := tmp_path / f"out.{suffix}")[0] == 0
    assert getattr(pd, f"read_{suffix}")(out).note.tolist() == ["1.5", "late", "2"]
