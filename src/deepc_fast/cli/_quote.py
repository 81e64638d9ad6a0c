"""`deepc-fast quote`."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from . import _output, _tables


def quote(
    context: typer.Context,
    model: Annotated[Path, typer.Argument(help="A model that `fit` saved.", metavar="MODEL")],
    table: _tables.TableFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .csv, .tsv, .xlsx or .parquet.  [default: print]"),
    ] = None,
    explore: Annotated[
        bool, typer.Option("--explore", help="Give prices to learn from, not the best ones.")
    ] = False,
    min_price: _tables.MinPrice = None,
    max_price: _tables.MaxPrice = None,
    seed: Annotated[int | None, typer.Option(help="Fixes the prices of --explore.")] = None,
    encoding: _tables.Encoding = None,
    delimiter: _tables.Delimiter = None,
    decimal: _tables.Decimal = None,
    dates: _tables.Dates = None,
    sheet: _tables.Sheet = None,
) -> None:
    """Write each row of a table with its price and its chance of a sale."""
    from ..tables import _quote, _write

    if output:
        _write.check_output(output, model, table)
    limits = min_price, max_price
    result = _quote.quoted(model, table, explore, limits, seed, _tables.file_format(context))
    if output:
        _write.write(result, output)
        _output.say(*_tables.column_lines(result.report), "")
        _output.say(f"Wrote {len(result.frame):,} rows to {output}.")
    else:
        if sys.stdout.isatty():
            _write.write_text(result, text := io.StringIO())
            _output.say(*text.getvalue().splitlines())
        else:
            _write.write_text(result, sys.stdout)
        for line in _tables.column_lines(result.report):
            _output.note(line)
    _tables.print_remarks(result.report)
