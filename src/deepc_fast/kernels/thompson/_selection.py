"""Variable selection: each term's prior, adapted to the evidence (empirical Bayes).

A term's true prior is a mixture with a spike at zero. The fit needs a normal one, so each term gets
the normal prior under which its estimate equals its posterior mean under the mixture.
"""

import math

from ..._compiler import helper, inline
from ..numerics._algebra import clip, padded, subtract_outer, zero
from ..numerics._elementary import exp
from ._backlog import may_fit_trends
from ._constants import (
    DECISIVE,
    KNOTS,
    MAX_AT_A_SCALE,
    MORE_SMALLER,
    POWERS,
    RAMP_SLAB,
    SCALE_RATIO,
    SCALES,
    SPIKE_VARIANCE,
    URGENT_GAIN,
    WIDEST,
)
from ._priors import log_bayes_factor, prior_log_odds, slab_variance
from ._screening import linear_score_test
from ._state import (
    COLUMN,
    FIRST_TERM,
    INTEREST,
    INTEREST_TERM,
    LEVEL,
    LINE,
    MODE,
    POWER_TERM,
    RAMP,
    SCREENED,
    TIME,
    ThompsonState,
)
from ._terms import Record, add_term, expit, is_linear, is_scale

_VARIANCES, _FIRST_WEIGHTS, _WEIGHTS, _COUNTS = range(4)


@inline
def _is_main(state: ThompsonState, term: Record) -> bool:
    """Tell whether a term is a main effect: a feature's linear term in the level."""
    return bool(is_linear(term) and term.channel == LEVEL and term.feature < state.dim)


@inline
def _evidence(state: ThompsonState, place: int) -> tuple[float, float]:
    """Return a term's information, and its score at zero, from all but its own prior."""
    term = state.terms[place]
    precision = 1 / state.covariance[KNOTS + place, KNOTS + place]
    score = state.vectors[MODE, KNOTS + place] * precision - term.prior_mean / term.prior_variance
    return max(precision - 1 / term.prior_variance, 0.0), score


@helper
def _main_posterior(work: Record, feature: Record) -> tuple[float, float]:
    """Return a main effect's best normal prior variance, and the chance that it is large."""
    mixture = work.mixture
    information = feature.information
    score = feature.score
    top = log_bayes_factor(mixture[_VARIANCES, 0], information, score)
    total = first = second = kept = large = 0.0
    for scale in range(SCALES):
        variance = mixture[_VARIANCES, scale]
        share = mixture[_WEIGHTS, scale] * exp(log_bayes_factor(variance, information, score) - top)
        growth = 1 + variance * information
        total += share
        kept += share / growth
        if growth > 10:
            large += share
        first = first + share * variance / growth
        second = second + share * (variance / growth) ** 2
    between = max(second / total - (first / total) ** 2, 0.0) * score * score
    feature.error = math.sqrt(first / total + between)
    return first / (kept + 1e-300), large / total


@helper
def _fit_mixture(state: ThompsonState) -> None:
    """Learn how many main effects there are, and of what sizes, from all the features (EM)."""
    dim, head, tuning, mixture = state.dim, state.head[0], state.tuning[0], state.work[0].mixture
    widest = max(head.span * WIDEST[0], WIDEST[1] / head.steepness)
    rest = 1.0
    for scale in range(SCALES):
        # Before any data: a feature or two with a large effect, and more with smaller ones.
        last = scale == SCALES - 1
        share = (
            rest
            if last
            else min(
                tuning.large_effects * MORE_SMALLER**scale / max(dim, 1), MAX_AT_A_SCALE * rest
            )
        )
        mixture[_VARIANCES, scale] = 0.0 if last else (widest / SCALE_RATIO**scale) ** 2
        mixture[_FIRST_WEIGHTS, scale] = mixture[_WEIGHTS, scale] = share
        rest -= share
    for axis in range(dim):
        feature, likelihoods = state.features[axis], state.screens[axis].likelihoods
        top = log_bayes_factor(mixture[_VARIANCES, 0], feature.information, feature.score)
        for scale in range(SCALES):
            factor = log_bayes_factor(
                mixture[_VARIANCES, scale], feature.information, feature.score
            )
            likelihoods[scale] = exp(factor - top)
    for _ in range(6):
        for scale in range(SCALES):
            mixture[_COUNTS, scale] = tuning.mixture_weight * mixture[_FIRST_WEIGHTS, scale]
        for axis in range(dim):
            likelihoods = state.screens[axis].likelihoods
            total = 1e-300
            for scale in range(SCALES):
                total += mixture[_WEIGHTS, scale] * likelihoods[scale]
            for scale in range(SCALES):
                mixture[_COUNTS, scale] += mixture[_WEIGHTS, scale] * likelihoods[scale] / total
        for scale in range(SCALES):
            mixture[_WEIGHTS, scale] = mixture[_COUNTS, scale] / (dim + tuning.mixture_weight)


