"""Restarting a season and adding to its stock, for the facade and for users' compiled loops."""

from typing import Any

import numba

from ... import _checks
from ..._compiler import inline, overloaded
from ..._compiler.states import PolicyState, is_sound_type
from ._steps import MAX_STOCK, SeasonState

_NOT_A_SEASON = "state must be a Season's .state"


@inline
def refill(state: SeasonState) -> None:
    """Go back to the first period, with the full stock."""
    head = state.head[0]
    head["stock"], head["period"] = head["full"], 0  # from Python, far quicker than by attribute


@inline
def add_stock(state: SeasonState, units: float) -> None:
    """Add a whole number of units."""
    head = state.head[0]
    if not (0 <= units <= MAX_STOCK - head.stock and units == int(units)):
        raise ValueError("units must be a whole number from 0, and keep the stock within 1e12")
    head.stock += int(units)


def _checked(state: Any) -> SeasonState:
    if not (isinstance(state, SeasonState) and isinstance(state, PolicyState)):
        raise TypeError(_NOT_A_SEASON)
    return state


def _check_type(state: Any) -> None:
    if not (is_sound_type(state) and issubclass(state.instance_class, SeasonState)):
        raise numba.TypingError(_NOT_A_SEASON)


def restart(state: Any) -> None:
    """Do what `season.restart()` does, from inside your own `@numba.njit` function.

    Args:
        state: The season's `state`.

    Raises:
        TypeError: If that is something else. In compiled code this is Numba's `TypingError`.
    """
    refill(_checked(state))


def restock(state: Any, units: int) -> None:
    """Do what `season.restock(units)` does, from inside your own `@numba.njit` function.

    Args:
        state: The season's `state`.
        units: How many have arrived.

    Raises:
        ValueError: If `units` is not a whole number from 0.
        TypeError: If `state` is something else. In compiled code this is Numba's `TypingError`.
    """
    add_stock(_checked(state), _checks.integer("units", units))


@overloaded(restart)
def _compiled_restart(state: Any) -> Any:
    _check_type(state)
    return lambda state: refill(state)


@overloaded(restock)
def _compiled_restock(state: Any, units: Any) -> Any:
    _check_type(state)
    return lambda state, units: add_stock(state, 1.0 * units)
