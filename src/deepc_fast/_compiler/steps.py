"""A policy's steps, ready for the kernels to call. A user's compile as they would without us."""

import difflib
import re
from functools import cache
from typing import Any

import numba

from . import backend
from .definitions import FLAG, REAL, Function
from .states import PolicyState, Steps

#: Numba's defaults. A function that leaves one out inherits its caller's, and passes it on to every
#: function that it is the first to call.
_DEFAULTS = {"error_model": "python", "fastmath": False, "boundscheck": None}
#: A step cannot write to its context, which is the caller's, and which a study's settings share.
_CONTEXT = numba.types.Array(REAL, 1, "C", readonly=True)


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
    result = step.nopython_signatures[0].return_type
    number = result.dtype if getattr(result, "ndim", None) == 0 else result
    if not isinstance(number, numba.types.Integer | numba.types.Float | numba.types.Boolean):
        raise numba.TypingError(
            f"the price step {step.__name__} must return a real number on every path, not {result}"
        )


@cache
def compiled_steps(kind: type[PolicyState]) -> Steps:
    """Return the steps of a class of state, as functions for a backend to compile."""
    if not kind._is_users or numba.config.DISABLE_JIT:
        return kind._steps
    users_price = _compile(kind._steps.price, kind)
    _check_result(users_price)
    users_update = _compile(kind._steps.update, kind, REAL, FLAG)

    def price(state: Any, x: Any) -> float:
        return float(users_price(state, x))

    def update(state: Any, x: Any, price: float, sold: bool) -> None:
        users_update(state, x, price, sold)

    return Steps(price, update)
