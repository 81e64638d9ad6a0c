"""Rows of counts: how much they vary beyond chance, and how large a period's volume may be.

Each row has a shock of its own. That makes units negative binomial, and sales out of many offers
beta-binomial. Either way a row's variance is 1 + dispersion * size times what it would be, where
its size is its mean in units, or its offers less one.
"""

import math

from ..._arrays import Array
from ..._compiler import VECTOR, entry, helper, inline
from ..numerics._algebra import clip
from ..numerics._counts import log_beta_binomial, log_chance, log_tail
from ._change import conditional_chance_at
from ._constants import DISPERSIONS, SAMPLE, VOLUME_MARGIN
from ._customer import evaluate_row
from ._features import GOLDEN, cell, scattered
from ._state import (
    FIRST_TERM,
    INFLATION,
    INTEREST_TERM,
    LOG_PRICE,
    OFFERS,
    SOLD,
    TIME,
    ThompsonState,
)
from ._terms import volume_of

_SECTIONS = 12  # of the golden-section search, which leave an error of a few percent
_MAX_LOOKS = 16 * SAMPLE  # for rows of counts among single answers


@inline
def _sampled_row(state: ThompsonState, place: int) -> int:
    """Return the rows one after another, or evenly spaced if they are many; -1 if not in use."""
    kept = min(state.head[0].rows, state.head[0].memory)
    row = place if kept <= SAMPLE else scattered(place, kept)
    in_use = place < kept and cell(state.rows, row, state.dim + TIME) >= state.head[0].start
    return row if in_use else -1


@helper
def _sample_counts(state: ThompsonState, sample: Array) -> int:
    """Write some rows' sales, offers and fitted sales for each offer. Return how many."""
    dim, count = state.dim, 0
    for place in range(min(state.head[0].rows, _MAX_LOOKS)):
        row = _sampled_row(state, place)
        if row >= 0 and len(state.categories) and cell(state.rows, row, dim + INFLATION) > 2:
            continue  # its error is mostly that of its levels
        if row >= 0 and (state.head[0].units or cell(state.rows, row, dim + OFFERS) > 1):
            evaluate_row(state, row)
            chance = conditional_chance_at(state, cell(state.rows, row, dim + LOG_PRICE))
            sample[3 * count] = cell(state.rows, row, dim + SOLD)
            sample[3 * count + 1] = cell(state.rows, row, dim + OFFERS)
            sample[3 * count + 2] = max(volume_of(state) * chance, 1e-12)
            count += 1
            if count == SAMPLE:
                break
    return count


@helper
def _log_posterior(state: ThompsonState, sample: Array, log_dispersion: float) -> float:
    """Return the log posterior of a dispersion, given the fit, with REML's allowance for that."""
    head, tuning = state.head[0], state.tuning[0]
    dispersion = math.exp(log_dispersion)
    total = inflation = 0.0
    for first in range(0, len(sample), 3):
        sold, offers, mean = sample[first], sample[first + 1], sample[first + 2]
        if not head.units:
            total += log_beta_binomial(sold, offers, min(mean, 1 - 1e-12), dispersion)
        elif sold < 0:
            total += log_tail(-sold, mean, dispersion)[0]
        else:
            total += log_chance(sold, mean, dispersion)
        inflation += math.log1p(dispersion * (mean if head.units else offers - 1))
    fitted = min((FIRST_TERM + 1 + head.dof) / min(head.rows, head.memory), 1.0)
    departure = (log_dispersion - math.log(tuning.dispersion)) / tuning.dispersion_sd
    return float(total + (fitted * inflation - departure * departure) / 2)


@entry(VECTOR, separate_for=ThompsonState)
def fit_dispersion(state: ThompsonState, scratch: Array) -> None:
    """Set the dispersion to its posterior's mode, by a golden-section search on its logarithm."""
    head = state.head[0]
    sample = scratch[: 3 * _sample_counts(state, scratch)]
    if not len(sample):
        return
    limits = DISPERSIONS[head.units]
    near, far = math.log(limits[0]), math.log(limits[1])
    inner = near + GOLDEN * (far - near)
    best = _log_posterior(state, sample, inner)
    for _ in range(_SECTIONS):
        trial = far + GOLDEN * (near - far)
        value = _log_posterior(state, sample, trial)
        if value > best:
            far, inner, best = inner, trial, value
        else:
            near, far = far, trial
    head.dispersion = clip(math.exp(inner), limits[0], limits[1])


@helper
def centre_volume_prior(state: ThompsonState) -> None:
    """Expect a period's volume to be a few times its sales. Units have no scale but their own."""
    volume = state.terms[INTEREST_TERM]
    units = periods = 0.0
    for place in range(SAMPLE):
        row = _sampled_row(state, place)
        if row >= 0:
            units += abs(cell(state.rows, row, state.dim + SOLD))
            periods += 1
    volume.prior_mean = math.log(VOLUME_MARGIN * (units + 1) / max(periods, 1.0))
    if units and state.head[0].top_residual > 1e8:  # the first sales
        volume.weight = volume.prior_mean
