"""Growing a `ThompsonPricer`'s arrays of answers and of levels, which its kernels cannot do."""

import numpy as np

from ..._arrays import Array, lazy_zeros
from ..._compiler import bound
from ..._compiler.vectors import BLOCK
from ...kernels.thompson import _loops, _steps
from ...kernels.thompson._constants import MAX_LEVELS
from ...kernels.thompson._state import ThompsonState, new_levels, new_rows
from ...kernels.thompson._workspace import slice_blocks, workspace_size

_ENDLESS = 2**62
#: Levels grow by so much at a time: little, since the room counts towards their bytes.
_LEVEL_GROWTH = 1.125
#: Rows double until they take so many bytes, and then grow by this factor. Copying more would stall
#: a step, and memory that is not yet written to costs only addresses.
_LONG_COPY, _LEAP = 2**20, 64
_SPARE_ROWS = 64  # whose levels may be new, so that the room is seldom worked out again


def rows_needed(state: ThompsonState, more: float) -> int:
    """Return the rows that are held after so many more answers."""
    return int(min(state.head[0].rows + more, state.head[0].memory))


def levels_needed(state: ThompsonState, more: float) -> int:
    """Return the levels that may be."""
    each = len(state.categories)
    return int(min(state.head[0].levels + more * each, MAX_LEVELS)) if each else 0


def with_levels(state: ThompsonState, count: int) -> ThompsonState:
    """Return the state with room for so many levels. `resume` must follow."""
    parts, used = new_levels(count), min(state.head[0].levels, len(state.levels))
    parts["levels"][:used] = state.levels[:used]
    return state._replace(**parts)


def with_rows(state: ThompsonState, more: float) -> ThompsonState:
    """Return a state with rows for so many more answers."""
    held, needed = state.rows, rows_needed(state, more)
    if needed <= len(held) * BLOCK:
        return state
    spare = len(held) * BLOCK * (_LEAP if held.nbytes >= _LONG_COPY else 1)
    count = max(needed, rows_needed(state, spare))
    rows = new_rows(held.shape[1], count)
    rows[: len(held)] = held
    return with_ring(state, rows)


def with_ring(state: ThompsonState, rows: Array) -> ThompsonState:
    """Return the state with these rows, and with a workspace if a refit of them could be long."""
    if len(rows) > slice_blocks(state) and not len(state.workspace):
        state = state._replace(workspace=lazy_zeros(workspace_size(state)))
    return state._replace(rows=rows)


def grown(state: ThompsonState, more: float) -> tuple[ThompsonState, int]:
    """Return a state with room for more answers, and how many surely fit after those."""
    state, needed = with_rows(state, more), rows_needed(state, more)
    size = len(state.rows) * BLOCK
    room = _ENDLESS if size >= state.head[0].memory else size - needed
    if levels_needed(state, more) > len(state.levels):
        count = max(levels_needed(state, more + _SPARE_ROWS), _LEVEL_GROWTH * len(state.levels))
        state = with_levels(state, int(min(count, MAX_LEVELS)))
        bound(_steps.resume, state)()
    if len(state.categories) and len(state.levels) < MAX_LEVELS:
        room = min(room, (len(state.levels) - levels_needed(state, more)) // len(state.categories))
    return state, room


def read_levels(state: ThompsonState, category: int, ids: Array) -> Array:
    """Return what `level_rows` writes of some checked ids."""
    found = np.empty((len(ids), 5))
    bound(_loops.level_rows, state)(category, np.array(ids, float), found)
    return found


def may_fill(state: ThompsonState, rows: int) -> bool:
    """Tell whether so many more rows could bring the levels to their limit."""
    return levels_needed(state, rows) >= MAX_LEVELS


def check_levels(state: ThompsonState, name: str, contexts: Array) -> None:
    """Refuse rows whose new levels would pass the limit."""
    if not may_fill(state, len(contexts)):
        return
    total = state.head[0].levels
    for category, axis in enumerate(state.categories["axis"]):
        ids = np.unique(contexts[:, axis])
        total += np.count_nonzero(read_levels(state, category, ids[~np.isnan(ids)])[:, 0] < 0)
    if total > MAX_LEVELS:
        raise ValueError(
            f"{name} would bring the levels of the categorical features to {total:,}, and a "
            f"ThompsonPricer holds at most {MAX_LEVELS:,}"
        )
