"""`make bench-simulator`: the cost of each market, of a user's policy, and of a grid of gammas."""

import inspect
import zlib
from types import FunctionType

import numpy as np

import deepc_fast as df
from deepc_fast.markets._seam import MARKETS
from examples import own_policy

from ..suites.cases import HORIZON, SMALL, seconds
from .common import print_table

ROUNDS = 1 if SMALL else 9


def side_by_side(*works):
    """Return the least time of each, taking them in turn so that all meet the same machine."""
    for work in works:
        work()
    return np.min([[seconds(work) for work in works] for _ in range(ROUNDS)], axis=0)


def market_row(label, market, runs=20, **options):
    def on(market, policy, **options):
        return lambda: df.simulate(policy, market, runs, horizon=HORIZON, workers=1, **options)

    paper, works = df.Market.paper(2), []
    sparse = df.SparseDeepC(HORIZON, 2, sparsity=2)
    for where, given in ((paper, {}), (market, options)):
        works.append(on(where, df.FixedPrice(where.dim, price=0.5), **given))
    if market.dim == 2:
        works += [on(paper, sparse), on(market, sparse, **options)]
    times = side_by_side(*works) / (runs * HORIZON) * 1e9
    with_sparse = f"{times[3] / times[2]:.2f}" if market.dim == 2 else ""
    return label, market.dim, f"{times[1]:,.0f}", f"{times[1] / times[0]:.1f}", with_sparse


def market_rows():
    for name in MARKETS:
        yield market_row(f"`{name}`", df.Market.named(name))
    yield market_row("`paper`, with a unit cost", df.Market.named("paper"), unit_cost=0.3)
    yield market_row("`bimodal`, with a unit cost", df.Market.named("bimodal"), unit_cost=0.3)

    def chance(X, prices):
        return 1 / (1 + (prices * np.exp(-X[:, 0])) ** 4)

    def draw(rng, X):
        return rng.lognormal(X[:, 0], 0.4)

    bounds = {"price_bounds": (0.01, 50)}
    yield market_row("`from_demand`", df.Market.from_demand(1, buy_probability=chance, **bounds), 1)
    drawn = df.Market.from_valuations(1, valuations=draw, **bounds)
    yield market_row("`from_valuations`, a sampler alone", drawn, 1)


def own_policy_row(dim):
    class BuiltIn(df.Policy):
        """The example's steps, compiled as the package's own are."""

        # The cache knows a state by its name, so this one changes when the example does.
        name = f"Nudge{zlib.crc32(inspect.getsource(own_policy).encode())}"
        State = globals().setdefault(name, type(name, (own_policy.State,), {}))
        steps = tuple(
            FunctionType(step.py_func.__code__, vars(own_policy))
            for step in (own_policy.post, own_policy.learn)
        )
        steps[0].__module__ = steps[1].__module__ = df.kernels.__name__

        def __init__(self, dim):
            super().__init__(self.State(*own_policy.Nudge(dim).state), self.steps, {})

    market, policies = df.Market.paper(dim), (BuiltIn(dim), own_policy.Nudge(dim))
    customers = market.customers(HORIZON)
    replays = side_by_side(*(lambda p=p: df.replay(p, *customers) for p in policies))
    runs = side_by_side(
        *(lambda p=p: df.simulate(p, market, 20, horizon=HORIZON, workers=1) for p in policies)
    )
    return f"d = {dim}", f"{replays[1] / replays[0]:.2f}", f"{runs[1] / runs[0]:.2f}"


def gammas_row():
    def study(gammas):
        policy, market = {"name": "sparse", "gamma": gammas}, {"name": "paper", "dim": 100}
        plan = df.Study(policy, market, horizons=HORIZON, replications=30, fresh_replications=0)
        return lambda: plan.run(workers=1)

    one, ten = side_by_side(study([7]), study([0.5, 1, 1.5, 2.2, 3, 4.5, 7, 10, 15, 20]))
    return "SparseDeepC, d = 100", f"{one:.2f}", f"{ten:.2f}", f"{ten / one:.1f}"


if __name__ == "__main__":
    header = "market", "d", "ns a customer", "over the paper's", "the same with SparseDeepC"
    print_table("Markets, with FixedPrice", header, market_rows())
    header = "a user's steps over the same built in", "replay", "simulate"
    print_table("Your own policy", header, map(own_policy_row, (2, 100)))
    print_table("A study", ("policy", "one gamma, s", "ten gammas, s", "ratio"), [gammas_row()])
