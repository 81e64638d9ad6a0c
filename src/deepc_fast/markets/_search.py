"""The fallback oracle: a global search of each customer's profit, by branch and bound.

Where demand falls with the price, no price in [a, b] earns more than (b - cost) P(buy at a). An
interval is halved until that bound is within `_GAP` of the best profit found, so no kink, atom or
narrow peak can hide more than that. Every peak that is left is then polished.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

Chances = Callable[[Array, Array], Array]  # (rows, prices), pair by pair

_GAP = 2e-3  # the work grows as one over its square root
_START = np.linspace(0, 1, 33)  # half of the first prices are even in the log, half in the price
_MAX_HALVINGS = 48
_MAX_PEAKS = 16  # for one customer; on a flat stretch rounding makes thousands
_POLISH_STEPS = 36  # each halves the error in the price
_BLOCK = 256  # customers at a time, so that the intervals stay in the processor's cache


def initial_grid(low: Array, high: Array) -> Array:
    """Return a row of rising prices across each pair of limits."""
    low, high = low[:, None], high[:, None]
    start = np.maximum(low, 1e-9 * high)
    both = start * (high / start) ** _START[1:-1], low + (high - low) * _START[1:-1]
    return np.sort(np.hstack([low, *both, high]).clip(low, high), axis=1)


def search(chances: Chances, rows: Array, cost: Array, low: Array, high: Array) -> Array:
    """Return the best price for each of these rows, given a cost and limits for each."""
    prices = np.empty(len(rows))
    for start in range(0, len(rows), _BLOCK):
        part = slice(start, start + _BLOCK)

        def within(some: Array, offers: Array, rows: Array = rows[part]) -> Array:
            return chances(rows[some], offers)

        prices[part] = _search_block(within, cost[part], low[part], high[part])
    return prices


def _search_block(chances: Chances, cost: Array, low: Array, high: Array) -> Array:
    grid = initial_grid(low, high)
    all_rows = np.arange(len(cost))
    found = chances(all_rows.repeat(grid.shape[1]), grid.ravel()).reshape(grid.shape)
    profits = (grid - cost[:, None]) * found
    prices = grid[all_rows, profits.argmax(axis=1)]
    best = profits.max(axis=1)
    rows = all_rows.repeat(grid.shape[1] - 1)
    # A column for each interval, in order: its two ends, and the chances there.
    spans = np.array([grid[:, :-1], grid[:, 1:], found[:, :-1], found[:, 1:]]).reshape(4, -1)
    for _ in range(_MAX_HALVINGS):
        bound = (spans[1] - cost[rows]) * np.maximum(spans[2], spans[3])
        most = best[rows]
        halve = bound > most * (1 + _GAP)
        copies = ((bound >= most) & (bound > 0)).astype(np.intp) + halve
        lefts = (np.cumsum(copies) - 2)[halve]
        rows = rows.repeat(copies)
        spans = spans.repeat(copies, axis=1)
        if not len(lefts):
            break
        whose = rows[lefts]
        middles = (spans[0, lefts] + spans[1, lefts]) / 2
        spans[1, lefts] = spans[0, lefts + 1] = middles
        spans[3, lefts] = spans[2, lefts + 1] = there = chances(whose, middles)
        np.maximum.at(best, whose, (middles - cost[whose]) * there)
    if len(rows):
        rows, tops, earned, steps = _peaks(rows, spans, cost)
        _polish(chances, rows, tops, earned, steps, (cost[rows], low[rows], high[rows]))
        order = np.argsort(earned)
        prices[rows[order]] = tops[order]  # the last one written, the highest, stays
    return np.asarray(prices)


def _peaks(rows: Array, spans: Array, cost: Array) -> tuple[Array, Array, Array, Array]:
    """Return the row, price and profit of each local maximum, and the spacing around it."""
    ends = (spans[:2] - cost[rows]) * spans[2:]
    rises = ends[1] > ends[0]
    joined = (rows[1:] == rows[:-1]) & (spans[0, 1:] == spans[1, :-1])
    at_left = ~rises & np.r_[True, ~joined | rises[:-1]]
    found = np.flatnonzero(at_left | (rises & np.r_[~joined, True]))
    found = found[np.lexsort((-ends.max(axis=0)[found], rows[found]))]
    found = found[np.arange(len(found)) - np.searchsorted(rows[found], rows[found]) < _MAX_PEAKS]
    side = rises[found].astype(np.intp)
    widths = spans[1] - spans[0]
    return (
        rows[found],
        spans[side, found],
        ends[side, found],
        np.maximum(widths[found], widths[found - 1] * np.r_[False, joined][found]),
    )


def _polish(
    chances: Chances,
    rows: Array,
    prices: Array,
    profits: Array,
    steps: Array,
    terms: tuple[Array, Array, Array],
) -> None:
    """Move each price uphill in ever smaller steps. Unlike a line search, this ends on a cliff."""
    cost, low, high = terms
    both = np.r_[rows, rows]
    for _ in range(_POLISH_STEPS):
        steps = steps / 2
        candidates = np.clip([prices - steps, prices + steps], low, high)
        earned = (candidates - cost) * chances(both, candidates.ravel()).reshape(candidates.shape)
        for offers, gains in zip(candidates, earned, strict=True):
            np.copyto(prices, offers, where=gains > profits)
            np.maximum(profits, gains, out=profits)
