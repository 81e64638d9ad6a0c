"""Noticing that the market has changed.

Each detector bets that the answers will depart from the model in one direction. Under the model its
wealth is a martingale, so it seldom grows large (a CUSUM test).
"""

import math

from ..._arrays import Array
from ..._compiler import helper, inline
from ..numerics._algebra import clip
from ..numerics._elementary import exp
from ._constants import FEATURE_BET, FORGIVEN_ERRORS, LAPSES, ODDS_RATIOS, WARM_UP, WATCHED
from ._curve import logit_at, segment_of
from ._state import DETECTORS, ODDS, ThompsonState
from ._terms import expit, interest_of, residual_of

_LARGE_RISE = 3


@inline
def willing_at(state: ThompsonState, log_price: float) -> tuple[float, float]:
    """Return the chance that the last customer assessed buys if interested, and the doubt in it."""
    curve, channels = state.curve[0], state.work[0].customer
    residual = residual_of(channels, log_price)
    segment = segment_of(curve.knots, residual)
    logit = logit_at(curve.knots, curve.logits, segment, residual)
    return expit(logit + channels[ODDS]), state.menu[0].doubts[segment]


@helper
def is_surprised(state: ThompsonState, x: Array, log_price: float, share_sold: float) -> float:
    """Settle the bets on an assessed customer. Return when a change came, or -1 if none is seen."""
    head, tuning, watch = state.head[0], state.tuning[0], state.watch[0]
    if head.answers < watch.search_start + WARM_UP:
        return -1.0
    interest = interest_of(state.work[0].customer)
    willing, doubt = willing_at(state, log_price)
    chance, bets = interest * willing, state.work[0].bets
    for place in range(len(ODDS_RATIOS)):
        bet = (ODDS_RATIOS[place] - 1) / (1 + willing * (ODDS_RATIOS[place] - 1))
        bets[place] = bet * (1 - willing) / (1 - chance + 1e-300)
    for place in range(WATCHED):
        bet, axis = 0.0, watch.watched[place]
        if axis >= 0:
            feature = state.features[axis]
            bet = FEATURE_BET * clip((x[axis] - feature.average) / feature.width, -2.0, 2.0)
        bets[4 + 2 * place], bets[5 + 2 * place] = bet, -bet
    surprise = share_sold - chance
    slack = tuning.slack * interest * math.sqrt(willing * (1 - chance))
    # A surprise at a price that the curve knows little about is no sign of a change.
    slack = max(slack, FORGIVEN_ERRORS * interest * doubt / tuning.draw_spread)
    limit, now, alarms = exp(tuning.alarm) * head.answers, head.answers + 1, 0
    for place in range(DETECTORS):
        forgiven = slack + LAPSES * chance * (bets[place] < 0)
        wealth = watch.wealth[place] * (1 + bets[place] * surprise - abs(bets[place]) * forgiven)
        watch.wealth[place] = wealth if wealth > 1 else 1.0
        watch.since[place] = watch.since[place] if wealth > 1 else now
        alarms += wealth > limit
    if alarms:
        for place in range(DETECTORS):
            if watch.wealth[place] > limit:
                return float(clip(watch.since[place], watch.changed + 1, head.answers))
    return -1.0


@inline
def suspects_a_rise(state: ThompsonState) -> bool:
    """Tell whether the bet on a large rise in valuations has begun to pay."""
    return bool(state.watch[0].wealth[_LARGE_RISE] > exp(state.tuning[0].suspicion))
