"""Checking customers' contexts for a policy: their labels, their shape and their size."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _labels
from .._arrays import Array
from ..kernels import _loops

if TYPE_CHECKING:
    from ._base import Policy


class FeatureTooLargeError(ValueError):
    """A context is so large that a price could overflow."""


def _too_large(where: str) -> ValueError:
    return FeatureTooLargeError(
        f"{where} is so large that a price could overflow; scale the features down"
    )


def one(policy: "Policy", x: Any) -> Array:
    """Return a context that the kernels can take. The policy keeps the first labels it sees."""
    state = policy._state
    context = _checks.floats("x", _labels.in_order("x", x, state._labels), by_row=False)
    if context.shape != (state.dim,):
        raise ValueError(f"x must have shape ({state.dim},), not {context.shape}")
    if not _loops.all_within(context, policy._limit):
        _checks.finite("x", context, by_row=False)
        if not policy._domain.admits(context[None])[0]:
            raise _too_large("x")
    state._labels = _labels.updated(state._labels, x)
    return context if context.flags.writeable else context.copy()  # or kernels recompile


def rows(policy: "Policy", name: str, given: Any) -> Array:
    """Do the same for a table of contexts."""
    state = policy._state
    contexts = _checks.matrix(name, _labels.in_order(name, given, state._labels), state.dim)
    if not _loops.all_within(contexts, policy._limit):
        _checks.finite(name, contexts)
        safe = policy._domain.admits(contexts)
        if not safe.all():
            raise _too_large(f"{name}, row {np.argmin(safe)},")
    state._labels = _labels.updated(state._labels, given)
    return contexts
