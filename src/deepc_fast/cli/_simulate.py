"""`deepc-fast simulate`."""

from typing import Annotated, Any

import typer

from .. import _checks
from ..markets._seam import Market, MarketSpec
from ..policies._seam import (
    COMPARED,
    POLICIES,
    FeatureTooLargeError,
    GridTooLargeError,
    parameters,
    policy_class,
)
from ..simulation import _simulate
from ..simulation._design import set_up
from ..simulation._precompile import preparing
from . import _output

_LEFT_OUT = {
    GridTooLargeError: "its grid would be too large",
    FeatureTooLargeError: "this market's raw features would overflow its prices",
}


def _set_up(
    names: list[str] | None, market: Market, horizon: int, gamma: float | None
) -> list[Any]:
    kinds = [policy_class(name) for name in names or COMPARED]
    if gamma is not None and not any("gamma" in parameters(kind) for kind in kinds):
        raise ValueError("--gamma applies only to the paper's four policies")
    policies = []
    problem = MarketSpec(market, _checks.integer("horizon", horizon, 1))
    for kind in kinds:
        chosen = {"gamma": gamma} if gamma is not None and "gamma" in parameters(kind) else {}
        try:
            policies.append(set_up(kind, problem, chosen).policy)
        except (GridTooLargeError, FeatureTooLargeError) as error:
            if names:
                raise type(error)(f"{kind.__name__}: {error}") from None
            _output.note(f"{kind.__name__} is left out: {_LEFT_OUT[type(error)]}.")
    return policies


def simulate(
    policy: Annotated[
        list[str] | None,
        typer.Option(help=f"One of {', '.join(POLICIES)}. Repeat it to compare several."),
    ] = None,
    gamma: Annotated[float | None, typer.Option(help="[default: each policy's own]")] = None,
    market: Annotated[str, typer.Option(help="One that `deepc-fast markets` lists.")] = "paper",
    dim: Annotated[
        int | None, typer.Option(help="Features, where the market has a choice.  [default: 2]")
    ] = None,
    horizon: Annotated[int, typer.Option(help="Customers in a run.")] = 10_000,
    replications: Annotated[int, typer.Option(help="Runs of each policy.")] = 200,
    seed: _output.Seed = 0,
    workers: _output.Workers = None,
    as_json: _output.JsonFlag = False,
) -> None:
    """Compare policies on a simulated market, on the same customers."""
    chosen = Market.named(market, dim)
    dim = chosen.dim
    policies = _set_up(policy, chosen, horizon, gamma)
    results: list[dict[str, Any]] = []
    with preparing(policies, workers):
        for instance in policies:
            name = type(instance).__name__
            with _output.progress_bar(name) as progress:
                options: dict[str, Any] = {"horizon": horizon, "seed": seed, "workers": workers}
                result = _simulate.simulate(
                    instance, chosen, replications, progress=progress, **options
                )
            about = {"policy": name, "gamma": getattr(instance, "gamma", None)}
            results.append(about | result.summary())
    if as_json:
        setting = {"market": market, "dim": dim, "horizon": horizon, "replications": replications}
        _output.print_json(setting | {"seed": seed, "results": results})
        return
    _output.say(f"Market {market}, d = {dim}: {replications:,} runs of {horizon:,} customers")
    rows = (
        [row["policy"], f"{row['gamma']:.3g}" if row["gamma"] else "-", *_output.summary_cells(row)]
        for row in results
    )
    _output.table(("policy", "gamma", *_output.SUMMARY_HEADER), rows)
