"""Reading what `ThompsonPricer` has learnt."""

import math
from typing import Any

import numpy as np

from .. import _loops
from .._jit import Array
from .state import CONSTANT, SEGMENTS, ThompsonState
from .steps import assess, quote


def effects(state: ThompsonState) -> tuple[Array, Array]:
    """Return theta and its standard errors, for the raw features."""
    model = state.model
    varied = model.gain != CONSTANT
    return np.where(varied, model.theta * model.gain, 0.0), np.where(
        varied, model.error * model.gain, math.inf
    )


def _quote_rows(
    state: ThompsonState, contexts: Array, floors: Array, caps: Array, explore: bool, out: Array
) -> None:
    for row in range(len(out)):
        out[row] = quote(state, contexts[row], floors[row], caps[row], explore)


def _assess_rows(state: ThompsonState, contexts: Array, out: Array) -> None:
    for row in range(len(contexts)):
        out[0, row], out[1, row] = assess(state, contexts[row])


def _call(function: Any, state: ThompsonState, contexts: Array, *arguments: Any) -> None:
    """Call a kernel, compiled for writable contexts only so that it compiles once."""
    _loops.compiled(function, state, np.empty((1, 1)), *arguments)(state, contexts, *arguments)


def quote_rows(
    state: ThompsonState, contexts: Array, floors: Array, caps: Array, explore: bool
) -> Array:
    """Return a price for each row, within its own limits."""
    prices = np.empty(len(contexts))
    _call(_quote_rows, state, contexts, floors, caps, explore, prices)
    return prices


def _residuals(state: ThompsonState, contexts: Array, prices: Array) -> tuple[Array, Array]:
    """Return each price's residual, and the standard deviation of its error."""
    found = np.empty((2, len(contexts)))
    _call(_assess_rows, state, contexts, found)
    return np.log(np.maximum(prices, 1e-300)) - found[0], np.sqrt(found[1])


def _logits(state: ThompsonState, residuals: Array) -> Array:
    knots, slopes = state.model.knots, np.exp(state.model.log_slopes[[0, -1]])
    beyond = np.maximum(knots[0] - residuals, 0), np.maximum(residuals - knots[-1], 0)
    inside = np.interp(residuals, knots, state.model.logits)
    return np.asarray(inside + slopes[0] * beyond[0] - slopes[1] * beyond[1])


def _logistic(logits: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(np.minimum(-logits, 700))))


def buy_probability(state: ThompsonState, contexts: Array, prices: Array) -> Array:
    """Average the curve over the error in theta . z. A mean of falling curves falls."""
    residuals, errors = _residuals(state, contexts, prices)
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    total = np.zeros(len(residuals))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        total += weight * _logistic(_logits(state, residuals + node * errors))
    return np.minimum(total, 1.0)


def slopes(state: ThompsonState, contexts: Array, prices: Array) -> Array:
    """Return two rows: the slope of logit P(buy) in ln price at each offer, and P (1 - P)."""
    residuals = _residuals(state, contexts, prices)[0]
    chances = _logistic(_logits(state, residuals))
    segments = np.clip(np.searchsorted(state.model.knots, residuals) - 1, 0, SEGMENTS - 1)
    return np.array([-np.exp(state.model.log_slopes[segments]), chances * (1 - chances)])


def remembered(state: ThompsonState) -> tuple[Array, Array, Array]:
    """Return views of the contexts, log prices and answers in memory, in no particular order."""
    rows = state.rows[: state.head[0].count]
    return rows[:, : state.dim], rows[:, -2], rows[:, -1]
