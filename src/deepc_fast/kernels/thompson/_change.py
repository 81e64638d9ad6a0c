"""Change-point detection.

Each detector is a CUSUM test, by betting, for a departure from the model in one direction. Under
the model its wealth is a test martingale, so it seldom grows large.
"""

import math

from ..._compiler import helper, inline
from ..._compiler.vectors import (
    any_positive,
    filled,
    larger,
    load,
    smaller,
    store,
    vector_width,
    where,
)
from ..numerics._algebra import clip
from ..numerics._counts import log_tail
from ..numerics._elementary import exp
from ._constants import (
    BACKLOG_SHARE,
    FEATURE_BET,
    FLUKE_RATE,
    LAPSE_RATE,
    MONITORED,
    ODDS_RATIOS,
    WARM_UP,
)
from ._curve import logit_at, segment_of
from ._state import DETECTORS, ODDS, ThompsonState
from ._terms import expit, interest_of, known_or, residual_of, volume_of

_LARGE_RISE = 3
_MAX_LOG_MARGIN = 600.0  # on the threshold, which a wealth must still be able to pass


@inline
def conditional_chance_at(state: ThompsonState, log_price: float) -> float:
    """Return the current customer's chance of buying if she is interested."""
    curve, channels = state.curve[0], state.work[0].customer
    residual = residual_of(channels, log_price)
    segment = segment_of(curve.knots, residual)
    logit = logit_at(curve.knots, curve.logits, segment, residual)
    return expit(logit + channels[ODDS])


@helper
def _rank(sold: float, mean: float, dispersion: float) -> float:
    """Return the chance of fewer units than these, plus half that of as many. It averages 1/2."""
    log_chance, hazard = log_tail(abs(sold), max(mean, 1e-12), dispersion)
    return clip(1 - math.exp(log_chance) * (0.5 if sold < 0 else 1 - hazard / 2), 0.0, 1.0)


@helper
def detect_change(state: ThompsonState, log_price: float, share_sold: float) -> float:
    """Update the detectors with the current customer. Return the time of a change, or -1."""
    head, tuning, monitor = state.head[0], state.tuning[0], state.monitor[0]
    if head.answers < monitor.search_start + WARM_UP:
        return -1.0
    interest = interest_of(state.work[0].customer)
    conditional = conditional_chance_at(state, log_price)
    conditional = min(conditional, 1 - FLUKE_RATE)  # or refusals could only mean a lack of interest
    if head.units:  # bet on their rank, as on an answer with an even chance
        share_sold = _rank(share_sold, volume_of(state) * conditional, head.dispersion)
        interest, conditional = 1.0, 0.5
    chance = interest * conditional
    bets = state.work[0].bets
    for place in range(len(ODDS_RATIOS)):
        gain = ODDS_RATIOS[place] - 1
        bets[place] = gain * (1 - conditional) / ((1 + conditional * gain) * (1 - chance) + 1e-300)
    for place in range(MONITORED):
        bet = 0.0
        axis = monitor.monitored[place]
        if axis >= 0:
            feature = state.features[axis]
            scaled = (state.context[axis] - feature.average) / feature.width
            bet = FEATURE_BET * clip(known_or(scaled, 0.0), -2.0, 2.0)
        bets[4 + 2 * place], bets[5 + 2 * place] = bet, -bet
    error = share_sold - chance
    slack = tuning.slack * interest * math.sqrt(conditional * (1 - chance))
    limit = tuning.alarm * head.answers
    now = head.answers + 1
    most = filled(0.0)
    for first in range(0, DETECTORS, vector_width()):
        stakes = load(bets[:], first)
        allowance = where(stakes < 0, LAPSE_RATE * chance, FLUKE_RATE * interest) + slack
        wealth = load(monitor.wealth[:], first) * (stakes * error + 1 - abs(stakes) * allowance)
        store(monitor.wealth[:], first, smaller(larger(wealth, 1.0), 1e300))
        store(monitor.since[:], first, where(wealth > 1, load(monitor.since[:], first), now))
        most = larger(wealth, most)
    if any_positive(most - limit):
        for place in range(DETECTORS):
            largest = abs(math.log(ODDS_RATIOS[place])) if place < 4 else FEATURE_BET
            explained = min(BACKLOG_SHARE * largest * monitor.backlog, _MAX_LOG_MARGIN)
            if monitor.wealth[place] > limit * exp(explained):
                return float(clip(monitor.since[place], monitor.changed + 1, head.answers))
    return -1.0


@inline
def suspects_a_rise(state: ThompsonState) -> bool:
    """Tell whether the detector of a large rise in valuations has passed its warning level."""
    monitor = state.monitor[0]
    is_high = monitor.wealth[_LARGE_RISE] > state.tuning[0].rise_warning
    return bool(is_high and not monitor.backlog)
