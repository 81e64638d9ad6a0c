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


def _check(policy: "Policy", name: str, contexts: Array) -> None:
    """Refuse one context, or a table of them, if a value is not one that the policy can take."""
    schema, is_table = policy._schema, contexts.ndim == 2
    if not _loops.all_within(contexts, policy._limit):
        known = np.where(np.isnan(contexts), 0, contexts) if schema and schema.names else contexts
        _checks.finite(name, known, by_row=is_table)
        safe = policy._domain.admits(np.atleast_2d(known))
        if not safe.all():
            raise _too_large(f"{name}, row {np.argmin(safe)}," if is_table else name)
    if schema:
        schema.check(name, contexts)


def one(policy: "Policy", x: Any) -> Array:
    """Return a context that the kernels can take. The policy keeps the first labels it sees."""
    state, schema = policy._state, policy._schema
    if schema and (plain := schema.plainly(x)) is not None:
        return plain
    if schema and schema.names:
        context = np.array(schema.one("x", x))
    else:
        context = _checks.floats("x", _labels.in_order("x", x, state._labels), by_row=False)
    if context.shape != (state.dim,):
        raise ValueError(f"x must have shape ({state.dim},), not {context.shape}")
    _check(policy, "x", context)
    state._labels = _labels.updated(state._labels, x)
    return context if context.flags.writeable else context.copy()  # or kernels recompile


def as_numbers(policy: "Policy", name: str, given: Any) -> Array:
    """Return a table of contexts with its features in order, and its values not yet checked."""
    if policy._schema and policy._schema.names:
        return policy._schema.rows(name, given)
    return _checks.matrix(name, _labels.in_order(name, given, policy._state._labels), policy.dim)


def rows(policy: "Policy", name: str, given: Any) -> Array:
    """Do what `one` does for a table of contexts."""
    contexts = as_numbers(policy, name, given)
    _check(policy, name, contexts)
    policy._state._labels = _labels.updated(policy._state._labels, given)
    return contexts
