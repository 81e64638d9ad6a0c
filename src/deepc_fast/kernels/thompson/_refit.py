"""When a refit runs, and how a long one goes on over the answers that follow it.

A round is opened, fitted and closed. One over many rows reads a slice of them for each new answer,
while prices come from the last fit. Its result depends only on the pricer as it was at the opening,
and its progress only on the answers since it fell due. So a file need hold no more than when it
was opened, and a loaded pricer catches up.

Where `memory` is full, such an incremental refit leaves out the oldest rows, a few in a hundred at
most, whose places new answers may take. A pricer whose refits are long keeps its scratch memory,
about 0.4 MB with two features. A smaller one borrows it for a step.
"""

import math

import numpy as np

from ..._arrays import Array
from ..._compiler import FLAG, entry, helper
from ..._compiler.memory import borrow, give_back
from ..._compiler.vectors import BLOCK, LANES
from ._backlog import may_fit_trends, review_opening
from ._constants import FULL_ROUNDS, MAX_INTEREST, MAX_PASSES
from ._dispersion import centre_volume_prior, fit_dispersion
from ._features import first_in_use
from ._level_fit import refit_levels, rescale_levels
from ._pricing import note_usual_bests
from ._round import fit_round
from ._screening import strongest
from ._search import end_search, note_shift
from ._state import INTEREST_TERM, ThompsonState
from ._workspace import slice_blocks, workspace_size

NO_ROOM = "a ThompsonPricer learns through its own methods, or through its .state"


@helper
def _open_round(state: ThompsonState, at_once: bool) -> bool:
    """Fix what the round may see. Tell whether it is to be incremental."""
    head, tuning, monitor = state.head[0], state.tuning[0], state.monitor[0]
    interest = state.terms[INTEREST_TERM]
    if monitor.searching:
        end_search(state)
    if head.units:
        centre_volume_prior(state)
    else:
        interest.weight = min(interest.weight, MAX_INTEREST)
    if monitor.changed:  # the answers from before a change give way to those after it, one for one
        first = head.answers - tuning.kept / max(head.interest, 1e-3)
        head.start = max(head.start, min(first, monitor.changed + monitor.time_error))
    if len(state.categories):
        refit_levels(state)
    head.is_thorough = at_once or head.rounds > 1 or head.units > 0
    head.trends = may_fit_trends(state)
    head.round_rows, head.round_answers, head.has_begun = head.rows, head.answers, 0
    head.oldest = max(head.rows - head.memory, 0)
    in_use = head.rows - first_in_use(head, state.rows, state.dim, head.oldest)
    if at_once or in_use <= slice_blocks(state) * BLOCK:
        return False
    # New answers may take the places of so many of the oldest before it ends.
    most_steps = MAX_PASSES * (in_use // (slice_blocks(state) * BLOCK) + 2)
    head.oldest = max(head.rows + most_steps - head.memory, 0)
    return True


@helper
def _close_round(state: ThompsonState, scratch: Array) -> None:
    """Fit what needs the new model in place, and set the time of the next round."""
    head, tuning, monitor = state.head[0], state.tuning[0], state.monitor[0]
    if len(state.categories):
        rescale_levels(state)
    if head.units or head.answers > head.rows:
        fit_dispersion(state, scratch)
    if head.units:
        note_shift(state)
    note_usual_bests(state)
    review_opening(state)
    strongest(state.features, state.dim, monitor.monitored)
    head.fitted, head.refits, head.rounds = head.round_answers, head.refits + 1, head.rounds - 1
    held = head.fitted * min(head.memory / head.rows, 1.0)
    recent = min(head.fitted - monitor.changed, held, head.half_life)
    head.due = 1 + (
        head.answers if head.rounds else head.fitted + math.floor(tuning.growth * recent)
    )


@helper
def _fit_now(state: ThompsonState) -> None:
    """Fit the open round whole, in a borrowed workspace."""
    room = borrow(workspace_size(state) + LANES)
    if not len(room):
        state.head[0].round_rows = 0
        raise MemoryError("there is no memory for a ThompsonPricer's refit")
    workspace = room[np.int64(LANES - room.ctypes.data // 8 % LANES) :]  # from a cache line
    fit_round(state, workspace, math.inf)
    _close_round(state, workspace)
    give_back(room)


@entry(FLAG, FLAG, separate_for=ThompsonState)
def refit(state: ThompsonState, full: bool, at_once: bool) -> None:
    """Go on with the refit that is under way or, if there is none or `at_once`, start one.

    One round adapts the knots and the priors once. A `full` refit takes several rounds.
    """
    head = state.head[0]
    if at_once or head.rounds <= 0:
        head.rounds, head.round_rows = FULL_ROUNDS if full else 1, 0
    while head.rows and head.rounds > 0 and not head.round_rows:
        if not _open_round(state, at_once):
            _fit_now(state)
    if head.round_rows:
        if len(state.workspace) < workspace_size(state):
            raise ValueError(NO_ROOM)
        allowed = slice_blocks(state) * (head.answers - head.due + 1)
        fit_round(state, state.workspace, allowed)
        if not head.round_rows:
            _close_round(state, state.workspace)
    state.work[0].summed_at = -1.0
