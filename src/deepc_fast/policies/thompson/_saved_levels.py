"""What a saved `ThompsonPricer` holds of its categorical features.

`levels.*` has each level's `id`, `category`, `parent`, `evidence`, `recent` errors and last
`listed` price. The id of text is 2^52 plus the low 52 bits of its 8-byte BLAKE2b digest, read as
little-endian. `categories.*` has each feature's `parent`, `variances` and changes of reference
price. `offsets` is what was believed of each remembered answer's levels before it.
"""

import numpy as np

from ..._arrays import Array
from ...kernels.numerics._bivariate import SIZE
from ...kernels.thompson._constants import LARGEST_ID, LEVEL_VARIANCES, MAX_LEVELS
from ...kernels.thompson._state import OWN_SHIFT, OWN_VARIANCE, ThompsonState
from ..persistence._saved import Saved
from ._room import with_levels

_LARGE = 1e38  # which a 32-bit float can hold


def export(state: ThompsonState, rows: Array) -> dict[str, Array]:
    """Return the arrays. The hash table is left out, since it follows from the ids."""
    levels = state.levels[: state.head[0].levels]
    return {
        "offsets": rows[:, state.dim + OWN_SHIFT :],
        "categories.parent": state.categories["parent"],
        "categories.variances": state.categories["variances"],
        "categories.relisted": state.categories["relisted"],
        "categories.list_error": state.categories["list_error"],
        "levels.listed": levels["listed"],
        "levels.id": levels["id"],
        "levels.category": levels["category"],
        "levels.parent": levels["parent"],
        "levels.evidence": levels["evidence"],
        "levels.recent": levels["recent"],
    }


def _link_categories(categories: Array, saved: Saved) -> None:
    count = len(categories)
    parents = saved.like("categories.parent", categories["parent"])
    saved.require("categories.parent", (parents >= -1) & (parents < count), "a category, or -1")
    children, ancestors = np.flatnonzero(parents >= 0), parents
    for _ in range(count):
        ancestors = np.r_[parents, -1][ancestors]
    is_chained = (ancestors < 0).all() and len({*parents[children]}) == len(children)
    saved.require("categories.parent", is_chained, "links that form chains")
    categories["parent"] = parents
    categories["child"][parents[children]] = children
    low, high = LEVEL_VARIANCES
    categories["variances"] = saved.reals("categories.variances", count, 2, low=low, high=high)


def restored(state: ThompsonState, saved: Saved, contexts: Array) -> tuple[ThompsonState, Array]:
    """Return the state with its levels, and the further columns of the remembered answers."""
    head, categories = state.head[0], state.categories
    _link_categories(categories, saved)
    ids = saved.reals("levels.id", None, low=1 - LARGEST_ID, high=LARGEST_ID - 1)
    count = len(ids)
    saved.require("levels.id", count <= MAX_LEVELS and (ids % 1 == 0).all(), "whole, and not many")
    kinds = saved.counts("levels.category", count, high=len(categories) - 1)
    parents = saved.like("levels.parent", kinds)
    saved.require("levels.parent", (parents >= -1) & (parents < count), "a slot, or -1")
    is_above = (parents < 0) | (kinds[parents] == categories["parent"][kinds])
    saved.require("levels.parent", is_above, "a level of the parent category")
    for kind, axis in enumerate(categories["axis"]):
        slots = contexts[~np.isnan(contexts[:, axis]), axis]
        saved.require("contexts", np.isin(slots, np.flatnonzero(kinds == kind)), "levels' slots")
    state = with_levels(state, count)
    head.levels, levels = count, state.levels
    levels["id"], levels["category"], levels["parent"] = ids, kinds, parents
    levels["evidence"] = saved.reals("levels.evidence", count, SIZE, low=-_LARGE, high=_LARGE)
    levels["recent"] = saved.reals("levels.recent", count, 2, low=-_LARGE, high=_LARGE)
    listed = saved.floats("levels.listed", count)
    saved.require("levels.listed", ~(abs(listed) > 1000), "logs of prices, or NaN")
    levels["listed"] = listed
    for name in ("relisted", "list_error"):
        categories[name] = saved.reals(f"categories.{name}", len(categories), low=0)
    categories["levels"] = np.bincount(kinds, minlength=len(categories))
    width = state.rows.shape[1] - state.dim - OWN_SHIFT
    offsets = saved.reals("offsets", len(contexts), width, low=-_LARGE, high=_LARGE)
    saved.require("offsets", offsets[:, OWN_VARIANCE - OWN_SHIFT] >= 0, "of variances from 0")
    return state, offsets
