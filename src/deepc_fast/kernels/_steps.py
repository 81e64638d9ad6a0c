"""`price` and `update` for any policy. The state's type picks the step at compile time."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from .._arrays import Array
from .._compiler import FLAG, INLINED, REAL, VECTOR, bound, entry, is_ours
from .._compiler.linking import link


class Steps(NamedTuple):
    """The two compiled functions of a policy."""

    price: Callable[..., float]
    update: Callable[..., None]
    #: `price` with a unit cost, a floor and a cap, for a policy that takes them.
    quote: Callable[..., float] | None = None


_STEPS: dict[type, Steps] = {}
_OUTSIDE: dict[tuple[Any, ...], Any] = {}  # the class made for each outside state and its steps
_LOCK = threading.Lock()
_WRONG_LENGTH = "x must have one value for each of the policy's dim features"
_NO_RULES = "this policy takes no unit_cost, floor or cap"
_BAD_RULES = "unit_cost, floor and cap must be at least 0, with floor at most cap"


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


def steps_of(state: Any) -> Steps | None:
    """Return the steps that a state is bound to, if it is a whole policy's."""
    return _STEPS.get(type(state))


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

    first, second = again(steps.price), again(steps.update)
    if numba.config.DISABLE_JIT:
        return Steps(first, second)

    def priced(state: Any, x: Array) -> float:
        return float(first(state, _read_only(x)))

    def updated(state: Any, x: Array, price: float, sold: bool) -> None:
        second(state, _read_only(x), price, sold)

    return Steps(priced, updated)


def post(state: Any, x: Array) -> float:
    """Run a policy's first step, with no check."""
    return _STEPS[type(state)].price(state, x)


def learn(state: Any, x: Array, price: float, sold: bool) -> None:
    """Run its second step."""
    _STEPS[type(state)].update(state, x, price, sold)


def _quote(state: Any, x: Array, cost: float, floor: float, cap: float) -> float:
    return cast(Any, _STEPS[type(state)].quote)(state, x, cost, floor, cap)  # type: ignore[no-any-return]


link(post, lambda state, *_: _STEPS[state.instance_class].price, inlined=True)
link(learn, lambda state, *_: _STEPS[state.instance_class].update, inlined=True)
link(_quote, lambda state, *_: cast(Any, _STEPS[state.instance_class].quote), inlined=True)


@entry(VECTOR)
def _post_once(state: Any, x: Array) -> float:
    return post(state, x)


@entry(VECTOR, REAL, FLAG)
def _learn_once(state: Any, x: Array, price: float, sold: bool) -> None:
    learn(state, x, price, sold)


@entry(VECTOR, REAL, REAL, REAL)
def _quote_once(state: Any, x: Array, cost: float, floor: float, cap: float) -> float:
    return _quote(state, x, cost, floor, cap)


def _from_python(state: Any, x: Any) -> Array:
    if type(state) not in _STEPS:
        raise TypeError(f"state must be a policy's .state, not {type(state).__name__}")
    context = np.array(x, float)
    if context.shape != (state.dim,):
        raise ValueError(_WRONG_LENGTH)
    return context


def price(
    state: Any,
    x: Array,
    unit_cost: float | None = None,
    floor: float | None = None,
    cap: float | None = None,
) -> float:
    """Return a policy's price for one customer, from inside your own `@numba.njit` function.

    It gives the same price as `policy.price(x)`, but takes no lock.

    Args:
        state: The policy's `state`.
        x: The context, as a vector. Only its length is checked.
        unit_cost: What this sale would cost. Only a `ThompsonPricer` takes this and the next two.
        floor: The lowest price for this call.
        cap: The highest price for this call.

    Returns:
        The price to post.

    Raises:
        ValueError: If `x` has the wrong length, a rule is negative, or the floor is above the cap.
        TypeError: If `state` is not a policy's, or that policy takes no rules. In compiled code
            this is Numba's `TypingError`.

    Examples:
        >>> import numba
        >>> import numpy as np
        >>> from deepc_fast import DeepC, kernels
        >>> @numba.njit
        ... def serve(state, x, valuation):
        ...     offer = kernels.price(state, x)
        ...     kernels.update(state, x, offer, offer <= valuation)
        ...     return offer
        >>> one, other = DeepC(1000, 2, seed=0), DeepC(1000, 2, seed=0)
        >>> serve(one.state, np.ones(2), 3.0) == other.price([1, 1])
        True
    """
    context, steps = _from_python(state, x), _STEPS[type(state)]
    if unit_cost is None and floor is None and cap is None:
        return float(bound(_post_once, state)(context))
    if steps.quote is None:
        raise TypeError(_NO_RULES)
    return float(bound(_quote_once, state)(context, *_rules(unit_cost, floor, cap)))


@register_jitable(**INLINED)
def _rules(unit_cost: Any, floor: Any, cap: Any) -> tuple[float, float, float]:
    cost, low, high = math.nan, 0.0, math.inf
    if floor is not None:
        low = float(floor)
    if cap is not None:
        high = float(cap)
    if unit_cost is not None:
        cost = float(unit_cost)
        if not 0 <= cost < math.inf:
            raise ValueError(_BAD_RULES)
    if not 0 <= low <= high:
        raise ValueError(_BAD_RULES)
    return cost, low, high


def update(state: Any, x: Array, price: float, sold: bool) -> None:
    """Teach a policy one answer, from inside your own `@numba.njit` function.

    It does what `policy.update(x, price, sold)` does, but takes no lock.

    Args:
        state: The policy's `state`, which changes in place.
        x: The context, as a vector. Only its length is checked.
        price: The price that was offered. It is not checked.
        sold: Whether the customer bought. Anything but zero is a sale.

    Raises:
        ValueError: If `x` has the wrong length.
        TypeError: If `state` is not a policy's.
    """
    context = _from_python(state, x)
    bound(_learn_once, state)(context, float(price), bool(sold))


@overload(price, jit_options=INLINED, strict=False)
def _compiled_price(
    state: Any, x: Any, unit_cost: Any = None, floor: Any = None, cap: Any = None
) -> Any:
    absent = type(None), types.NoneType, types.Omitted

    def plain(
        state: Any, x: Array, unit_cost: Any = None, floor: Any = None, cap: Any = None
    ) -> float:
        if len(x) != state.dim:
            raise ValueError(_WRONG_LENGTH)
        return post(state, x)

    if all(isinstance(rule, absent) for rule in (unit_cost, floor, cap)):
        return plain
    if _STEPS[state.instance_class].quote is None:
        raise numba.TypingError(_NO_RULES)

    def ruled(
        state: Any, x: Array, unit_cost: Any = None, floor: Any = None, cap: Any = None
    ) -> float:
        if len(x) != state.dim:
            raise ValueError(_WRONG_LENGTH)
        cost, low, high = _rules(unit_cost, floor, cap)
        return _quote(state, x, cost, low, high)

    return ruled


@overload(update, jit_options=INLINED, strict=False)
def _compiled_update(state: Any, x: Any, price: Any, sold: Any) -> Any:
    def checked(state: Any, x: Array, price: float, sold: bool) -> None:
        if len(x) != state.dim:
            raise ValueError(_WRONG_LENGTH)
        learn(state, x, float(price), bool(sold))

    return checked
