"""The most that a season can earn in expectation: `Season`'s planner, given the true demand."""

import numpy as np

from .._arrays import Array
from .._compiler import bound
from ..kernels.numerics._counts import EXACT
from ..kernels.season._plan import MAX_UNIT_LOTS, induct, new_plan, season_value, stage_of
from ..kernels.season._strata import stratify
from ._arrivals import Arrivals, Parts, SeasonRules
from ._demand import Curves

_SEED = 2**101  # of the contexts that stand for all; no simulation is likely to use it
_MAX_CONTEXTS, _MAX_SEASONS = 200_000, 400
_MAX_STAGES, _MAX_LOTS, _PRICES = 1024, 1024, 301
_TYPES = 128, 2048  # where a period has many customers, or one
_PRECISION = 8


def _sample(parts: Parts, periods: int) -> tuple[list[Curves], Array]:
    """Return batches of demand curves, and the period of each curve; 0 if that does not matter."""
    count = max(min(10**7 // (parts.dim + 1), _MAX_CONTEXTS), 2 * _MAX_STAGES)
    alike = parts.source.stationary and not (len(parts.timeline.growths) or parts.order)
    horizon = count if alike else periods
    stride = 1 if parts.order else horizon // count | 1
    source, each = Arrivals(parts, _SEED, horizon, stride), -(-horizon // stride)
    seasons, batches = min(-(-count // each), _MAX_SEASONS), []
    for season in range(seasons):
        source.restart(season)
        for start in range(0, each, source.batch):
            source.draw(np.empty((min(source.batch, each - start), parts.dim)), None)
            batches.append(source.curves)
    return batches, np.tile(np.arange(each, dtype=np.int64) * (0 if alike else stride), seasons)


def _prices(rules: SeasonRules, bounds: tuple[float, float]) -> Array:
    if rules.choices:
        return np.array(rules.choices)
    low, high = bounds
    return (np.geomspace if 0 < 10 * low < high else np.linspace)(low, high, _PRICES)


def optimum(parts: Parts, rules: SeasonRules, cost: float, salvage: float) -> float:
    """Return a season's expected profit under the best policy that knows the demand."""
    batches, periods = _sample(parts, rules.periods)
    prices, units = _prices(rules, parts.demand.price_bounds), rules.visitors is not None
    probes = np.quantile(prices, np.linspace(0, 1, 9))
    revenues = np.concatenate(
        [sum(p * curves.chances(np.full(curves.count, p)) for p in probes) for curves in batches]
    )
    order, types = np.empty((2, len(revenues)), np.int64)
    examples = np.empty(_TYPES[not units], np.int64)
    count = stratify(revenues, order, types, examples)

    stages = min(rules.periods, _MAX_STAGES) if periods.any() else 1
    lots = min(rules.stock, MAX_UNIT_LOTS if units else _MAX_LOTS)
    plan = new_plan(rules.periods, salvage, units, (stages, count, len(prices), lots), _PRECISION)
    head = plan.head[0]
    head.stages, head.types, head.prices = stages, count, len(prices)
    head.dispersion = EXACT if rules.dispersion is None else rules.dispersion
    np.add.at(plan.weights, (stage_of(periods, rules.periods, stages), types), 1)  # type: ignore[arg-type]
    plan.weights[:] /= plan.weights.sum(axis=1, keepdims=True)
    plan.margins[:] = prices - cost
    starts = np.cumsum([0, *(curves.count for curves in batches)])
    for kind, example in enumerate(examples[:count]):
        batch = starts.searchsorted(example, "right") - 1
        rows = np.full(len(prices), example - starts[batch])
        plan.means[kind] = (rules.visitors or 1) * batches[batch].chances(prices, rows)
    bound(induct, plan)(rules.stock, 0)
    return season_value(plan, rules.stock)
