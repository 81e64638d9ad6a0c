"""Draw four of the manual's pictures: `python -m benchmarks.scripts.figures docs/images`."""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import deepc_fast as df
from deepc_fast import plots
from deepc_fast.markets._seam import best_fixed_price

from ..suites.cases import CASES, GRIDS, HORIZON, SMALL, WIDE, Case, sizes, throughput, warm_up


def draw_throughput(folder):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    by_dim, by_horizon = figure.subplots(1, 2, sharey=True)
    for policy in (*GRIDS, *WIDE):
        warm_up(Case(policy, 1))
        dims = sizes(1, 2, 3, 4, 5) if policy in GRIDS else sizes(1, 2, 10, 100, 1000)
        dims = [dim for dim in dims if Case(policy, dim).is_practical()]
        by_dim.loglog(dims, [throughput(Case(policy, dim)) for dim in dims], "o-", label=policy)
        horizons = sizes(10**3, 10**4, 10**5, 10**6)
        by_horizon.loglog(horizons, [throughput(Case(policy, 2, n)) for n in horizons], "o-")
    by_dim.set(xlabel="features, d (n = 10,000)", ylabel="customers a second in replay")
    by_horizon.set(xlabel="horizon, n (d = 2)")
    figure.legend(loc="outside right center", frameon=False)
    for axes in (by_dim, by_horizon):
        axes.grid(alpha=0.3)
    figure.savefig(Path(folder, "throughput.png"), dpi=110)


def draw_regret_curves(folder):
    market, runs = df.Market.paper(), 2 if SMALL else 400
    results = {
        case.policy: df.simulate(case.make(), market, runs, horizon=HORIZON)
        for case in CASES
        if case.dim == 2
    }
    plots.regret_curves(results).figure.savefig(Path(folder, "regret-curves.png"), dpi=110)


def draw_problem(folder):
    """One feature, which raises valuations: what the seller cannot see, and what she can."""
    from matplotlib.figure import Figure

    market = df.Market([0.45], noise=stats.lognorm(0.25), scale=30)
    (contexts, worth), line = market.customers(400), np.linspace(-2.5, 2.5, 60)[:, None]
    pricer = df.ThompsonPricer(1, price_bounds=(1, 300), seed=0)
    run, feature = df.replay(pricer, contexts, worth), contexts[:, 0]
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    hidden, seen = figure.subplots(1, 2, sharex=True, sharey=True)
    hidden.plot(feature, worth, ".", color="0.65", label="the most that a customer would pay")
    hidden.axhline(best_fixed_price(worth)[0], color="C1", label="the best fixed price")
    seen.plot(feature[run.sold], run.prices[run.sold], ".", color="C0", label="she bought")
    seen.plot(feature[~run.sold], run.prices[~run.sold], "x", color="C3", ms=4, label="she refused")
    for axes, title in (hidden, "What the seller cannot see"), (seen, "What the seller sees"):
        axes.plot(line, market.oracle_prices(line), "k--", lw=1, label="the best price for her")
        axes.set(title=title, xlabel="a feature of the customer", xlim=(-2.5, 2.5), ylim=(0, 110))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper left")
    hidden.set(ylabel="price")
    figure.savefig(Path(folder, "problem.png"), dpi=110)


def _cell_states(policy, customer, answer):
    """Learn an answer. Return each cell's state: 0 eliminated, 1 active, 2 checked by it."""

    def checks():
        stats, counts = policy.cell_stats, np.full((10, 10), -1)
        counts[tuple(stats.cells.T)] = stats.checks
        return counts

    before = checks()
    policy.update(customer, *answer)
    after = checks()
    return np.where(after < 0, 0, np.where(after > before, 2, 1))


def draw_grid(folder):
    """DEEP-C with one feature, whose grid of z by theta can be seen whole."""
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    market, policy = df.Market([0.65]), df.DeepC(10_000, 1, gamma=0.5, seed=0)
    colours = {"eliminated": "white", "active": "#b9d4ea", "checked by this price": "#e8862e"}
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = dict(zip((1, 300, 1500, 6000), figure.subplots(1, 4, sharey=True), strict=True))
    for number, (x, worth) in enumerate(zip(*market.customers(max(panels)), strict=True), 1):
        price = policy.price(x)
        states = _cell_states(policy, x, (price, price <= worth))
        if axes := panels.get(number):
            edges, palette = np.linspace(0, 1, 11), ListedColormap(list(colours.values()))
            axes.pcolormesh(edges, edges, states.T, cmap=palette, vmin=0, vmax=2, ec="0.85", lw=0.4)
            (star,) = axes.plot(market.z_star, market.theta[0], "k*", ms=11, label="the truth")
            axes.set_title(f"customer {number:,}\nx = {x[0]:.1f}, price {price:.2f}", size=10)
            axes.set(xlabel="z", aspect="equal")
    panels[1].set(ylabel="theta")
    keys = [Patch(fc=colour, ec="0.7", label=name) for name, colour in colours.items()]
    figure.legend(handles=[*keys, star], loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(Path(folder, "grid.png"), dpi=110)


if __name__ == "__main__":
    for draw in draw_problem, draw_grid, draw_regret_curves, draw_throughput:
        draw(sys.argv[1])
