"""Copies of a policy, and new seeds for them."""

import copy
import random
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._arrays import Array
from ..kernels.numerics._random import branch
from . import _state
from ._core import Core
from ._locking import new_lock

_Policy = TypeVar("_Policy", bound=Core)
GENERATORS = np.random.BitGenerator, np.random.RandomState, random.Random


def copier(policy: Core, state: Any, twin: Any) -> Callable[[], None]:
    """Return a function that puts a twin back to a state, in a microsecond.

    The state is the policy's, or holds it.
    """
    pairs = []
    for source, target in zip(*map(_state.arrays_of, (state, twin)), strict=True):
        used = policy._in_use(source).reshape(-1).view(np.uint8)
        pairs.append((used.data, target.reshape(-1).view(np.uint8)[: len(used)].data))

    def copy_state() -> None:
        for source, target in pairs:
            target[:] = source

    return copy_state


def clone(policy: _Policy) -> _Policy:
    """Return a policy with its own copy of the state."""
    twin = object.__new__(type(policy))
    with policy._lock:
        vars(twin).update(vars(policy), _lock=new_lock())
        twin._state = _state.blank_like(policy._state)
        twin._state._labels = policy._state._labels
        copier(policy, policy._state, twin._state)()
    return twin


def deep_clone(policy: _Policy, memo: dict[int, Any]) -> _Policy:
    """Return a clone that has its own copies of a subclass's attributes too."""
    twin = memo[id(policy)] = clone(policy)
    vars(twin).update(copy.deepcopy(_state.added_attributes(policy), memo))
    return twin


def seed_streams(streams: list[Array], stream: Array) -> None:
    """Seed some streams from one. The first gets it as it is, so a wrapper changes no price."""
    for place, target in enumerate(streams):
        if place:
            branch(target, stream, place, 0)
        else:
            target[:] = stream


def seed_generators(parts: list[Any], seed: int) -> None:
    """Seed each generator of NumPy's or of `random` among some objects."""
    held = {id(part) for part in parts}
    # Before NumPy 2, copying a Generator left no trace of the bit generator within it.
    within = [part.bit_generator for part in parts if isinstance(part, np.random.Generator)]
    parts = parts + [part for part in within if id(part) not in held]
    for place, part in enumerate(part for part in parts if isinstance(part, GENERATORS)):
        entropy = [seed, 2**32 + place]
        if isinstance(part, np.random.BitGenerator):
            part.state = type(part)(entropy).state
        elif isinstance(part, np.random.RandomState):
            kind = getattr(np.random, part.get_state(legacy=False)["bit_generator"])
            part.set_state(kind(entropy).state)
        else:
            part.seed(str(entropy))
