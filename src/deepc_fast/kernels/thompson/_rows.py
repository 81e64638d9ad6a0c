"""The ring of remembered answers, and which of them a model uses.

Rows are numbered from the first that was ever heard. A model uses those from its start on, but for
the stretches of time that it has set aside.
"""

from ..._arrays import Array
from ..._compiler import helper, inline
from ..._compiler.vectors import BLOCK
from ._constants import STRETCHES
from ._state import TIME
from ._terms import Record

GOLDEN = 0.6180339887498949  # steps of this share of the rows fall in with no cycle in them


@inline
def cell(rows: Array, place: int, column: int) -> float:
    """Return one number of the answer in a place of the ring."""
    return float(rows[place // BLOCK, column, place % BLOCK])


@inline
def scattered(place: int, count: int) -> int:
    """Return a number below `count`. Those for the places from 0 on are evenly spaced."""
    turns = place * GOLDEN
    return int((turns - int(turns)) * count)


@helper
def first_in_use(head: Record, rows: Array, dim: int, oldest: int) -> int:
    """Return the first row from `oldest` on that is not before the start; at most the last."""
    last = head.rows - 1
    while oldest < last:
        middle = (oldest + last) // 2
        if cell(rows, middle % head.memory, dim + TIME) < head.start:
            oldest = middle + 1
        else:
            last = middle
    return oldest


@inline
def is_set_aside(head: Record, time: float) -> bool:
    """Tell whether the answer at a time lies in a stretch that is set aside."""
    found = False
    for stretch in range(head.stretches):
        found |= head.set_aside[stretch, 0] <= time < head.set_aside[stretch, 1]
    return found


@helper
def answers_in_use(head: Record, time: float) -> float:
    """Return how many of the answers before a time count, whether or not they are remembered."""
    total = time - head.start
    for stretch in head.set_aside[: head.stretches]:
        total -= max(min(stretch[1], time) - max(stretch[0], head.start), 0.0)
    return float(max(total, 0.0))


@helper
def set_aside(head: Record, start: float, stop: float) -> None:
    """Add a stretch after the others. If they are too many, the two that lie nearest merge."""
    stretches = head.set_aside
    if head.stretches == STRETCHES:
        best = 1
        for place in range(2, STRETCHES):
            between = stretches[place, 0] - stretches[place - 1, 1]
            if between < stretches[best, 0] - stretches[best - 1, 1]:
                best = place
        stretches[best, 0] = stretches[best - 1, 0]
        for place in range(best, STRETCHES):
            stretches[place - 1, 0] = stretches[place, 0]
            stretches[place - 1, 1] = stretches[place, 1]
        head.stretches -= 1
    stretches[head.stretches, 0] = start
    stretches[head.stretches, 1] = stop
    head.stretches += 1
