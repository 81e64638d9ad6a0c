"""The options and the report that `backtest`, `fit`, `quote` and `trial` share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _checks, _files
from .._extras import need
from . import _output


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


TableFile = Annotated[
    Path,
    typer.Argument(
        help="CSV, TSV, JSON lines, xlsx, xls, ods or Parquet; also zipped.", metavar="TABLE"
    ),
]
Sold = Annotated[str | None, _option("The column of answers.")]
Yes = Annotated[
    list[str] | None,
    _option('A value of --sold that means a sale, or ">0". Repeat it for more.', "VALUE"),
]
Offers = Annotated[
    str | None,
    _option("A column that counts each row's offers; --sold has its sales, or their rate."),
]
Units = Annotated[str | None, _option("In place of --sold: the column of a period's units sold.")]
Features = Annotated[list[str] | None, _option("The columns to use.  [default: all]", "A,B")]
Categorical = Annotated[list[str] | None, _option("Columns that are categories.", "A,B")]
Log = Annotated[list[str] | None, _option("Columns to use by their logarithm.", "A,B")]
Cost = Annotated[float | None, _option("What a sale costs; profit is then the aim.")]
CostColumn = Annotated[str | None, _option("A column of what each sale costs.")]
MinPrice = Annotated[float | None, _option("The lowest price to post.")]
MaxPrice = Annotated[float | None, _option("The highest price to post.")]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Leave out unusable rows, and do not stop.")
]
Encoding = Annotated[str | None, _option("A text file's encoding, such as cp1251.", "NAME")]
Delimiter = Annotated[str | None, _option("A text file's delimiter, or 'tab'.", "CHAR")]
Decimal = Annotated[str | None, _option("The decimal mark.", ".|,")]
Dates = Annotated[str | None, _option("The order of day, month and year.", "dmy|mdy|ymd|md|my")]
Sheet = Annotated[str | None, _option("A workbook's sheet.", "NAME")]
FillDown = Annotated[
    list[str] | None, _option("Columns in which a blank means the value above.", "A,B")
]


def file_format(context: typer.Context) -> dict[str, Any]:
    """Return the six options above, which say how a file is written."""
    names = "encoding", "delimiter", "decimal", "dates", "sheet", "fill_down"
    return {name: context.params[name] or None for name in names}


@contextmanager
def tables() -> Iterator[Any]:
    """Yield `deepc_fast.tables`, imported only now. The commands print its warnings themselves."""
    from .. import tables
    from ..tables._option_names import flags

    with flags(), warnings.catch_warnings(action="ignore", category=tables.TableWarning):
        yield tables


def check_plot(path: Path, *inputs: Path) -> None:
    """Refuse, before any work, a figure that could not be written."""
    _files.check_writable(path, *inputs)
    _checks.choice("the end of --plot", path.suffix.lower(), (".png", ".svg", ".pdf"))
    need("matplotlib", "plot")


def column_lines(report: Any) -> list[str]:
    """Say how each column was read."""
    return _output.aligned(("column", "read as"), report.columns.items(), left=2)


def print_remarks(report: Any) -> None:
    """Print the notes and the warnings, on standard error."""
    for kind, texts in (("Note", report.notes), ("Warning", report.warnings)):
        for text in texts:
            _output.note(f"{kind}: {text}")
