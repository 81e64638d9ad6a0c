"""A season's optimum by the textbook recursion, over every period, stock, price and demand."""

import numpy as np
from scipy import stats


def demand(mean, dispersion, stock):
    """Return the chance of each number of units from 0 to `stock`, the last being "or more"."""
    if dispersion == "one customer":
        below = np.r_[1 - mean, np.ones(stock)]
    elif dispersion is None:
        below = np.arange(stock + 1) >= np.floor(mean)
    elif dispersion == 0:
        below = stats.poisson.cdf(np.arange(stock + 1), mean)
    else:
        below = stats.nbinom.cdf(np.arange(stock + 1), 1 / dispersion, 1 / (1 + dispersion * mean))
    return np.diff(np.r_[0, below[:-1], 1])


def values(weights, margins, means, dispersion, stock, salvage):
    """Return V by period and stock. `weights` has each type's chance in each period."""
    table = [salvage * np.arange(stock + 1.0)]
    chances = [[demand(mean, dispersion, stock) for mean in row] for row in means]
    sold = np.minimum.outer(np.arange(stock + 1), np.arange(stock + 1))  # by stock and demand
    for period in weights[::-1]:
        later, now = table[0], np.zeros(stock + 1)
        kept = later[np.arange(stock + 1)[:, None] - sold]
        for weight, type_margins, type_chances in zip(period, margins, chances, strict=True):
            offers = zip(type_margins, type_chances, strict=True)
            now += weight * np.max([later, *((m * sold + kept) @ c for m, c in offers)], axis=0)
        table.insert(0, now)
    return np.array(table)
