"""`make bench-simulator`: the cost of each market, of a user's policy, and of a grid of gammas."""

import inspect
import zlib
from types import FunctionType

import numpy as np

import deepc_fast as df
from deepc_fast.markets._seam import MARKETS
from deepc_fast.markets._shops import SHOPS
from examples import own_policy

from ..suites.cases import HORIZON
from .common import print_table, side_by_side


def market_row(label, markets, runs=20, **options):
    """The cost of a customer, as a multiple of her cost in the paper's market."""

    def on(market, runs, **options):
        policy = df.FixedPrice(market.dim, price=0.5)
        return lambda: df.simulate(policy, market, runs, horizon=HORIZON, workers=1, **options)

    paper, *others = side_by_side(
        on(df.Market.paper(2), 20), *(on(market, runs, **options) for market in markets)
    )
    ratios = np.array(others) / runs / (paper / 20)
    ends = (f"{float(f'{end:.2g}'):,g}" for end in (ratios.min(), ratios.max()))
    return label, " to ".join(dict.fromkeys(ends))


def market_rows():
    def named(names):
        return [df.Market.named(name) for name in names]

    paper, others = ["paper"], ["appendix", "lognormal", "bimodal"]
    later = MARKETS.keys() - {*paper, *others, *SHOPS, "catalogue"}
    yield market_row("`paper`, with a unit cost", named(paper), unit_cost=0.3)
    yield market_row("`appendix`, `lognormal`, `bimodal`", named(others))
    yield market_row("the named shops, and `catalogue`", named([*SHOPS, "catalogue"]))
    yield market_row("the later papers' markets", named(later))

    def chance(X, prices):
        return 1 / (1 + (prices * np.exp(-X[:, 0])) ** 4)

    def draw(rng, X):
        return rng.lognormal(X[:, 0], 0.4)

    bounds = {"price_bounds": (0.01, 50)}
    curve = df.Market.from_demand(1, buy_probability=chance, **bounds)
    yield market_row("`from_demand`", [curve], 1)
    drawn = df.Market.from_valuations(1, valuations=draw, **bounds)
    yield market_row("`from_valuations`, a sampler alone", [drawn], 1)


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
    print_table("Markets, with FixedPrice", ("market", "time over the paper's"), market_rows())
    header = "a user's steps over the same built in", "replay", "simulate"
    print_table("Your own policy", header, map(own_policy_row, (2, 100)))
    print_table("A study", ("policy", "one gamma, s", "ten gammas, s", "ratio"), [gammas_row()])
