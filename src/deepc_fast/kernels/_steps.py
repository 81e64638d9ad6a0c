"""`price` and `update` for any policy. The state's type picks the step at compile time."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic, overload

from ._jit import INLINED, Array, is_ours


class Steps(NamedTuple):
    """The two compiled functions of a policy."""

    price: Callable[..., float]
    update: Callable[..., None]


_STEPS: dict[type, Steps] = {}
_OUTSIDE: dict[tuple[Any, ...], Any] = {}  # the class made for each outside state and its steps
_LOCK = threading.Lock()
_WRONG_LENGTH = "x must have one value for each of the policy's dim features"


def bind(state: Any, steps: Steps) -> Any:
    """Return the state, as one of a class that stands for these steps and one Numba type."""
    if is_ours(steps.price) and is_ours(steps.update):
        _STEPS[type(state)] = steps
        return state
    # An outside class may serve several policies, or hold an int here and a float there. Numba
    # tells named tuples apart by name, so each use gets a subclass with a name of its own.
    key = numba.typeof(state), *steps
    with _LOCK:
        if key not in _OUTSIDE:
            name = f"{type(state).__name__}_{len(_OUTSIDE)}"
            _OUTSIDE[key] = type(name, (type(state),), {"__slots__": (), "_outside": True})
            _STEPS[_OUTSIDE[key]] = _adopt(steps)
    return _OUTSIDE[key](*state)


def is_package_state(state: Any) -> bool:
    """Tell whether this is the state of one of the package's own policies."""
    return type(state) in _STEPS and not hasattr(state, "_outside")


@intrinsic
def _read_only(context: Any, array: Any) -> Any:
    """Give an array a type that forbids writing, at no cost."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0]

    return array.copy(readonly=True)(array), generate


def _adopt(steps: Steps) -> Steps:
    """Compile a user's steps again, to be inlined as ours are.

    They keep Numba's runtime, so they may allocate. They cannot write to `x`, which belongs to the
    caller, and which the settings of a study share.
    """

    def again(step: Any) -> Any:
        function = getattr(step, "py_func", step)
        chosen = getattr(step, "targetoptions", {})
        kept = {k: chosen[k] for k in ("fastmath", "boundscheck", "error_model") if k in chosen}
        options = INLINED | kept | {"_nrt": True}
        return numba.njit(locals=getattr(step, "locals", {}), **options)(function)

    post, learn = map(again, steps)
    if numba.config.DISABLE_JIT:
        return Steps(post, learn)

    def priced(state: Any, x: Array) -> float:
        return float(post(state, _read_only(x)))

    def updated(state: Any, x: Array, price: float, sold: bool) -> None:
        learn(state, _read_only(x), price, sold)

    return Steps(numba.njit(**INLINED)(priced), numba.njit(**INLINED)(updated))


def _from_python(state: Any, x: Any) -> Array:
    if type(state) not in _STEPS:
        raise TypeError(f"state must be a policy's .state, not {type(state).__name__}")
    context = np.array(x, float)
    if context.shape != (state.dim,):
        raise ValueError(_WRONG_LENGTH)
    return context


def price(state: Any, x: Array) -> float:
    """Return the price for context `x`, as `policy.price(x)` does for `policy.state`.

    Meant for use inside `@numba.njit`. Only the length of `x` is checked, and no lock is taken.
    """
    context = _from_python(state, x)
    return _STEPS[type(state)].price(state, context)


def update(state: Any, x: Array, price: float, sold: bool) -> None:
    """Learn from one answer, as `policy.update(x, price, sold)` does for `policy.state`.

    Meant for use inside `@numba.njit`. Only the length of `x` is checked, and no lock is taken.
    """
    context = _from_python(state, x)
    _STEPS[type(state)].update(state, context, float(price), bool(sold))


@overload(price, jit_options=INLINED, strict=False)
def _compiled_price(state: Any, x: Any) -> Any:
    post = _STEPS[state.instance_class].price

    def checked(state: Any, x: Array) -> float:
        if len(x) != state.dim:
            raise ValueError(_WRONG_LENGTH)
        return post(state, x)

    return checked


@overload(update, jit_options=INLINED, strict=False)
def _compiled_update(state: Any, x: Any, price: Any, sold: Any) -> Any:
    learn = _STEPS[state.instance_class].update

    def checked(state: Any, x: Array, price: float, sold: bool) -> None:
        if len(x) != state.dim:
            raise ValueError(_WRONG_LENGTH)
        learn(state, x, float(price), bool(sold))

    return checked
