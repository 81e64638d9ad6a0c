"""`deepc-fast fit`."""

import math
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _files, plots
from . import _output, _tables

_MAX_LEVELS = 6  # of a pooled column that are printed: the dearest and the cheapest


def _print_effects(model: Any) -> None:
    effects = model.effects
    hidden = 0
    for column in (column for column in model._encoding if column.kind == "pooled"):
        own = effects[effects.feature.str.startswith(f"{column.name}: ")].sort_values("effect")
        middle = own.index[_MAX_LEVELS // 2 : -_MAX_LEVELS // 2]
        effects = effects.drop(middle)
        hidden += len(middle)
    _output.say("What one more of each feature adds to the log of what a customer would pay")
    rows = (
        [name, *((f"{effect:+.3g}", f"{se:.2g}") if math.isfinite(se) else ("never varied", "-"))]
        for name, effect, se in effects.itertuples(index=False)
    )
    _output.table(("feature", "effect", "s.e."), rows)
    if hidden:
        _output.say(f"{hidden:,} levels between those are listed by --json.")
    _output.say()


def _print_demand(model: Any, gain: str) -> None:
    _output.say(f"Demand, averaged over {model._diagnosis.offers:,} offers")
    rows = (
        [f"{p:,.10g}", f"{q:.3f}", f"{earned:,.5g}"] for p, q, earned in model.demand.to_numpy()
    )
    _output.table(("price", "buy probability", f"{gain} an offer"), rows, left=0)
    error = f"s.e. {model.sensitivity_se:.2g}" if math.isfinite(model.sensitivity_se) else "assumed"
    _output.say(
        f"Sensitivity to price: {model.sensitivity:.3f} ({error}), in log odds by log price"
    )


def _print_checks(checks: dict[str, Any], gain: str) -> None:
    from ..tables.diagnostics._validation import PREDICTORS

    _output.say("", f"Checked on {checks['held_out']:,} held-out offers; less is better")
    rows = (
        [
            label,
            f"{checks[name]['log_loss']:.4f}",
            f"{checks[name]['se']:.4f}" if name != "model" else "-",
            f"{checks[name]['calibration_error']:.3f}",
        ]
        for name, label in PREDICTORS.items()
    )
    _output.table(("", "log loss", "s.e. of the gap", "calibration error"), rows)
    _output.say("", "The model's calibration")
    bins = checks["model"]["calibration"]
    rows = ([f"{b['offers']:,}", f"{b['expected']:.1%}", f"{b['sold']:.1%}"] for b in bins)
    _output.table(("offers", "expected to sell", "sold"), rows, left=0)
    template = (
        "The logged prices earned a {gain_name} of {logged:,.5g} an offer. The model's would earn "
        "about {quoted:,.5g}: a gain of {gain:+,.4g} (95% interval {low:+,.4g} to {high:+,.4g}). "
        "{assumption}"
    )
    _output.say("", *textwrap.wrap(template.format(gain_name=gain, **checks["earnings"]), 100))


def _print(model: Any) -> None:
    gain = "profit" if model.policy.unit_cost else "revenue"
    _output.say(*_tables.column_lines(model), "")
    if model.policy.dim:
        _print_effects(model)
    _print_demand(model, gain)
    if model.checks:
        _print_checks(model.checks, gain)


def _as_json(model: Any) -> dict[str, Any]:
    plain = "sensitivity", "sensitivity_se", "checks", "columns", "notes", "warnings"
    found = {name: getattr(model, name).to_dict("records") for name in ("effects", "demand")}
    return (
        {"rows": model._diagnosis.offers} | {name: getattr(model, name) for name in plain} | found
    )


def fit(
    context: typer.Context,
    table: _tables.TableFile,
    earlier: Annotated[
        Path | None, typer.Argument(metavar="MODEL", help="With --resume: the saved model.")
    ] = None,
    price: Annotated[
        str | None, typer.Option(help="The column of prices offered.  [default: price]")
    ] = None,
    sold: Annotated[str | None, typer.Option(help="The column of answers.")] = None,
    yes: Annotated[
        list[str] | None,
        typer.Option(
            help='A value of --sold that means a sale, or ">0". Repeat it for more.',
            metavar="VALUE",
        ),
    ] = None,
    offers: Annotated[
        str | None,
        typer.Option(help="A column that counts each row's offers; --sold then counts its sales."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the model here.")
    ] = None,
    quote_only: Annotated[
        bool,
        typer.Option(
            "--quote-only", help="Save it small and without the offers. It cannot resume."
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw demand, calibration and effects in this .png, .svg or .pdf."),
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
    fill_down: _tables.FillDown = None,
) -> None:
    """Learn demand from a log of offers, and save it as a model."""
    if earlier and table.suffix == ".npz":  # fit --resume model.npz offers.csv
        table, earlier = earlier, table
    if (earlier and not resume) or (resume and not (earlier or output)):
        raise ValueError("give one table; to add it to a model, write --resume MODEL")
    if output:
        _files.check_writable(output, table)
    if quote_only and (
        not output or (resume and (earlier or output).resolve() == output.resolve())
    ):
        raise ValueError("--quote-only needs -o with a file of its own, so that no offers are lost")
    if plot:
        _tables.check_plot(plot, table)
    with _tables.tables() as tables, _output.progress_bar("Fitting") as progress:
        model = tables.fit(
            table,
            price,
            sold,
            yes=yes or None,
            offers=offers,
            progress=progress,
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
        model.save(output, quote_only=quote_only)
    if plot:
        with _output.figure_file(plot, 3) as axes:
            for draw, ax in zip(
                (plots.model_demand, plots.model_calibration, plots.model_effects),
                axes,
                strict=True,
            ):
                draw(model, ax=ax)
    model.notes.append(
        f"Saved the model in {output}." if output else "Nothing was saved: give -o MODEL."
    )
    if as_json:
        _output.print_json(_as_json(model))
    else:
        _print(model)
    _tables.print_remarks(model)
