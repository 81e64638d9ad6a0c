"""What a saved `Season` holds beside its pricer: its stock, its contexts, and its plan's demand.

The header's `season` has the full `stock`, the `periods` and the `salvage`. The arrays are
`season.*`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _archive
from ..._arrays import Array
from ..._compiler import bound
from ...kernels._rules import Rules, checked_table
from ...kernels.season._plan import induct
from ...kernels.season._steps import MAX_STOCK, SeasonState
from ..persistence._saved import Saved

PREFIX = "season."
_LARGE = 1e120


def _scalars(state: SeasonState) -> list[tuple[Any, Mapping[str, float]]]:
    """List each record with the fields that a file holds, and their largest values."""
    sample, plan = state.sample, state.plan
    periods, (stages, types) = plan.head[0].periods, plan.weights.shape
    due = dict.fromkeys(("answers_due", "seen_due", "changes"), _LARGE)
    sizes = {"stages": min(stages, periods), "types": types, "prices": plan.means.shape[1]}
    kept = {"rows": len(sample.periods), "seen": 2**62, "is_forecast": 1, "menu": len(sample.menu)}
    return [
        (state.head, {"stock": MAX_STOCK, "period": periods, "covered": MAX_STOCK + 1} | due),
        (sample.head, kept),
        (plan.head, sizes | {"dispersion": 10, "first": periods}),
    ]


def _arrays(state: SeasonState) -> dict[str, tuple[Array, float, float]]:
    """Return the parts of the arrays that are in use, each with its limits."""
    sample, plan = state.sample, state.plan
    rows, head = sample.head[0].rows, plan.head[0]
    return {
        "contexts": (sample.contexts[:rows], -1e100, 1e100),
        "periods": (sample.periods[:rows], 0, head.periods - 1),
        "rules": (sample.rules[:rows], 0, np.inf),
        "last_rules": (sample.rules[-1:], 0, np.inf),
        "choices": (sample.menu[: sample.head[0].menu], 0, _LARGE),
        "stream": (sample.stream, 0, np.inf),
        "weights": (plan.weights[: head.stages, : head.types], 0, 1 + 1e-9),
        "margins": (plan.margins[: head.types, : head.prices], -np.inf, _LARGE),
        "means": (plan.means[: head.types, : head.prices], 0, _LARGE if head.units else 1 + 1e-9),
    }


def export(state: SeasonState) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the constructor's arguments, and the arrays. The plan's values follow from those."""
    head = state.plan.head[0]
    settings = {"stock": int(state.head[0].full), "periods": int(head.periods)}
    found = {name: part[name][0] for part, fields in _scalars(state) for name in fields}
    found |= {name: array for name, (array, *_) in _arrays(state).items()}
    arrays = {PREFIX + name: _archive.portable(array, copy=True) for name, array in found.items()}
    return settings | {"salvage": float(head.salvage)}, arrays


def restore(state: SeasonState, saved: Saved) -> None:
    """Put the arrays into a new state."""

    def fill(name: str, target: Array, low: float, high: float) -> None:
        found = saved.like(PREFIX + name, target)
        good = ((low <= found) & (found <= high)) | (np.isnan(found) & (name == "contexts"))
        saved.require(PREFIX + name, good, "within its limits")
        target[...] = found

    for part, fields in _scalars(state):
        for name, high in fields.items():
            fill(name, part[name].reshape(()), 1 if name == "stages" else 0, high)
    for name, limited in _arrays(state).items():
        fill(name, *limited)
    saved.finish()
    sums = _arrays(state)["weights"][0].sum(axis=1)
    saved.require(PREFIX + "weights", sums <= 1 + 1e-9, "chances")
    checked_table(Rules(*state.sample.rules.T)._asdict(), Rules(), len(state.sample.rules))
    if state.head[0].covered:
        bound(induct, state.plan)(state.head[0].covered, state.plan.head[0].first)
