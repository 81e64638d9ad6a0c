"""`make bench-fits`: do `fit`'s intervals hold the truth? Simulated logs, on fresh seeds."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import stats

from deepc_fast import tables

from ..suites.cases import SMALL, sizes
from .common import print_table

#: The noise of the log valuations, and the factor on the log price.
DEMANDS = [(stats.logistic, 1.5), (stats.logistic, 3), (stats.logistic, 7), (stats.norm, 4)]
LOGS = {60: 1200, 300: 600, 1500: 400, 5000: 300}  # by rows; each demand has a quarter of them


def trial(rows, number):
    """Tell whether the sensitivity's interval, and the gain's, hold the true value."""
    rng, (noise, factor) = np.random.default_rng([2026, rows, number]), DEMANDS[number % 4]
    frame = pd.DataFrame({"age": rng.normal(size=rows), "seats": rng.integers(1, 10, rows)})
    frame["region"] = rng.choice(list("abc"), rows)
    worth = 20 * np.exp(0.25 * frame.age + 0.04 * (frame.seats - 5) + 0.2 * (frame.region == "b"))
    prices = rng.lognormal(3, 0.4, rows).round(2)
    chances = noise.cdf(index := factor * np.log(worth / prices))
    with warnings.catch_warnings(action="ignore", category=tables.TableWarning):
        model = tables.fit(frame.assign(p=prices, y=rng.random(rows) < chances), "p", "y")
        quotes = tables.quote(model, frame).price
    truth = -factor * noise.pdf(index).sum() / (chances * (1 - chances)).sum()
    gain = (quotes * noise.cdf(factor * np.log(worth / quotes)) - prices * chances).mean()
    said = model.checks and model.checks["earnings"]
    held = said["low"] < gain < said["high"] if said else np.nan
    return abs(model.sensitivity - truth) < 2 * model.sensitivity_se, held


def row(rows):
    count = 2 if SMALL else LOGS[rows]
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(trial, [rows] * count, range(count), chunksize=20)), float)
    return f"{rows:,}", f"{count:,}", *(f"{share:.1%}" for share in np.nanmean(found, axis=0))


if __name__ == "__main__":
    header = "rows", "logs", "sensitivity within two s.e.", "gain within its 95% interval"
    print_table("How often an interval holds the truth", header, map(row, sizes(*LOGS)))
