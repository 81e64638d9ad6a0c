"""What a saved `ThompsonPricer` holds: its answers, its last fit, and its change detectors.

`contexts`, `times`, `log_prices`, `sold`, `offers` and, for units, `sold_out` are the remembered
answers, oldest first. A context has NaN for a missing value, the log of a reference price, and for
a level its place in `levels.*`.

`terms.*` have a value for each term, and `covariance` is theirs. `features.*` have one for each
feature and one for time. `curve.*` is the demand curve, `head.*` are the scalars, and `watch.*`
holds the detectors, the search's grid and the changes noticed. `kernels/thompson/_state.py`
describes the fields.
"""

from typing import Any

import numpy as np

from ..._arrays import Array
from ..._compiler import bound
from ...kernels.thompson import _steps
from ...kernels.thompson._constants import DISPERSIONS, FULL_ROUNDS, MAX_UNITS
from ...kernels.thompson._state import (
    CONSTANT,
    FIRST_TERM,
    INTEREST,
    LINE,
    POWER,
    RAMP,
    SHIFT,
    ThompsonState,
    new_rows,
)
from ..persistence._saved import Saved
from . import _saved_levels
from ._effects import covariance_of, remembered
from ._room import with_ring

_LARGE = 1e300
_ANY, _POSITIVE = (-_LARGE, _LARGE), (1e-300, _LARGE)
_AMOUNT = (0, _LARGE)
_COUNT = (0, 2**53)
_FLAG = (0, 1)
_LOG = (-1e12, 1e12)
#: The fields of each part that a file holds, as `part.field`, with their limits. These names
#: are the format, and never change.
_FIELDS: dict[str, dict[str, tuple[float, float]]] = {
    "head": dict.fromkeys(("rows", "scaled", "refits", "terms"), _COUNT)
    | dict.fromkeys(("answers", "fitted", "due", "start", "weight", "interest"), _AMOUNT)
    | dict.fromkeys(("level_variance", "freedom"), _AMOUNT)
    | dict.fromkeys(("reference", "offset", "top_price", "top_residual", "lowest", "highest"), _ANY)
    | dict.fromkeys(("sale_price", "middle", "level_mean"), _ANY)
    | dict.fromkeys(("steepness", "roughness"), _POSITIVE),
    "features": dict.fromkeys(("centre", "average", "origin", "edges", "points", "pull"), _ANY)
    | dict.fromkeys(("width", "precision", "error", "strength", "relevance", "bent"), _AMOUNT)
    | {"bendable": _FLAG},
    "terms": dict.fromkeys(("centre", "zero", "partner_centre", "average", "weight", "moves"), _ANY)
    | dict.fromkeys(("prior_mean", "boost", "inclusion", "freedom", "typical", "doubt"), _ANY)
    | dict.fromkeys(("width", "partner_width", "prior_variance"), _POSITIVE)
    | {"channel": (0, POWER), "form": (0, RAMP), "feature": _COUNT, "partner": (-1, 2**53)}
    | {"fresh": _FLAG},
    "curve": dict.fromkeys(("knots", "logits", "draws"), _ANY)
    | {"log_slopes": (-50, 50), "offers": _AMOUNT, "probes": _AMOUNT},
    "watch": dict.fromkeys(("wealth", "since", "changed", "search_sales", "share"), _AMOUNT)
    | dict.fromkeys(("unsure", "search_start"), _AMOUNT)
    | {"afresh": _FLAG, "level_before": _ANY}
    | dict.fromkeys(("log_posterior", "cumulative", "history"), _ANY)
    | {
        "shifts": _LOG,
        "shift": _LOG,
        "watched": (-1, 2**53),
        "searching": _FLAG,
        "changes": _COUNT,
    },
}
#: The fields that format 5 added. Without them, a new pricer's values stand.
_ADDED_FIELDS: dict[str, dict[str, tuple[float, float]]] = {
    "watch": dict.fromkeys(("like_first", "stale", "backlog"), _AMOUNT)
    | {"search_row": _COUNT, "first_run": _ANY},
    "head": {
        "median": _LOG,
        "inverse_variance": (0, 1e50),
        "has_gaps": _FLAG,
    },
    "features": {"gap_variance": _AMOUNT},
}
#: Those that format 7 added: the refit that is under way.
_REFIT_FIELDS: dict[str, dict[str, tuple[float, float]]] = {
    "head": dict.fromkeys(("round_rows", "oldest"), _COUNT)
    | {"rounds": (0, FULL_ROUNDS), "round_answers": _AMOUNT, "trends": _FLAG, "is_thorough": _FLAG}
}
#: Those that it dropped. They followed from the rest, and served parts that the method has lost.
RETIRED = "head.lean", "head.relevant"
#: What the kernels call a part or a field, where that differs from its saved name.
_KERNEL_NAMES = {
    "afresh": "was_reset",
    "bendable": "many_valued",
    "bent": "nonlinearity",
    "doubt": "clipping_error",
    "freedom": "dof",
    "fresh": "unfitted",
    "level_mean": "location_mean",
    "level_variance": "location_variance",
    "moves": "ramp_derivatives",
    "precision": "information",
    "pull": "score",
    "reference": "log_origin",
    "unsure": "time_error",
    "watch": "monitor",
    "watched": "monitored",
}
_ANSWERS = {"times": _AMOUNT, "log_prices": (-500, 500), "sold": _AMOUNT, "offers": (1, _LARGE)}


