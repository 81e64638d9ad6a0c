"""Finding a level of a categorical feature by its id: a hash table with linear probing.

A level's slot is its place in `state.levels`, in order of arrival. Only the start of the table is
in use, and that part doubles as it fills, so a large table costs no memory until it is needed.
"""

import numpy as np

from ..._compiler import helper, inline
from ..numerics._bivariate import NOTHING, write
from ._state import MAX_LOAD, ThompsonState

_MIX = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(32)


@inline
def _bucket(state: ThompsonState, category: int, level_id: float) -> int:
    """Return where the table holds a level, or the empty place where it would."""
    bits = (np.uint64(np.int64(level_id)) + np.uint64(category) * _MIX[1]) * _MIX[0]
    bits = (bits ^ (bits >> _HALF)) * _MIX[1]
    mask = state.head[0].buckets - 1
    place = np.int64(bits >> _HALF) & mask
    while state.level_index[place]:
        level = state.levels[state.level_index[place] - 1]
        if level.id == level_id and level.category == category:
            break
        place = (place + 1) & mask
    return int(place)


@helper
def find_level(state: ThompsonState, category: int, level_id: float) -> int:
    """Return a level's slot, or -1 if it is new."""
    return int(state.level_index[_bucket(state, category, level_id)]) - 1


@helper
def reindex(state: ThompsonState) -> None:
    """Fill the table afresh, with room for one more level if it can be had."""
    head = state.head[0]
    head.buckets = 1
    while head.levels + 1 > MAX_LOAD * head.buckets and head.buckets < len(state.level_index):
        head.buckets *= 2
    for place in range(head.buckets):
        state.level_index[place] = 0
    for slot in range(head.levels):
        level = state.levels[slot]
        state.level_index[_bucket(state, level.category, level.id)] = slot + 1


@helper
def add_level(state: ThompsonState, category: int, level_id: float) -> int:
    """Give a new level a slot, for which there must be room, and return it."""
    head = state.head[0]
    if head.levels + 1 > MAX_LOAD * head.buckets:
        reindex(state)
    slot = head.levels
    level = state.levels[slot]
    level.id, level.category, level.parent = level_id, category, -1
    write(level.evidence, NOTHING)
    level.recent[0] = level.recent[1] = 0.0
    level.listed = np.nan
    state.level_index[_bucket(state, category, level_id)] = slot + 1
    head.levels += 1
    state.categories[category].levels += 1
    return int(slot)
