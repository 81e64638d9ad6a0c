"""Which contexts come in which period, and what a pricer expects each to buy.

A random sample of the periods is grouped into types by their expected sales. The season is cut into
stages, and cross-validation decides how far neighbouring stages share their contexts. A stage that
has never been reached is taken to be like the nearest one that has.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, record
from ..._compiler import helper, inline
from .._rules import Rules, rules_in, write_rules
from ..numerics._algebra import clip, zero
from ..numerics._random import new_stream, uniform
from ._plan import Plan, stage_of
from ._pricer import predict_sales
from ._strata import stratify

STAGES = 64  # parts of a season, whose contexts may differ
TYPES = 32
PRICES = 43  # for each type: enough that the best of them earns nearly what the best price does
_MAX_ROWS, _MIN_ROWS, _MAX_VALUES = 1024, 128, 2**17  # of the sample, which many features shrink
_SEASONS_KEPT = 4  # or samples' worth of periods: older contexts give way to new ones
#: The weights of a neighbouring stage's contexts that are tried, from nearly none to a stage's own.
_DECAYS = (1e-3, 0.1, 0.3, 0.6, 0.85, 0.95)
_EVIDENCE = 8.0  # twice the log likelihood ratio, from which the period is taken to matter
_COUNT, _SUM, _SQUARES, _NEAR_COUNT, _NEAR_SUM = range(5)


class Sample(NamedTuple):
    """A random sample of the periods so far, or a user's forecast."""

    head: Array  # rows (in use), seen (periods), is_forecast, menu (prices in use)
    stream: Array
    contexts: Array
    periods: Array
    rules: Array  # a table; its last row holds those of the last call
    menu: Array  # some of the last call's choices
    # Scratch.
    sales: Array
    numbers: Array  # by row: its place in order, and its type
    examples: Array  # by type, as are the next two
    members: Array
    type_rules: Array
    stages: Array  # by stage; the rows are named above