def _records(state: ThompsonState, part: str) -> Any:
    records = getattr(state, _KERNEL_NAMES.get(part, part))
    if part == "terms":
        return records[: state.head[0].terms]
    return records if part == "features" else records.reshape(())


def _field(state: ThompsonState, part: str, field: str) -> Any:
    return _records(state, part)[_KERNEL_NAMES.get(field, field)]


def export(state: ThompsonState, answers: bool = True) -> dict[str, Any]:
    """Return the logical state. The demand table is left out, since it follows from the curve."""
    rows = remembered(state, None if answers else 1)
    found = {"contexts": rows[:, : state.dim], "covariance": covariance_of(state)}
    found |= dict(zip(_ANSWERS, rows[:, state.dim :].T, strict=False))
    if len(state.categories):
        found |= _saved_levels.export(state, rows)
    found["head.dispersion"] = state.head[0].dispersion
    if state.head[0].units:
        found |= {"sold": np.abs(found["sold"]), "sold_out": found["sold"] < 0}
    for part, fields in (*_FIELDS.items(), *_ADDED_FIELDS.items(), *_REFIT_FIELDS.items()):
        found |= {f"{part}.{field}": _field(state, part, field) for field in fields}
    return found


def without_answers(arrays: dict[str, Array]) -> dict[str, Array]:
    """Return a logical state that gives the same prices, and holds no customer's values.

    One made-up row stands for the answers. The features' quantiles serve only a refit, and go too.
    """
    blank = {
        name: np.zeros((1, *arrays[name].shape[1:]), arrays[name].dtype)
        for name in ("contexts", "sold_out", "offsets", *_ANSWERS)
        if name in arrays
    }
    for_refits = ["features.edges", "features.points", "features.origin"]
    for_refits += [f"head.{field}" for field in _REFIT_FIELDS["head"]]
    blank |= {name: np.zeros_like(arrays[name]) for name in for_refits if name in arrays}
    stand_in = {
        "offers": np.ones(1),
        "head.rows": np.array(1, np.int64),
        "head.fitted": arrays.get("head.answers", np.zeros(())),
    }
    if "levels.listed" in arrays:  # the row has no levels, and they keep no customer's own price
        blank["contexts"] = np.full(blank["contexts"].shape, np.nan)
        blank["levels.listed"] = np.full(arrays["levels.listed"].shape, np.nan)
        stand_in["head.has_gaps"] = np.array(1, np.int64)
    return arrays | blank | stand_in


