"""`simulate`: many replications of one policy on one market, on threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array
from ..markets._seam import Market
from ..policies._seam import PolicyRunner, is_season, with_lag
from ._experiment import Experiment, ScoredPolicy
from ._results import SimulationResult, from_totals
from ._seasons import simulate_seasons

_MAX_TOTALS = 200_000_000  # replications times checkpoints: 8 GB of results


def _checkpoints(value: Any, horizon: int) -> Array:
    if np.ndim(value) == 0:
        count = min(_checks.integer("checkpoints", value, 1, 1_000_000), horizon)
        return np.array([horizon * mark // count for mark in range(1, count + 1)], np.int64)
    marks = [_checks.integer("checkpoints", mark, 1, horizon) for mark in value]
    return np.unique(np.array([*marks, horizon], np.int64))


def worker_count(workers: Any) -> int:
    """Check `workers`, which by default is the number of processors that we may use."""
    if workers is not None:
        return _checks.integer("workers", workers, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def simulate(
    policy: Any,
    market: Market,
    replications: int = 100,
    *,
    horizon: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    checkpoints: int | Sequence[int] = 50,
    delay: int = 0,
    timeout: int | None = None,
    unit_cost: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> SimulationResult:
    """Run copies of a policy on fresh customers, and measure their regret against the oracle.

    A replication depends on the seed and its own number alone. So policies meet the same customers,
    and neither `workers` nor the policy's own seed changes anything.

    On a market with limited stock, a run is whole seasons, on one thread. A `ThompsonPricer` or a
    `Season` is then run twice: with a plan, and ignoring the stock.

    Args:
        policy: The policy to copy, which is left as it was. In each copy, every `Policy` and every
            generator from NumPy or `random` that it holds is seeded afresh, and `reseed(seed)` is
            called if it has that method.
        market: Where the customers come from.
        replications: How many runs to make.
        horizon: The customers in a run; by default the policy's own horizon. With limited stock it
            is the periods, and by default those of the market's `seasons`.
        seed: Fixes the customers and the policy's random draws.
        workers: How many threads to use; by default one for each processor, or one for a policy
            that runs in Python.
        checkpoints: Where to read the regret curves: a number of even steps, or a list of the
            steps.
        delay: How many later customers are priced before an answer arrives.
        timeout: The same for refusals alone, as in `replay`. The policy may also be `OpenOffers`.
        unit_cost: What a sale costs, for the oracle and the profits; by default the market's
            cost, or else the policy's.
        progress: A function that is called now and then with the share of the work that is done. It
            runs in the calling thread.

    Returns:
        A `SimulationResult` with the totals and curves of each run. With limited stock it is a
        `SeasonResult`.

    Raises:
        ValueError: If an argument is out of its range, there is no horizon, or the policy cannot
            take the market's contexts.
        TypeError: If an argument has the wrong type.

    Examples:
        >>> from deepc_fast import DeepC, Market, simulate
        >>> result = simulate(DeepC(10_000, 2), Market.paper(), replications=50)
        >>> result.regret.shape
        (50,)
        >>> round(result.summary()["oracle_share"], 1)
        0.8
    """
    policy, lag = with_lag(policy, delay, timeout)
    runner = PolicyRunner(policy)
    if not isinstance(market, Market):
        raise TypeError(f"market must be a Market, not {type(market).__name__}")
    seed = _checks.integer("seed", seed, 0, 2**128)
    threads = worker_count(1 if workers is None and not runner.compiled else workers)
    if not (progress is None or callable(progress)):
        raise TypeError("progress must be a function of one number")
    progress = progress or (lambda done: None)
    if market.season:
        if lag.rows:
            raise ValueError("delay and timeout must be 0 on a market with limited stock")
        return simulate_seasons(policy, market, replications, horizon, seed, unit_cost, progress)
    if is_season(policy):
        raise ValueError("a Season needs a market with limited stock; see Market.with_stock")
    horizon = getattr(policy, "horizon", None) if horizon is None else horizon
    if horizon is None:
        raise ValueError("horizon is needed, since this policy has none of its own")
    marks = _checkpoints(checkpoints, _checks.integer("horizon", horizon, 1))
    replications = _checks.integer("replications", replications, 1, _MAX_TOTALS // len(marks))
    cost = runner.unit_cost if unit_cost is None else _checks.real("unit_cost", unit_cost, 0)
    experiment = Experiment([ScoredPolicy(runner.copy(), cost)], market, seed, marks, lag)
    totals = experiment.new_totals(replications)
    _run_on_threads(experiment, totals, min(threads, replications), progress)
    return from_totals(totals[:, 0], experiment.checkpoints)


def _run_on_threads(
    experiment: Experiment, totals: Array, threads: int, progress: Callable[[float], None]
) -> None:
    jobs = enumerate(totals)
    lock = threading.Lock()
    halt = threading.Event()
    served = [0] * threads
    total = len(totals) * experiment.horizon

    def take() -> Any:
        with lock:
            return next(jobs, None)

    def work(thread: int) -> None:
        for count in experiment.run(iter(take, None), halt):
            served[thread] += count

    with ThreadPoolExecutor(threads) as pool:
        try:
            running = {pool.submit(work, thread) for thread in range(threads)}
            while running:
                finished, running = wait(running, 0.1, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                progress(sum(served) / total)
        finally:
            halt.set()
