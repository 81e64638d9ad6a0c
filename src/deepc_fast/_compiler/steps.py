"""A policy's steps, ready for the kernels to call. A user's compile as they would without us."""

import difflib
import inspect
import re
from functools import cache
from typing import Any

import numba

from . import backend
from .definitions import COUNT, FLAG, REAL, Function
from .states import PolicyState, Steps

#: Numba's defaults. A function that leaves one out inherits its caller's, and passes it on to every
#: function that it is the first to call.
_DEFAULTS = {"error_model": "python", "fastmath": False, "boundscheck": None}
#: A step cannot write to its context, which is the caller's, and which a study's settings share.
_CONTEXT = numba.types.Array(REAL, 1, "C", readonly=True)


#: What a user's price step is told if it names it, and then what her update is.
TERMS = {"stock": COUNT, "periods_left": COUNT, "unit_cost": REAL, "choices": _CONTEXT}
_SOLD_OUT = {"sold_out": FLAG}


def _extras(step: Any, usual: int, known: dict[str, Any]) -> tuple[str, ...]:
    """Return the names that follow a step's usual arguments."""
    function = getattr(step, "py_func", step)
    parameters = list(inspect.signature(function).parameters.values())[usual:]
    names = tuple(one.name for one in parameters if one.kind is not one.VAR_POSITIONAL)
    for name in names:
        if name not in known:
            raise TypeError(
                f"the step {function.__name__} cannot be told {name!r}; after its first {usual} "
                f"arguments it may take {', '.join(known)}"
            )
    return names


@cache
def asked_by(kind: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return what a user's price step, and her update, ask to be told besides the usual."""
    if not kind._is_users:
        return (), ()
    return _extras(kind._steps.price, 2, TERMS), _extras(kind._steps.update, 4, _SOLD_OUT)


def _explained(error: Exception, kind: Any) -> Exception:
    """Say in one line that a field is misspelt. Any other error stays as Numba wrote it."""
    found = re.search(rf"Unknown attribute '(\w+)' of type {re.escape(kind.__name__)}", str(error))
    if not found:
        return error
    where = re.search(r'File "(.*)", line (\d+)', str(error)[found.end() :])
    nearest = difflib.get_close_matches(found[1], kind._fields, 1)
    return numba.TypingError(  # type: ignore[no-any-return]
        f"{kind._base.__name__} has no field {found[1]!r}"
        + (f" ({where[1]}, line {where[2]}). " if where else ". ")
        + (f"Did you mean {nearest[0]!r}? " if nearest else "")
        + f"Its fields are: {', '.join(kind._fields)}."
    )


def _compile(step: Any, kind: type[PolicyState], *arguments: Any) -> Function:
    """Compile a copy of a step, with its own options, for the one signature that it is given."""
    if numba.config.DISABLE_JIT:
        return step  # type: ignore[no-any-return]
    chosen = getattr(step, "targetoptions", {})
    options = {name: chosen.get(name, default) for name, default in _DEFAULTS.items()}
    options["locals"] = getattr(step, "locals", {})
    function = getattr(step, "py_func", step)
    signature = kind._type, _CONTEXT, *arguments
    try:
        return backend.activated().compile_users_step(function, signature, options)  # type: ignore[no-any-return]
    except numba.TypingError as error:
        raise _explained(error, kind) from None


def _check_result(step: Any) -> None:
    """Refuse a price step here, or the error would come in a kernel and be blamed on Numba."""
    if numba.config.DISABLE_JIT:
        return
    result = step.nopython_signatures[0].return_type
    number = result.dtype if getattr(result, "ndim", None) == 0 else result
    if not isinstance(number, numba.types.Integer | numba.types.Float | numba.types.Boolean):
        raise numba.TypingError(
            f"the price step {step.__name__} must return a real number on every path, not {result}"
        )


@cache
def _users_price(kind: Any) -> Function:
    step = _compile(kind._steps.price, kind, *(TERMS[name] for name in asked_by(kind)[0]))
    _check_result(step)
    return step


@cache
def _users_update(kind: Any, answer: Any) -> Function:
    return _compile(kind._steps.update, kind, REAL, answer, *[FLAG] * len(asked_by(kind)[1]))


def _written(arguments: str, result: str, **steps: Function) -> Function:
    """Return a function from its text. Compiled code can pick arguments only by naming them."""
    return eval(f"lambda state, x, {arguments}: {result}", steps | {"__name__": __name__})  # type: ignore[no-any-return]


@cache
def told_steps(kind: Any) -> tuple[Function, Function]:
    """Return a user's steps for an episode. Each passes on those of its arguments that she names.

    The first takes all the `TERMS`. The second takes the price, the units as a float, whether they
    ran out, and whether the market counts units. If it does not, she hears a bool.
    """
    terms, outcome = map(", ".join, asked_by(kind))
    post = _written(", ".join(TERMS), f"float(step(state, x, {terms}))", step=_users_price(kind))
    count, answer = _users_update(kind, COUNT), _users_update(kind, FLAG)
    heard = f"count(state, x, price, int(units), {outcome}) if has_units else "
    heard += f"answer(state, x, price, units > 0, {outcome})"
    return post, _written("price, units, sold_out, has_units", heard, count=count, answer=answer)


@cache
def compiled_steps(kind: Any) -> Steps:
    """Return the steps of a class of state, as functions for a backend to compile."""
    if not kind._is_users:
        return kind._steps  # type: ignore[no-any-return]
    (names, outcome), users_price = asked_by(kind), _users_price(kind)
    users_update = _users_update(kind, FLAG)
    refusal = (
        f"this policy's price step takes {', '.join(names)}, which only `simulate` and the like "
        "can tell it; call that step yourself, with policy.state"
    )

    def untold(state: Any, x: Any) -> float:
        if len(x) >= 0:  # or Numba would not know the result's type
            raise TypeError(refusal)
        return 0.0

    def price(state: Any, x: Any) -> float:
        return float(users_price(state, x))

    def update(state: Any, x: Any, price: float, sold: bool) -> None:
        users_update(state, x, price, sold)

    def update_with_stock_left(state: Any, x: Any, price: float, sold: bool) -> None:
        users_update(state, x, price, sold, False)

    return Steps(untold if names else price, update_with_stock_left if outcome else update)
