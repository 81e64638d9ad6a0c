"""Tune and ablate `ThompsonPricer`'s constants, on seeds that its reported regret does not use.

    python -m benchmarks.scripts.tuning score     each trial's loss over its yardstick
    python -m benchmarks.scripts.tuning ablate    the same with each part switched off
    python -m benchmarks.scripts.tuning tune      CMA-ES from today's constants; prints new ones

A trial's loss is its regret, or the share of the best revenue that it misses. The score is the mean
of a convex function of loss over yardstick, so a trial that is behind counts for more.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

import deepc_fast as df
from deepc_fast.kernels.thompson._constants import Tuning
from deepc_fast.markets._seam import MARKETS

from ..suites.cases import SMALL
from . import live, real_tables, regret, shops
from .common import print_table

#: Tuning uses the seeds from here up. The docs use `regret.SEED`.
FIRST_SEED = 1_000_000


class Trial(NamedTuple):
    losses: Callable  # (the pricer's class, runs, seed) -> a loss for each run
    yardstick: float
    runs: float  # in one score; a fraction is a chance of one more


def on(market, horizon=10_000, cost=0, share=False, roles=None, **options):
    def losses(kind, runs, seed):
        policy = kind(market.dim, price_bounds=market.price_bounds, unit_cost=cost, **roles or {})
        horizon_now = 300 if SMALL else horizon
        found = df.simulate(
            policy, market, runs, horizon=horizon_now, seed=seed, workers=1, **options
        )
        return found.expected_regret / (found.oracle_profit if share else 1)

    return losses


def trials(paths):
    paper, named = regret.PAPER, df.Market.named
    found = {
        name: Trial(on(regret.MARKETS[name]), yardstick, runs)
        for name, yardstick, runs in zip(
            regret.MARKETS,
            (70, 105, 38, 197, 62, 155, 364, 500),
            (9, 1, 6, 3, 3, 2, 2, 1),
            strict=True,
        )
    }
    found["late answers"] = Trial(on(paper, delay=100), 92, 3)
    found["late refusals"] = Trial(on(named("log-linear"), share=True, timeout=100), 0.03, 1)
    found["catalogue"] = Trial(on(named("catalogue"), share=True, roles=live.ROLES), 0.06, 0.5)
    found["unit cost"] = Trial(on(paper, cost=0.5), 85, 3)
    found["drift"] = Trial(on(regret.DRIFTING), 350, 0.5)
    found["fall"] = Trial(on(paper.jumping(at=5000, growth=0.4), share=True), 0.05, 0.5)
    found["new theta"] = Trial(on(paper.jumping(at=5000, theta=[-0.7, 0.7]), share=True), 0.06, 0.5)
    for name, missed in {"lognormal": 0.05, "storefront": 0.25}.items():
        rise = named(name).jumping(at=5000, growth=2.5)
        found[f"rise, {name}"] = Trial(on(rise, share=True), missed, 0.5)
    hard = {"few-buy": 0.27, "browsers": 0.15, "storefront": 0.18, "threshold": 0.12}
    for name, missed in ({"log-linear": 0.013, "two-spreads": 0.035} | hard).items():
        found[name] = Trial(
            on(shops.TUNED.get(name, lambda n=name: named(n))(), share=True), missed, 1
        )
    for name in ("hump", "raw-income", "hour-of-day", "interaction", "step", "counts", "thirty"):
        found[name] = Trial(
            on(shops.TUNED.get(name, lambda n=name: named(n))(), share=True), 0.025, 0.4
        )
    later = {"cox_blocks": 2900, "cox_bells": 5800, "ilpr": 60, "fan": 400, "bracale_cusp": 195}
    for name, yardstick in (later | {"vape_switch": 48}).items():
        found[name] = Trial(on(named(name), MARKETS[name].horizon), yardstick, 0.7)
    found["vape_switch"] = found["vape_switch"]._replace(runs=2)
    found["sphere_cliff"] = Trial(on(named("sphere_cliff")), 300, 0.5)
    found["sphere_uniform"] = Trial(on(named("sphere_uniform")), 100, 0.3)
    for name, share in ({"Computers": 0.983, "Housing": 0.931} | paths).items():
        table = real_tables.load(name)
        runs = min(45_000 / table.valuations.size / (1 + table.contexts.shape[1] / 20), 12)
        found[name] = Trial(lambda *how, table=table: 1 - table.shares(*how), 1 - share, runs)
    return found


def ratios(tuning, all_trials, seed, effort=1.0):
    """Return each trial's losses over its yardstick."""
    kind, rng = (
        type("Tuned", (df.ThompsonPricer,), {"_tuning": tuning}),
        np.random.default_rng(seed),
    )
    counts = {name: int(t.runs * effort + rng.random()) for name, t in all_trials.items()}
    return {
        name: trial.losses(kind, counts[name], seed) / trial.yardstick
        for name, trial in all_trials.items()
        if counts[name]
    }


