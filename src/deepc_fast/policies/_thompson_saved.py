"""What a saved `ThompsonPricer` holds: its answers, and its last fit."""

from typing import Any

import numpy as np

from ..kernels._thompson.menu import tabulate
from ..kernels._thompson.state import BINS, DRAWS, SEGMENTS, ThompsonState
from ._memory import export_rows, restore_rows
from ._saved import Saved

# The name in a file: the name in the state, and the limits.
_SCALARS = {
    "weight": ("weight", 0, 1e18),
    "lowest_residual": ("lowest", -1e9, 1e9),
    "highest_residual": ("highest", -1e9, 1e9),
    "steepness": ("steepness", 1e-9, 1e9),
    "freedom": ("freedom", -1e9, 1e9),
    "lean": ("lean", 0, 1e9),
    "roughness": ("roughness", 1e-3, 1e3),
    "index_mean": ("index_mean", -1e9, 1e9),
    "index_variance": ("index_variance", 0, 1e18),
}
# The name in the state, the shape with None for dim, and the limits.
_ARRAYS: dict[str, tuple[str, tuple[int | None, ...], float, float]] = {
    "centre": ("centre", (None,), -1e100, 1e100),
    "gain": ("gain", (None,), 1e-101, 1e100),
    "typical": ("typical", (None,), -7, 7),
    "theta": ("theta", (None,), -1e9, 1e9),
    "theta_se": ("error", (None,), 0, 1e18),
    "theta_prior": ("prior", (None,), 1e-100, 1e100),
    "covariance": ("covariance", (None, None), -1e100, 1e100),
    "knots": ("knots", (SEGMENTS + 1,), -1e9, 1e9),
    "logits": ("logits", (SEGMENTS + 1,), -1e18, 1e18),
    "log_slopes": ("log_slopes", (SEGMENTS,), -50, 50),
    "offers": ("offers", (BINS,), 0, 1e18),
    "draws": ("draws", (DRAWS, SEGMENTS + 1), -1e18, 1e18),
    "probes": ("probes", (BINS,), 0, 1e18),
}


def export(state: ThompsonState) -> dict[str, Any]:
    """Return the logical state. The menu is left out, since it follows from the fit."""
    head = state.head[0]
    return (
        export_rows(state.rows, state.dim, head.count)
        | {
            "answers": head.count,
            "answers_at_last_fit": head.fitted,
            "answers_at_next_fit": head.due,
        }
        | {name: head[field] for name, (field, *_) in _SCALARS.items()}
        | {name: getattr(state.model, field) for name, (field, *_) in _ARRAYS.items()}
    )


def restore(state: ThompsonState, saved: Saved) -> None:
    """Put the logical state into a new one."""
    head, model = state.head[0], state.model
    head.count = int(saved.counts("answers"))
    head.fitted = saved.counts("answers_at_last_fit", high=head.count)
    head.due = saved.counts("answers_at_next_fit", high=2 * head.count + 1)
    restore_rows(state.rows, state.dim, int(head.count), saved)
    for name, (field, low, high) in _SCALARS.items():
        head[field] = saved.reals(name, low=low, high=high)
    for name, (field, shape, low, high) in _ARRAYS.items():
        sizes = (state.dim if size is None else size for size in shape)
        getattr(model, field)[:] = saved.reals(name, *sizes, low=low, high=high)
    saved.require("knots", np.diff(model.knots) > 0, "rising")
    saved.require("logits", np.diff(model.logits) <= 0, "falling")
    if head.fitted:
        tabulate(state)
