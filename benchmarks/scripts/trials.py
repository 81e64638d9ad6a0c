"""The markets on which `ThompsonPricer`'s constants are tuned, and its parts are judged.

A run's loss is the share of the best profit that it misses. The seeds start at `FIRST_SEED`, and no
result in the manual but the ablation uses them.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

import deepc_fast as df
from deepc_fast.kernels.thompson._constants import UNITS, Tuning

from ..suites.cases import SMALL
from . import live, real_tables, regret, shops

FIRST_SEED = 1_000_000
_BEYOND_HINDSIGHT = 1.05  # a real table has no oracle, and a pricer can beat the best linear rule
named, PAPER = df.Market.named, regret.PAPER


class Trial(NamedTuple):
    losses: Callable  # (the pricer's class, runs, seed) -> a loss for each run
    runs: int  # in a round: fewer where a run is slow
    weight: float = 1  # in the tuning


def on(make, runs, horizon=10_000, pricer=None, **options):
    """A trial on the market that `make()` returns."""
    make = cache(make)

    def losses(kind, runs, seed):
        market = make()
        policy = kind(market.dim, price_bounds=market.price_bounds, **pricer or {})
        length = 200 if SMALL else horizon
        found = df.simulate(policy, market, runs, horizon=length, seed=seed, workers=1, **options)
        if market.season:
            return 1 - found.profit / found.oracle_profit
        return found.expected_regret / found.oracle_profit

    return Trial(losses, runs)


def on_named(name, runs, horizon=10_000, **options):
    return on(lambda: named(name), runs, horizon, **options)


def on_jump(name, runs, **change):
    return on(lambda: named(name).jumping(at=5000, **change), runs)


def after_the_cap(kind, runs, seed):
    """At first everybody would pay far more than the highest price."""
    market, found = named("lognormal"), []
    for run in range(runs):
        policy = kind(2, price_bounds=(0.01, 20), seed=seed * 1000 + run)
        contexts, valuations = market.customers(200 if SMALL else 5000, seed=seed, replication=run)
        df.replay(policy, contexts[:1000], 1e4 * valuations[:1000])
        best = market.oracle_prices(contexts)
        found.append(
            1 - df.replay(policy, contexts, valuations).revenue / (best @ (best <= valuations))
        )
    return found


def on_table(name, runs):
    load = cache(lambda: real_tables.load(name))
    return Trial(lambda *how: _BEYOND_HINDSIGHT - load().shares(*how), runs)


_OF_UNITS = {"pricer": {"answers": "units"}}
TRIALS = {
    name: on(lambda name=name: regret.MARKETS[name], runs)
    for name, runs in zip(regret.MARKETS, (16, 4, 8, 16, 8, 8, 8, 8), strict=True)
}
TRIALS |= {name: on(lambda name=name: live.with_groups(name), 6) for name in list(live.GROUPS)[:2]}
TRIALS |= {name: on_named(name, 6) for name in ("log-linear", "hump", "raw-income", "hour-of-day")}
TRIALS |= {
    name: on_named(name, 6) for name in ("interaction", "two-spreads", "few-buy", "browsers")
}
TRIALS |= {name: on(make, 4) for name, make in shops.TUNED.items()}
TRIALS |= {name: on_named(name, 4) for name in ("ilpr", "fan", "bracale_cusp", "vape_switch")}
TRIALS |= {name: on_named(name, 3, 30_000) for name in ("cox_blocks", "cox_bells")}
TRIALS |= {name: on_named(name, 4) for name in ("sphere_cliff", "sphere_uniform", "storefront")}
TRIALS |= {
    "a long run": on_named("lognormal", 2, 100_000),
    "a long run, bimodal": on_named("bimodal", 1, 100_000),
    "one price": on(lambda: df.Market.paper(0, noise=[1.0]), 4),
    "no noise": on(lambda: df.Market.paper(2, noise=[1.0]), 4),
    "unit cost": on(lambda: PAPER, 6, pricer={"unit_cost": 0.5}),
    "late answers": on(lambda: PAPER, 6, delay=100),
    "late refusals": on_named("log-linear", 4, timeout=100),
    "catalogue": on_named("catalogue", 4, pricer=live.ROLES),
    "catalogue of browsers": on(lambda: live.with_products(200, 0.3), 2, pricer=live.ROLES),
    "drift": on(lambda: regret.DRIFTING, 4),
    "fall": on_jump("paper", 4, growth=0.4),
    "new theta": on_jump("paper", 4, theta=[-0.7, 0.7]),
    "rise, lognormal": on_jump("lognormal", 4, growth=2.5),
    "rise, browsers": on_jump("browsers", 4, growth=2.5),
    "rise, atoms": on(lambda: regret.MARKETS["three atoms"].jumping(at=5000, growth=2.5), 4),
    "rise, no noise": on(lambda: df.Market.paper(2, noise=[0.5]).jumping(at=5000, growth=2), 4),
    "fall from above the cap": Trial(after_the_cap, 4),
    "Computers": on_table("Computers", 2),
    "Housing": on_table("Housing", 8),
}
# The manual's headline markets count for more, and so do those where the margin is thin.
_WEIGHTS = dict.fromkeys(("paper, d = 2", "paper, d = 100", "bimodal"), 5) | {"cox_blocks": 12}
_WEIGHTS |= dict.fromkeys(("few-buy", "cox_bells", "rise, lognormal", "Housing"), 4)
TRIALS |= {name: TRIALS[name]._replace(weight=weight) for name, weight in _WEIGHTS.items()}
# Seasons are played from Python, and their profits are noisy, so they serve only the ablation.
_SEASONS = {name: on_named(name, 2, 2000) for name in ("short-seasons", "browsers-seasons")}
_SEASONS |= {
    name: on_named(name, 2, 280, **_OF_UNITS) for name in ("rising-lumpy", "flight", "bakery")
}
TRIALS |= {name: trial._replace(weight=0) for name, trial in _SEASONS.items()}


def play(task):
    """Return a trial's losses in one round, under some changes to the constants."""
    name, changes, number = task
    trial = TRIALS[name]
    binary = Tuning(**changes)
    tunings = {"binary": binary, "units": binary._replace(**UNITS)}
    kind = type("Tuned", (df.ThompsonPricer,), {"_tunings": tunings})
    return np.asarray(trial.losses(kind, 2 if SMALL else trial.runs, FIRST_SEED + number))
