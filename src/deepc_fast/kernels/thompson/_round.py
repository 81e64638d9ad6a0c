"""One round of a refit, which works on a copy of the model until it ends."""

import math

from ..._arrays import Array
from ..._compiler import helper, inline
from ..._compiler.vectors import BLOCK
from ..numerics._algebra import (
    clip,
    copy_records,
    invert,
    solve_upper_lanes,
)
from ..numerics._random import next_word, normal
from ._constants import (
    DRAWS,
    KNOTS,
    SEGMENTS,
)
from ._curve import (
    adapt_roughness,
    integrate_slopes,
    place_knots,
    recentre,
    set_curve_prior,
    set_widening,
)
from ._demand_table import find_probes, tabulate
from ._features import cell, first_in_use, rescale
from ._fit import seek_mode
from ._level_fit import add_factor_term, take_factor_term
from ._screening import add_confounded_terms
from ._selection import prune, summarise_terms
from ._state import LOCATION, POWER_TERM, SHIFT, SOLD, TIME, ThompsonState
from ._terms import Record
from ._workspace import Fit, carve


@helper
def _set_steepness(fit: Fit) -> None:
    """Note the curve's typical slope: a geometric mean, by how much each says of the location."""
    work, total, weighted = fit.work[0], 0.0, 0.0
    for segment in range(SEGMENTS):
        weight = (work.segment_information[segment] + 1e-9) * work.segment_slopes[segment]
        total += weight
        weighted += weight * fit.curve[0].log_slopes[segment]
    fit.head[0].steepness = math.exp(weighted / total)


@helper
def _draw_curves(fit: Fit, anchor: int) -> None:
    """Draw curves for the typical customer from the normal approximation to the posterior."""
    head, curve, work, draws = fit.head[0], fit.curve[0], fit.work[0], fit.draws
    stream, size, pattern = work.stream[:], KNOTS + head.terms, 0  # the seed is the last sales
    for row in range(max(head.rows - 60, head.oldest), head.rows):
        pattern = 2 * pattern + (cell(fit.rows, row % head.memory, fit.dim + SOLD) > 0)
    stream[0] = head.rows
    stream[1] = pattern
    stream[2] = 0x1E3779B97F4A7C15
    stream[3] = 1
    for _ in range(12):
        next_word(stream)
    spread = fit.tuning[0].draw_spread
    for row in range(size):
        for pair in range(DRAWS // 2):
            draws[row, pair] = normal(stream) * spread
    solve_upper_lanes(fit.precision, draws, size)
    for number in range(DRAWS):
        draw, sign = draws[:, number // 2], 1 - 2 * (number % 2)  # in mirrored pairs
        lift = draw[0]
        for segment in range(SEGMENTS):
            # Linear in the draw, so that the drawn curve stays where the data has pinned it.
            factor = max(1 + sign * draw[1 + segment], 0.01)
            work.drawn_slopes[segment] = work.segment_slopes[segment] * factor
        for place in range(head.terms):
            term = fit.terms[place]
            if term.channel == LOCATION or term.channel == SHIFT or place == POWER_TERM:
                lift += work.segment_slopes[anchor] * term.typical * draw[KNOTS + place]
        curve.draws[number, anchor] = curve.logits[anchor] + clip(sign * lift, -30.0, 30.0)
        integrate_slopes(curve.knots, work.drawn_slopes, anchor, curve.draws[number])


@helper
def find_blocks(fit: Fit) -> None:
    """Note which blocks of the ring hold the rows in use, and start the count of passes."""
    head, work = fit.head[0], fit.work[0]
    first = first_in_use(head, fit.rows, fit.dim, head.oldest)
    start, stop = first % head.memory, (head.rows - 1) % head.memory
    ring = -(-min(head.rows, head.memory) // BLOCK)
    work.earliest = max(cell(fit.rows, start, fit.dim + TIME), head.start)
    work.first_block = start // BLOCK
    work.blocks = min(stop // BLOCK - start // BLOCK + 1 + ring * (stop < start), ring)
    work.blocks_done = work.passes = work.steps = work.adapted = work.is_at_mode = 0


@helper
def _begin(fit: Fit) -> None:
    """Choose the round's terms, knots and priors."""
    head, tuning, curve, work = fit.head[0], fit.tuning[0], fit.curve[0], fit.work[0]
    recentre(fit)
    rescale(fit)
    prune(fit)
    add_confounded_terms(fit)
    if len(fit.categories):
        add_factor_term(fit)
    set_widening(head, curve)
    work.anchor = place_knots(head, tuning, curve, work)
    set_curve_prior(head, tuning, curve, work)
    work.best, work.length = -math.inf, 0.0
    find_blocks(fit)


@helper
def _finish(fit: Fit, table: Record) -> None:
    """Work out all that follows from the mode, and from the Cholesky factor there."""
    head, work = fit.head[0], fit.work[0]
    if work.adapted != work.passes:
        invert(fit.precision, fit.covariance, KNOTS + head.terms)
    take_factor_term(fit)
    summarise_terms(fit)
    _set_steepness(fit)
    adapt_roughness(fit)
    _draw_curves(fit, work.anchor)
    tabulate(fit.curve[0], table)
    find_probes(fit, table)


@inline
def copy_model(source: Fit | ThompsonState, target: Fit | ThompsonState) -> None:
    """Copy all that a round changes."""
    copy_records(source.head, target.head)
    copy_records(source.curve, target.curve)
    copy_records(source.features, target.features)
    copy_records(source.terms[: source.head[0].terms], target.terms)


@helper
def fit_round(state: ThompsonState, workspace: Array, allowed: float) -> None:
    """Go on with the open round, up to so many blocks. If it ends, the pricer takes its result."""
    fit = carve(state, workspace)
    live, head = state.head[0], fit.head[0]
    if not live.has_begun:
        copy_model(state, fit)
        head.rows, head.answers, live.has_begun = live.round_rows, live.round_answers, 1
        _begin(fit)
    seek_mode(state, workspace, allowed)
    if not fit.work[0].is_at_mode:
        return
    _finish(fit, state.demand_table[0])
    head.rows, head.answers, head.has_gaps = live.rows, live.answers, live.has_gaps
    head.levels, head.buckets, head.due = live.levels, live.buckets, live.due
    head.round_rows = head.has_begun = 0
    copy_model(fit, state)
    for place in range(head.terms):
        for other in range(place + 1):
            found = fit.covariance[KNOTS + place, KNOTS + other]
            state.covariance[place * (place + 1) // 2 + other] = found
