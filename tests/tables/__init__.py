"""A made-up shop, whose true demand is known."""

import numpy as np
import pandas as pd

REGIONS = {"north": 0.0, "süd": 0.3, "west": -0.2}


def shop(rows=300, seed=0):
    """Return the customers' columns, and what each would pay."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "size": rng.normal(2000, 500, rows).round(2),
            "region": rng.choice(list(REGIONS), rows, p=[0.5, 0.3, 0.2]),
            "member": rng.choice(["yes", "no"], rows),
            "day": np.datetime64("2024-01-01") + rng.integers(365, size=rows),
        }
    )
    index = frame["size"] / 2000 + frame.region.map(REGIONS) + 0.25 * (frame.member == "yes")
    return frame, (500 * np.exp(index + rng.normal(0, 0.2, rows))).round(2)


def sales(rows=300):
    frame, worth = shop(rows)
    return frame.assign(price=worth)


def offers(rows=4000, seed=0):
    frame, worth = shop(rows, seed)
    prices = np.random.default_rng(seed + 1000).lognormal(7.3, 0.6, rows).round(2)
    return frame.assign(price=prices, accepted=np.where(prices <= worth, "Y", "N"))


def deals(rows=400, seed=0):
    """Return a log with whole prices in the thousands, whose true sensitivity is -7."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"region": rng.choice(["north", "south", "west"], rows), "seats": rng.integers(1, 10, rows)}
    )
    worth = 1500 * np.exp(
        0.1 * frame.seats + frame.region.map({"north": 0, "south": -0.4, "west": 0.2})
    )
    prices = rng.lognormal(7.8, 0.45, rows).round().astype(int)
    return frame.assign(
        price=prices, sold=1 * (prices <= worth * np.exp(rng.logistic(size=rows) / 7))
    )


CUSTOMERS = pd.DataFrame({"region": ["north", "south", "west"], "seats": 5})
