"""The paper's four hot loops, each alone on a whole grid, for both suites to time over d and n.

These use the package's private kernels. On a commit that lacks them, `prepared` says so.
"""

import numba

import deepc_fast as df

from . import cases

try:
    from deepc_fast._compiler import backend
    from deepc_fast.kernels.deepc import (
        _checking,
        _elimination,
        _grid,
        _intervals,
        _statistics,
        _union,
    )
except ImportError:
    backend = None

DIMS, HORIZONS = cases.sizes(1, 2, 3, 4), cases.sizes(1000, 10_000, 100_000)
_CELL_VISITS = 10_000 if cases.SMALL else 5_000_000  # in one timing


@numba.njit
def intervals(state, contexts, prices):
    """Work out the customer's intervals, and draw from their union."""
    grid = state.grid
    for t in range(len(contexts)):
        prices[t] = _union.draw(grid, state.stream, contexts[t], _grid.layout_of(grid))
    return prices.sum()


@numba.njit
def checking(state, contexts, prices):
    """Find every cell that a price checks."""
    grid, found = state.grid, 0
    layout = _grid.layout_of(grid)
    for t in range(len(contexts)):
        bases = _intervals.set_context(grid, contexts[t], layout[0])
        window = _intervals.log_price_window(prices[t], bases)
        for block in range(layout[1]):
            found += _checking.find_hits(grid, block, window, layout)
    return found


@numba.njit
def statistics(state, contexts, prices):
    """Update every cell."""
    for t in range(len(contexts)):
        for block in range(state.grid.head[0].blocks):
            _statistics.update_statistics(state.grid, block, prices[t])
    return state.grid.checks.sum()


@numba.njit
def elimination(state, contexts, prices):
    """Work out every cell's bounds, and compare them."""
    for _ in range(len(contexts)):
        for block in range(state.grid.head[0].blocks):
            state.grid.blocks[block].stale = 1
        _elimination.eliminate_cells(state.grid)
    return state.grid.head[0].active


LOOPS = {loop.__name__: loop for loop in (intervals, checking, statistics, elimination)}


def prepared(name, dim, horizon):
    """Return a compiled call of one loop, and the number of customers that it serves."""
    if backend is None:
        raise NotImplementedError  # asv's way to skip
    backend.activated()
    policy = df.DeepC(horizon, dim, gamma=1e9, seed=0)  # which never eliminates
    count = max(min(_CELL_VISITS // len(policy.active_cells), cases.HORIZON), 5)
    contexts = df.Market.paper(dim).customers(count).contexts
    arguments = policy.state, contexts, policy.price_batch(contexts)
    LOOPS[name](*arguments)
    return lambda: LOOPS[name](*arguments), count
