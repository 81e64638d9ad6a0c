"""`make bench-beyond`: `ThompsonPricer` with its defaults, where the paper's model is wrong."""

import sys

import numpy as np

import deepc_fast as df
from deepc_fast.markets._literature import LITERATURE
from deepc_fast.markets._shops import SHOPS

from ..suites.cases import SMALL
from .common import print_table
from .regret import SEED
from .shops import HELD_OUT


def run(market, horizon, runs, bounds=None, **options):
    policy = df.ThompsonPricer(market.dim, price_bounds=bounds or market.price_bounds)
    horizon, runs = (200, 2) if SMALL else (horizon, runs)
    return df.simulate(policy, market, runs, horizon=horizon, seed=SEED, **options)


def shares(result):
    return 1 - result.expected_regret / result.oracle_profit.mean()


def shop_row(name, market):
    short, long = shares(run(market, 10_000, 100)), shares(run(market, 100_000, 20))
    return name, f"{short.mean():.3f}", f"{short.min():.3f}", f"{long.mean():.3f}"


def named_row(name):
    """The league has the mean at n = 10,000."""
    _, _, worst, long = shop_row(name, df.Market.named(name))
    return f"`{name}`", worst, long


def unseen_row(name):
    market = HELD_OUT[name]()
    fixed = df.Study("fixed", market, replications=2 if SMALL else 20).run().table[0]
    return *shop_row(name, market), f"{fixed['oracle_share']:.2f}"


def paper_row(name):
    market, horizon = df.Market.named(name), LITERATURE[name].horizon
    usual, long = run(market, horizon, 40).summary(), run(market, 10 * horizon, 10).summary()
    return f"`{name}`", f"{np.log10(long['expected_mean'] / usual['expected_mean']):.2f}"


def bounds_row(name, *bounds):
    market = df.Market.named(name)
    horizon = LITERATURE[name].horizon if name in LITERATURE else 10_000
    regrets = (run(market, horizon, 30, pair).expected_regret.mean() for pair in bounds)
    return f"`{name}`", *(f"{r:,.0f} at {pair}" for r, pair in zip(regrets, bounds, strict=True))


def after_jump(name, factor):
    """Return the share of the oracle's revenue in the 5,000 customers after a jump."""
    market = df.Market.named(name).jumping(at=5000, growth=factor)
    result, before = run(market, 10_000, 40, checkpoints=2), run(market, 5000, 40)
    lost = result.expected_regret - result.expected_regret_curve[:, 0]
    return f"{1 - lost.mean() / ((result.oracle_profit - before.oracle_profit).mean() or 1):.2f}"


def main(parts):
    header = "shop", "n = 10,000", "worst run", "n = 100,000", "best fixed price"
    if "shops" in parts:
        print_table("Never tuned on", header, map(unseen_row, HELD_OUT))
        print_table("Named shops", ("shop", *header[2:4]), map(named_row, SHOPS))
    if "papers" in parts:
        header = "market", "exponent from n to 10 n"
        print_table("Later papers", header, map(paper_row, LITERATURE))
        pairs = [("sphere_uniform", (0.2, 2), (0.002, 2)), ("log-linear", (0.1, 10), (1e-6, 1e6))]
        print_table("Bounds", ("market", "tight", "wide"), (bounds_row(*pair) for pair in pairs))
    if "jumps" in parts:
        factors = 0.05, 0.4, 0.8, 1.25, 2.5, 20
        names = "paper", "log-linear", "hump", "bimodal", "browsers", "storefront"
        rows = ((f"`{name}`", *(after_jump(name, factor) for factor in factors)) for name in names)
        print_table("Jumps", ("valuations multiplied by", *map(str, factors)), rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["shops", "papers", "jumps"])
