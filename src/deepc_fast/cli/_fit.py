"""`deepc-fast fit`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _files
from . import _output, _tables


def _print(model: Any) -> None:
    _output.say(*_tables.column_lines(model), "")
    if len(model.effects):
        _output.say("What one more of each feature adds to the log of what a customer would pay")
        rows = (
            [
                name,
                *((f"{effect:+.3g}", f"{se:.2g}") if math.isfinite(se) else ("never varied", "-")),
            ]
            for name, effect, se in model.effects.itertuples(index=False)
        )
        _output.table(("feature", "effect", "s.e."), rows)
        _output.say()
    found = model._diagnosis
    error = f"s.e. {found.sensitivity_se:.2g}" if found.sensitivity_se < 1e3 else "assumed"
    _output.say(f"Demand, averaged over {found.offers:,} offers")
    _output.table(
        (
            "price",
            "buy probability",
            f"{'profit' if model.policy.unit_cost else 'revenue'} an offer",
        ),
        ([f"{p:,.10g}", f"{q:.3f}", f"{gain:,.5g}"] for p, q, gain in model.demand.to_numpy()),
        left=0,
    )
    _output.say(
        f"Sensitivity to price: {model.sensitivity:.3f} ({error}), in log odds by log price"
    )


def fit(
    context: typer.Context,
    table: _tables.TableFile,
    earlier: Annotated[
        Path | None, typer.Argument(metavar="MODEL", help="With --resume: the saved model.")
    ] = None,
    price: Annotated[str | None, typer.Option(help="The column of prices offered.")] = None,
    sold: Annotated[str | None, typer.Option(help="The column of answers.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the model here.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Add this log to MODEL, or to the model at --output.")
    ] = False,
    features: _tables.Features = None,
    categorical: _tables.Categorical = None,
    log: _tables.Log = None,
    cost: _tables.Cost = None,
    min_price: _tables.MinPrice = None,
    max_price: _tables.MaxPrice = None,
    as_json: _output.JsonFlag = False,
    skip_bad_rows: _tables.SkipBadRows = False,
    encoding: _tables.Encoding = None,
    delimiter: _tables.Delimiter = None,
    decimal: _tables.Decimal = None,
    dates: _tables.Dates = None,
    sheet: _tables.Sheet = None,
) -> None:
    """Learn demand from a log of offers, and save it as a model."""
    if earlier and table.suffix == ".npz":  # fit --resume model.npz offers.csv
        table, earlier = earlier, table
    if (earlier and not resume) or (resume and not (earlier or output)):
        raise ValueError("give one table; to add it to a model, write --resume MODEL")
    if output:
        _files.check_writable(output, table)
    with _tables.tables() as tables, _output.progress_bar("Fitting (a first run compiles)"):
        model = tables.fit(
            table,
            price,
            sold,
            features=features,
            categorical=categorical,
            log=log,
            cost=cost,
            min_price=min_price,
            max_price=max_price,
            resume=(earlier or output) if resume else None,
            skip_bad_rows=skip_bad_rows,
            **_tables.file_format(context),
        )
    if output:
        model.save(output)
    model.notes.append(
        f"Saved the model in {output}." if output else "Nothing was saved: give -o MODEL."
    )
    if as_json:
        found = model._diagnosis
        _output.print_json(
            {
                "rows": found.offers,
                "sensitivity": found.sensitivity,
                "sensitivity_se": found.sensitivity_se,
            }
            | {name: getattr(model, name).to_dict("records") for name in ("effects", "demand")}
            | {name: getattr(model, name) for name in ("columns", "notes", "warnings")}
        )
    else:
        _print(model)
    _tables.print_remarks(model)
