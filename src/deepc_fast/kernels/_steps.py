"""`price` and `update` for any policy. The state's type picks the step at compile time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from . import _baselines, _deepc, _sparse
from ._jit import INLINED, Array
from ._thompson.state import ThompsonState
from ._thompson.steps import thompson_price, thompson_update

_STEPS: dict[type, tuple[Callable[..., float], Callable[..., None]]] = {
    _deepc.DeepCState: (_deepc.deepc_price, _deepc.deepc_update),
    _deepc.RoundsState: (_deepc.rounds_price, _deepc.rounds_update),
    _sparse.SparseState: (_sparse.sparse_price, _sparse.sparse_update),
    _sparse.DecoupledState: (_sparse.decoupled_price, _sparse.decoupled_update),
    ThompsonState: (thompson_price, thompson_update),
    _baselines.FixedState: (_baselines.fixed_price, _baselines.fixed_update),
    _baselines.UcbState: (_baselines.ucb_price, _baselines.ucb_update),
    _baselines.RmlpState: (_baselines.rmlp_price, _baselines.rmlp_update),
}
_WRONG_LENGTH = "x must have one value for each of the policy's dim features"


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
    return _STEPS[type(state)][0](state, context)


def update(state: Any, x: Array, price: float, sold: bool) -> None:
    """Learn from one answer, as `policy.update(x, price, sold)` does for `policy.state`.

    Meant for use inside `@numba.njit`. Only the length of `x` is checked, and no lock is taken.
    """
    context = _from_python(state, x)
    _STEPS[type(state)][1](state, context, float(price), bool(sold))


@overload(price, jit_options=INLINED, strict=False)
def _compiled_price(state: Any, x: Any) -> Any:
    post = _STEPS[state.instance_class][0]

    def checked(state: Any, x: Array) -> float:
        if len(x) != state.dim:
            raise ValueError(_WRONG_LENGTH)
        return post(state, x)

    return checked


@overload(update, jit_options=INLINED, strict=False)
def _compiled_update(state: Any, x: Any, price: Any, sold: Any) -> Any:
    learn = _STEPS[state.instance_class][1]

    def checked(state: Any, x: Array, price: float, sold: bool) -> None:
        if len(x) != state.dim:
            raise ValueError(_WRONG_LENGTH)
        learn(state, x, float(price), bool(sold))

    return checked