def set_covariance(state: ThompsonState, matrix: Array) -> None:
    """Put in the covariance of the terms' weights."""
    triangle = matrix[np.tril_indices(len(matrix))]
    state.covariance[: len(triangle)] = triangle


def with_answers(state: ThompsonState, rows: Array) -> ThompsonState:
    """Return the state with these answers, oldest first, back where they were in the ring."""
    head = state.head[0]
    ring = new_rows(rows.shape[1], max(len(rows), 1))
    slots = np.arange(head.rows - len(rows), head.rows) % head.memory
    ring[slots // ring.shape[2], :, slots % ring.shape[2]] = rows
    return with_ring(state, ring)


def restored(state: ThompsonState, saved: Saved) -> ThompsonState:
    """Return a new state with the logical state put into it."""
    head, dim = state.head[0], state.dim
    added = _ADDED_FIELDS if saved.version >= 5 else {}
    of_refit = _REFIT_FIELDS if saved.version >= 7 else {}
    for part, fields in (*_FIELDS.items(), *added.items(), *of_refit.items()):
        for field, (low, high) in fields.items():
            name = f"{part}.{field}"
            target = _field(state, part, field)
            target[...] = found = saved.like(name, target)
            saved.require(name, (low <= found) & (found <= high), "within its limits")
        saved.require(
            "head.terms", FIRST_TERM <= head.terms <= len(state.terms), "within its limits"
        )
    for name in () if of_refit else RETIRED:
        saved.reals(name)
    terms = _records(state, "terms")
    first, rest = terms[:FIRST_TERM], terms[FIRST_TERM:]
    constant = (first["form"] == CONSTANT) & (first["channel"] == (POWER, INTEREST))
    saved.require("terms.form", constant.all() and (rest["form"] >= LINE).all(), "a term's")
    saved.require("terms.channel", rest["channel"] <= SHIFT, "a term's")
    saved.require("terms.feature", terms["feature"] <= dim, "a feature")
    saved.require("terms.partner", terms["partner"] < dim, "a feature")
    saved.require("watch.watched", state.monitor[0].monitored < dim, "a feature")
    saved.require("head.rows", (head.rows > 0) == (head.answers > 0), "0 only with no answers")
    saved.require("curve.knots", np.diff(state.curve[0].knots) > 0, "rising")
    saved.require("curve.logits", np.diff(state.curve[0].logits) <= 0, "falling")
    set_covariance(state, saved.reals("covariance", head.terms, head.terms))
    kept = min(head.rows, head.memory)
    contexts = saved.floats("contexts", kept, dim)
    good = (abs(contexts) <= 1e100) | (np.isnan(contexts) & bool(head.has_gaps))
    saved.require("contexts", good, "within [-1e+100, 1e+100]")
    columns = [
        saved.reals(name, kept, low=low, high=high) for name, (low, high) in _ANSWERS.items()
    ]
    if head.units:
        saved.require("sold", (columns[2] <= MAX_UNITS) & (columns[3] == 1), "a period's units")
        columns[2] = np.where(saved.flags("sold_out", kept), -columns[2], columns[2])
    else:
        saved.require("sold", columns[2] <= columns[3], "at most the offers")
    if saved.has("head.dispersion"):
        low, high = DISPERSIONS[head.units]
        head.dispersion = saved.reals("head.dispersion", low=low, high=high)
    if not added:  # where its last search began is not known
        state.monitor[0].search_row = head.rows
    if len(state.categories):
        state, offsets = _saved_levels.restored(state, saved, contexts)
        columns.append(offsets)
    bound(_steps.resume, state)()
    state = with_answers(state, np.column_stack([contexts, *columns]))
    is_sound = head.rows - kept <= head.oldest < head.round_rows <= head.rows
    is_sound &= bool(len(state.workspace)) and 0 < head.round_answers <= head.answers
    saved.require("head.round_rows", is_sound or not head.round_rows, "a long refit's, or 0")
    return state
