"""`make bench-regret`: expected regret of ThompsonPricer and its rivals.

With a folder as its argument it also draws regret against n there.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import deepc_fast as df
from deepc_fast.markets._seam import MarketSpec
from deepc_fast.simulation._design import set_up

from ..suites.cases import HORIZON, SMALL
from .common import print_table

SEED = 20_191  # not one that ThompsonPricer's constants were chosen on
PAPER = df.Market.paper(2)
MARKETS = {
    "paper, d = 2": PAPER,
    "paper, d = 100": df.Market.paper(100),
    "narrow log-normal": df.Market.named("lognormal", 2),
    "bimodal": df.Market.named("bimodal", 2),
    "exponential": df.Market.paper(2, noise=stats.expon(scale=0.5)),
    "Pareto, index 2.5": df.Market.paper(2, noise=stats.pareto(2.5, scale=0.4)),
    "three atoms": df.Market.paper(2, noise=[0.3, 0.5, 0.9]),
    "a fifth pay six times more": df.Market.paper(
        2, noise=[(0.8, stats.norm(0.3, 0.03)), (0.2, stats.norm(1.8, 0.1))]
    ),
}
IN_LEAGUE = "paper, d = 2", "narrow log-normal", "bimodal"  # which has their mean regret
DRIFTING = PAPER.drifting(over=HORIZON, theta=[-0.5, 0.7], growth=3)
RIVALS = df.RMLP, df.ContextFreeUCB, df.FixedPrice


def run(kind, market, arguments=None, horizon=HORIZON, runs=400, **options):
    runs = 2 if SMALL else runs // (1 if market.dim < 10 else 4)
    policy = set_up(kind, MarketSpec(market, horizon), arguments or {}).policy
    return df.simulate(policy, market, runs, horizon=horizon, seed=SEED, **options)


def mean(result):
    return "{expected_mean:,.0f} ({expected_se:.0f})".format(**result.summary())


def market_row(name):
    ours = run(df.ThompsonPricer, MARKETS[name])
    rivals = (
        f"{run(kind, MARKETS[name], runs=100).expected_regret.mean():,.0f}" for kind in RIVALS
    )
    return name, mean(ours), f"{np.quantile(ours.expected_regret, 0.98):,.0f}", *rivals


def tail_row(name):
    return name, f"{np.quantile(run(df.ThompsonPricer, MARKETS[name]).expected_regret, 0.98):,.0f}"


def option_rows():
    yield "answers 100 customers late", mean(run(df.ThompsonPricer, PAPER, delay=100))
    yield "`unit_cost=0.5`", mean(run(df.ThompsonPricer, PAPER, {"unit_cost": 0.5}))
    for life in (None, 300):
        result = run(df.ThompsonPricer, DRIFTING, {"half_life": life}, runs=40)
        yield f"drifting, `half_life={life}`", mean(result)


def growth_rows(folder):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    marks = np.geomspace(*((100, HORIZON) if SMALL else (10**3, 10**6)), 13).round().astype(int)
    for name in IN_LEAGUE:
        result = run(df.ThompsonPricer, MARKETS[name], None, marks[-1], 30, checkpoints=marks)
        curve = result.expected_regret_curve.mean(axis=0)
        slope = np.polyfit(np.log(marks), np.log(curve), 1)[0]
        axes.loglog(marks, curve, "o-", markersize=3, label=f"{name}: exponent {slope:.2f}")
        yield name, *(f"{value:,.0f}" for value in curve[::4]), f"{slope:.2f}"
    axes.loglog(marks, 2 * np.sqrt(marks), ":", color="grey", label="sqrt(n)")
    axes.set(xlabel="customers, n", ylabel="ThompsonPricer's mean expected regret")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    if folder:
        figure.savefig(Path(folder, "thompson-growth.png"), dpi=110)


def main(folder=None):
    header = "market", "ThompsonPricer (s.e.)", "its 98th", *(kind.__name__ for kind in RIVALS)
    print_table("Markets", header, (market_row(name) for name in MARKETS if name not in IN_LEAGUE))
    print_table("Bad runs", ("market", "98th percentile"), map(tail_row, IN_LEAGUE))
    print_table("Options", ("on the paper's d = 2 market", "regret (s.e.)"), option_rows())
    header = "market", "n = 1,000", "10,000", "100,000", "1,000,000", "exponent"
    print_table("Growth", header, growth_rows(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