@inline
def _gain(variance: float, information: float, score: float) -> float:
    """Return what using a term is expected to gain, in squared standard errors."""
    used = variance * information / (1 + variance * information)
    return used * used * (score * score / (information + 1e-300) + 1)


@helper
def add_main_effects(state: ThompsonState) -> bool:
    """Add the promising main effects. Tell whether one should be used at once."""
    work = state.work[0]
    urgent = False
    for axis in range(state.dim):
        state.screens[axis].present = 0
    for term in state.terms[FIRST_TERM : state.head[0].terms]:
        state.screens[term.feature].present |= _is_main(state, term)
    for axis in range(state.dim):
        if not state.screens[axis].present:
            feature = state.features[axis]
            feature.information, feature.score = linear_score_test(state.screens[axis], work, LEVEL)
    _fit_mixture(state)
    for axis in range(state.dim):
        feature = state.features[axis]
        if feature.width and not state.screens[axis].present:
            gain = _gain(_main_posterior(work, feature)[0], feature.information, feature.score)
            if gain > state.tuning[0].min_main_gain:
                added = add_term(state, LEVEL, LINE, axis, feature.centre, feature.width)
                urgent |= added >= 0 and gain > URGENT_GAIN
    return urgent


@helper
def _power_prior(tuning: Record, information: float, score: float) -> tuple[float, float]:
    """Return the mean and variance of a normal prior for the Box-Cox power.

    Its true prior has a spike at 0. Half of the rest is at 1, and the other half lies between.
    """
    best = clip(score / (information + 1e-300), 0.0, 1.0)
    total = first = second = at_zero = 0.0
    for point in range(POWERS):
        power = point / (POWERS - 1)
        share = exp((power - best) * (score - information * (power + best) / 2))
        if point:
            share *= tuning.additive_odds / (2 if point == POWERS - 1 else 2 * (POWERS - 2))
        at_zero = at_zero if point else share
        total = total + share
        first = first + share * power
        second = second + share * power * power
    if at_zero > DECISIVE * total:
        return 0.0, SPIKE_VARIANCE
    mean = first / total
    variance = max(second / total - (first / total) ** 2, 1e-4)
    precision = max(1 / variance - information, 4.0)
    return (mean * (information + precision) - score) / precision, 1 / precision


@helper
def _set_prior(state: ThompsonState, place: int, mean: float, variance: float) -> None:
    """Change a term's prior, and with it the mode and the covariance, by a rank-one update."""
    term, mode, column = state.terms[place], state.vectors[MODE], state.vectors[COLUMN]
    if variance == term.prior_variance and mean == term.prior_mean:
        return
    here = KNOTS + place
    size = KNOTS + state.head[0].terms
    information, score = _evidence(state, place)
    before = state.covariance[here, here]
    after = 1 / (information + 1 / variance)
    moved = (score + mean / variance) * after - mode[here]
    for row in range(padded(size)):
        column[row] = state.covariance[here, row] / before if row < size else 0.0
    for row in range(size):
        mode[row] += moved * column[row]
    subtract_outer(state.covariance, column, before - after, size)
    for row in range(size):  # exactly, since a dormant term's entries would be lost to rounding
        state.covariance[here, row] = state.covariance[row, here] = after * column[row]
    term.prior_mean, term.prior_variance = mean, variance


@helper
def adapt_priors(state: ThompsonState) -> None:
    """Adapt each term's prior in turn, so that of two which say the same, one gives way."""
    head, tuning, work = state.head[0], state.tuning[0], state.work[0]
    information, score = _evidence(state, POWER_TERM)
    mean, variance = _power_prior(tuning, information, score)
    _set_prior(state, POWER_TERM, mean, variance)
    for place in range(FIRST_TERM, head.terms):
        term = state.terms[place]
        if term.unfitted or is_scale(state, term):
            continue
        information, score = _evidence(state, place)
        if _is_main(state, term):
            feature = state.features[term.feature]
            feature.information, feature.score = information, score
            variance, term.inclusion = _main_posterior(work, feature)
            term.dof = information * feature.error**2
        else:
            slab = slab_variance(tuning, term.channel) * (RAMP_SLAB if term.form == RAMP else 1.0)
            odds = prior_log_odds(state, term.channel, term.form, term.feature, term.partner)
            term.inclusion = expit(odds + term.boost + log_bayes_factor(slab, information, score))
            variance = slab * term.inclusion / (1 + slab * information * (1 - term.inclusion))
            within = slab / (1 + slab * information)
            spread = term.inclusion * within * (1 + (1 - term.inclusion) * within * score * score)
            term.dof = information * spread
            if term.form == RAMP:  # its centre and width are fitted too
                term.dof += 2 * term.inclusion
        least = tuning.min_main_gain if _is_main(state, term) else tuning.min_gain
        used = _gain(variance, information, score) > least
        _set_prior(state, place, 0.0, max(variance, SPIKE_VARIANCE) if used else SPIKE_VARIANCE)


