"""Entry points: the kernels that Python calls on a state, each compiled once for a class of state.

The caller answers for handing over the declared types, since a backend may skip Numba's dispatch,
which would cost several times a whole step.
"""

import os
from concurrent.futures import Future
from functools import partial
from typing import Any

import numba

from . import backend
from .decorators import uncompiled
from .definitions import Function, Job
from .states import is_users_state
from .steps import compiled_steps

_POINTS: dict[tuple[Any, ...], Function] = {}
#: The entry points that another process is putting into the cache.
PROMISED: dict[tuple[Any, ...], Future[None]] = {}
if hasattr(os, "register_at_fork"):  # a child has none of the threads that would keep a promise
    os.register_at_fork(after_in_child=PROMISED.clear)


def _await_helper(job: Job) -> None:
    if (promised := PROMISED.get(job.key)) and not promised.cancel():
        promised.result()


def _bind(job: Job, chosen: Any) -> Function:
    key = chosen, *job.key
    if key not in _POINTS:
        _await_helper(job)
        _POINTS[key] = chosen.compile_entry(job)
    return chosen.bind(_POINTS[key], job.state)  # type: ignore[no-any-return]


def bound(function: Function, state: Any, keep_gil: bool = False) -> Function:
    """Return an entry point as a function of the arguments that follow the state."""
    if numba.config.DISABLE_JIT:
        return uncompiled(partial(function, state))
    if is_users_state(state):
        compiled_steps(state.__class__)  # first, so that a mistake in them is reported as theirs
    return backend.attempt(partial(_bind, Job(function, state, keep_gil)))


def prepare(function: Function, state: Any) -> None:
    """Compile a separate entry point now, and not in the middle of the step that first calls it."""
    if not numba.config.DISABLE_JIT:
        _await_helper(job := Job(function, state))
        backend.attempt(lambda chosen: chosen.prepare(job))


def is_wanted(job: Job) -> bool:
    """Tell whether another process could compile an entry point that nobody has done or begun."""
    if (backend.current(), *job.key) in _POINTS or is_users_state(job.state):
        return False
    if job.key in PROMISED and not PROMISED[job.key].done():
        return False
    return bool(backend.attempt(lambda chosen: chosen.can_share(job)))