def new_sample(dim: int) -> Sample:
    """Start with no contexts."""
    rows = max(min(_MAX_VALUES // (dim + 1), _MAX_ROWS), _MIN_ROWS)
    return Sample(
        record(rows=0, seen=0, is_forecast=0, menu=0),
        new_stream(0),
        contexts=np.zeros((rows, dim)),
        periods=np.zeros(rows, np.int64),
        rules=np.zeros((rows + 1, len(Rules._fields))),
        menu=np.zeros(PRICES),
        sales=np.zeros(rows),
        numbers=np.zeros((2, rows), np.int64),
        examples=np.zeros(TYPES, np.int64),
        members=np.zeros(TYPES, np.int64),
        type_rules=np.zeros((TYPES, len(Rules._fields))),
        stages=np.zeros((5, STAGES)),
    )


def use_forecast(sample: Sample, contexts: Array) -> None:
    """Replace the sample by contexts that are given by scenario and period, or by some of them."""
    scenarios, periods = contexts.shape[:2]
    total, room = scenarios * periods, len(sample.periods)
    picks = np.arange(total)
    if total > room:  # one from each equal run of the periods, which falls in with no cycle
        picks = ((np.arange(room) + np.random.default_rng(0).random(room)) * total / room).astype(
            np.int64
        )
    when, scenario = np.divmod(picks, scenarios)
    sample.contexts[: len(picks)], sample.periods[: len(picks)] = contexts[scenario, when], when
    sample.head[0].rows, sample.head[0].is_forecast = len(picks), 1


@inline
def note_rules(sample: Sample, rules: Rules, choices: Array) -> None:
    """Keep a call's rules, and evenly spaced ones of its choices, to plan with."""
    write_rules(sample.rules, len(sample.periods), rules)
    sample.head[0].menu = count = min(len(choices), len(sample.menu))
    for place in range(count):
        sample.menu[place] = choices[place * (len(choices) - 1) // max(count - 1, 1)]


@inline
def write_row(sample: Sample, row: int, x: Array, period: int) -> None:
    """Put a period in the sample, with the rules of the last call."""
    for axis in range(len(x)):
        value = 1.0 * x[axis]
        sample.contexts[row, axis] = value if math.isnan(value) else clip(value, -1e100, 1e100)
    for column in range(sample.rules.shape[1]):
        sample.rules[row, column] = sample.rules[-1, column]
    sample.periods[row] = period


@inline
def observe(sample: Sample, x: Array, period: int, periods: int) -> None:
    """Offer the sample a period, as in reservoir sampling."""
    head, room = sample.head[0], len(sample.periods)
    head.seen += 1
    if head.is_forecast:
        return
    row = head.rows
    if row == room:
        row = int(uniform(sample.stream) * min(head.seen, _SEASONS_KEPT * max(periods, room)))
    if row < room:
        write_row(sample, row, x, period)
        head.rows = max(head.rows, row + 1)


@helper
def _smooth(values: Array, decay: float, out: Array) -> None:
    """Write the sum of the values at each stage, weighted by `decay` to the power of distance."""
    before = after = 0.0
    for stage in range(len(values)):
        out[stage] = before = values[stage] + decay * before
    for stage in range(len(values) - 1, -1, -1):
        out[stage] += after
        after = decay * (after + values[stage])


@helper
def _prediction_error(stages: Array, count: int, decay: float) -> float:
    """Return the squared error of predicting each row's type from the others near its stage."""
    _smooth(stages[_COUNT, :count], decay, stages[_NEAR_COUNT])
    _smooth(stages[_SUM, :count], decay, stages[_NEAR_SUM])
    error = 1e-9
    for stage in range(count):
        rows, near = stages[_COUNT, stage], stages[_NEAR_COUNT, stage]
        if rows:
            mean = stages[_NEAR_SUM, stage] / near
            squares = stages[_SQUARES, stage] - 2 * mean * stages[_SUM, stage] + rows * mean * mean
            error += max(squares, 0.0) * (near / max(near - 1, 1e-6)) ** 2
    return error


@helper
def _choose_decay(sample: Sample, rows: int, periods: int, count: int) -> float:
    """Return how far neighbouring stages stand in for each other, by cross-validation."""
    stages = sample.stages
    for part in range(len(stages)):
        zero(stages[part])
    for row in range(rows):
        stage, kind = stage_of(sample.periods[row], periods, count), sample.numbers[1, row]
        stages[_COUNT, stage] += 1
        stages[_SUM, stage] += kind
        stages[_SQUARES, stage] += kind * kind
    best, least = 1.0, _prediction_error(stages, count, 1.0) * math.exp(-_EVIDENCE / rows)
    for decay in _DECAYS:
        error = _prediction_error(stages, count, decay)
        if error < least:
            best, least = decay, error
    return best


@helper
def _weigh_types(sample: Sample, rows: int, plan: Plan) -> None:
    """Write each type's chance in each stage. A stage not yet seen is like the nearest that is."""
    head, stages, weights = plan.head[0], sample.stages, plan.weights
    count = min(head.periods, STAGES)
    is_forecast = sample.head[0].is_forecast
    decay = _DECAYS[0] if is_forecast else _choose_decay(sample, rows, head.periods, count)
    head.stages = count = 1 if decay == 1 else count
    for stage in range(count):
        zero(weights[stage])
    for row in range(rows):
        weights[stage_of(sample.periods[row], head.periods, count), sample.numbers[1, row]] += 1
    zero(stages[_NEAR_COUNT])
    for kind in range(head.types):
        for stage in range(count):
            stages[_COUNT, stage] = weights[stage, kind]
        _smooth(stages[_COUNT, :count], decay, stages[_NEAR_SUM])
        for stage in range(count):
            weights[stage, kind] = stages[_NEAR_SUM, stage]
            stages[_NEAR_COUNT, stage] += stages[_NEAR_SUM, stage]
    for stage in range(count):
        for kind in range(head.types):
            weights[stage, kind] /= stages[_NEAR_COUNT, stage]


@helper
def _pool_rules(sample: Sample, rows: int, types: int) -> None:
    """Give each type its members' mean cost, and the loosest of their limits.

    A limit often holds for one period only, or follows from an earlier price. A plan that took it
    as given would bring it about.
    """
    for kind in range(types):
        write_rules(sample.type_rules, kind, Rules(0.0, math.inf, 0.0))
        sample.members[kind] = 0
    for row in range(rows):
        kind = sample.numbers[1, row]
        own = rules_in(sample.rules, len(sample.periods) if sample.head[0].is_forecast else row)
        pooled = rules_in(sample.type_rules, kind)
        sample.members[kind] += 1
        cost = pooled.unit_cost + (own.unit_cost - pooled.unit_cost) / sample.members[kind]
        limits = min(own.floor, pooled.floor), max(own.cap, pooled.cap)
        write_rules(sample.type_rules, kind, Rules(cost, *limits))


@helper
def describe_demand(sample: Sample, pricer: Any, plan: Plan) -> None:
    """Give a plan its demand. An empty sample holds the current context in its first row."""
    head, rows, menu = plan.head[0], max(sample.head[0].rows, 1), sample.head[0].menu
    rules, typical = rules_in(sample.rules, len(sample.periods)), plan.margins[0, :1]
    for row in range(rows):
        predict_sales(pricer, sample.contexts[row], rules, typical, sample.sales[row:], True)
    head.types = stratify(
        sample.sales[:rows], sample.numbers[0], sample.numbers[1], sample.examples
    )
    head.prices = menu or PRICES
    head.has_gains = 0
    _pool_rules(sample, rows, head.types)
    for kind in range(head.types):
        x, rules = sample.contexts[sample.examples[kind]], rules_in(sample.type_rules, kind)
        prices = plan.margins[kind, : head.prices]
        for place in range(menu):
            prices[place] = sample.menu[place]
        head.dispersion = predict_sales(pricer, x, rules, prices, plan.means[kind], not menu)
        for place in range(head.prices):
            prices[place] -= rules.unit_cost
    _weigh_types(sample, rows, plan)