@helper
def summarise_terms(state: ThompsonState) -> None:
    """Note which features matter, and how many terms the level has in effect."""
    head = state.head[0]
    # Stein's degrees of freedom, which also count what choosing the terms has used up.
    head.dof = head.relevant = 0.0
    for feature in state.features:
        feature.strength = feature.relevance = feature.gap_variance = 0.0
        zero(feature.nonlinearity)
    if head.reference_axis >= 0:
        state.features[head.reference_axis].gap_variance = (
            state.features[head.reference_axis].width ** 2
        )
    for place in range(FIRST_TERM, head.terms):
        term = state.terms[place]
        here = KNOTS + place
        if term.prior_variance <= SPIKE_VARIANCE:
            term.weight = 0.0
            continue
        if term.channel == LEVEL:
            head.dof += term.dof
        strength = term.weight**2 * state.information[here, here]
        for axis in (term.feature, term.partner):
            if axis >= 0:
                feature = state.features[axis]
                feature.strength = max(feature.strength, strength)
                if term.channel == LEVEL:
                    feature.gap_variance += strength / (state.work[0].level_information + 1e-300)
                if term.inclusion > DECISIVE:
                    feature.relevance = max(feature.relevance, term.inclusion)
        if term.form != LINE and term.channel < SCREENED and term.partner < 0:
            nonlinearity = state.features[term.feature].nonlinearity
            nonlinearity[term.channel] = max(nonlinearity[term.channel], term.inclusion)
    for feature in state.features:
        head.relevant += feature.relevance


@helper
def _merge_step(state: ThompsonState, place: int) -> bool:
    """Merge a step in time that is 1 for every answer in use. Tell whether the term can go."""
    head, term = state.head[0], state.terms[place]
    if term.channel == INTEREST:
        state.terms[INTEREST_TERM].weight += term.weight * (1 - term.average)
        return True
    if term.partner < 0:
        head.reference += term.weight * (1 - term.average)
        return True
    term.form = LINE
    term.feature = term.partner
    term.partner = -1
    term.boost = 0.0
    term.centre, term.width = term.partner_centre, term.partner_width
    for other in state.terms[FIRST_TERM:place]:
        if _is_main(state, other) and other.feature == term.feature:
            ratio = other.width / term.width
            rest = (other.centre - term.centre) / term.width + ratio * other.average - term.average
            other.weight, head.offset = (
                other.weight + term.weight * ratio,
                head.offset + term.weight * rest,
            )
            return True
    return False


@helper
def prune(state: ThompsonState) -> None:
    """Drop the terms that are not in use, and move each ramp to where the last fit pointed."""
    head = state.head[0]
    kept = FIRST_TERM
    time = state.features[state.dim + TIME]
    for place in range(FIRST_TERM, head.terms):
        state.terms[kept] = state.terms[place]
        term = state.terms[kept]
        if term.form == RAMP and term.ramp_derivatives[1, 0]:
            term.centre += term.width * clip(
                term.ramp_derivatives[0, 0] / (term.ramp_derivatives[1, 0] + 2), -0.5, 0.5
            )
            widening = exp(
                clip(term.ramp_derivatives[0, 1] / (term.ramp_derivatives[1, 1] + 2), -0.5, 0.5)
            )
            term.width = max(
                term.width * widening, 1e-3 * state.features[term.feature].width, 1e-100
            )
        if term.feature == state.dim and not (term.boost or may_fit_trends(state)):
            continue
        if term.unfitted or term.prior_variance > SPIKE_VARIANCE:
            over = term.form == RAMP and term.feature == state.dim
            over &= term.centre + term.width <= time.centre - time.width * 3**0.5 + 0.01
            if not (over and _merge_step(state, kept)):
                kept += 1
    head.terms = kept