def score(found, all_trials):
    """Slopes of 0.3 below 0.7 of the yardstick, and of 1 above, cut off where a run has failed."""
    weights = [min(all_trials[name].runs, 6) ** 0.5 for name in found]
    means = np.array([np.minimum(losses, 4).mean() for losses in found.values()])
    return np.average(np.maximum(means, 0.49 + 0.3 * means), weights=weights)


#: Each part, and the constants that switch it off.
PARTS = {
    "interest": {"interest_mean": 20, "interest_sd": 1e-3, "interest_odds": 0, "browsing_odds": 0},
    "nonlinear terms": {"nonlinear_odds": 0, "next_nonlinear_odds": 0},
    "products": {"pair_odds": 0},
    "spread": {"spread_odds": 0},
    "odds": {"hazard_odds": 0},
    "Box-Cox power": {"additive_odds": 0},
    "trends": {"time_odds": 0},
    "change detector": {"alarm": 100},
    "search": {"search_sales": 0},
    "pseudo-observations": {"bound_weight": 0},
    "heavy tails of the curve's prior": {"flat_tail": 1e-3, "steep_tail": 1e-3},
    "correction for overfit": {"reml_weight": 0, "reml_growth": 0},
    "smoothing": {"smoothing_share": 0},
    "drawn curves": {"draw_share": 0},
    "optimism": {"optimism": 0},
    "more exploring at low valuations": {"max_exploration_weight": 1},
    "tests for a rise": {"rise_test_rate": 0, "rise_warning": 100},
    "probes": {"probe_rate": 0},
}
#: These set the speed or the rate of false alarms, which the score does not see.
FIXED = {"growth", "tolerance", "candidate_odds", "kept", "slack", "rise_test_rate"}
#: These serve products that change or differ in interest, which no trial has.
FIXED |= {"level_memory", "level_draw", "surprise", "surprise_memory", "surprise_forgets"}


def means(tuning, all_trials, effort):
    with ThreadPoolExecutor(2) as pool:
        halves = list(
            pool.map(lambda k: ratios(tuning, all_trials, FIRST_SEED + k, effort / 2), (0, 1))
        )
    return {n: np.concatenate([h.get(n, []) for h in halves]) for n in halves[0] | halves[1]}


def ablate(all_trials, effort):
    whole = means(Tuning(), all_trials, effort)
    yield "nothing", f"{score(whole, all_trials):.2f}", ""
    for part, off in list(PARTS.items())[: 1 if SMALL else None]:
        found = means(Tuning(**off), all_trials, effort)
        worse = sorted(((found[n].mean() / whole[n].mean(), n) for n in found), reverse=True)
        yield (
            part,
            f"{score(found, all_trials):.2f}",
            ", ".join(f"{n} {r:.1f} x" for r, n in worse[:2]),
        )


def tune(all_trials, generations, spread):
    with warnings.catch_warnings(action="ignore"):
        import cma

    start = Tuning()._asdict()
    names = [name for name in start if name not in FIXED]
    steps = np.array(
        [2.5 if name.endswith("odds") else 0.5 if name == "alarm" else 1 for name in names]
    )
    options = {"popsize": 4 if SMALL else 24, "CMA_diagonal": True, "seed": 1, "verbose": -9}
    search, path = cma.CMAEvolutionStrategy(np.zeros(len(names)), spread, options), []

    def tuning(point):
        moved = zip(names, np.exp(point * steps), strict=True)
        return Tuning(**start | {name: float(f"{start[name] * by:.3g}") for name, by in moved})

    for seed in range(FIRST_SEED + 2, FIRST_SEED + 2 + generations):
        points = search.ask()
        with ThreadPoolExecutor(2) as pool:
            found = list(pool.map(lambda p, s=seed: ratios(tuning(p), all_trials, s), points))
        # A small pull to the start keeps a constant that matters little from wandering.
        scores = [score(f, all_trials) + 0.004 * p @ p for f, p in zip(found, points, strict=True)]
        search.tell(points, scores)
        path.append(search.mean.copy())
        print(
            f"{np.mean(scores):.3f}",
            tuning(np.mean(path[-(len(path) // 3 + 1) :], axis=0)),
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["score", "ablate", "tune"])
    parser.add_argument(
        "--effort", type=float, default=2 if SMALL else 6, help="multiplies the runs"
    )
    parser.add_argument("--generations", type=int, default=1 if SMALL else 30)
    parser.add_argument("--spread", type=float, default=0.3, help="of the first steps, in logs")
    parser.add_argument("--table", nargs=2, action="append", default=[], metavar=("CSV", "SHARE"),
                        help="real prices to add, and the share to aim at")  # fmt: skip
    given = parser.parse_args()
    chosen = trials({path: float(share) for path, share in given.table})
    if given.task == "tune":
        tune(chosen, given.generations, given.spread)
    elif given.task == "ablate":
        print_table("Ablation", ("without", "score", "hurt most"), ablate(chosen, given.effort))
    else:
        found = means(Tuning(), chosen, given.effort)
        rows = ((name, f"{losses.mean():.2f}") for name, losses in found.items())
        print_table(f"Score {score(found, chosen):.3f}", ("trial", "loss / yardstick"), rows)
