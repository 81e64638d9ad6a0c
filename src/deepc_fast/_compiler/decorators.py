"""The decorators that mark a function for compiling. None of them compiles anything yet."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
import numba.extending
import numpy as np

from . import backend, public
from .definitions import DEFINITIONS, ENTRY_TYPES, Definition, Function, Linkage

_Function = TypeVar("_Function", bound=Function)


def _define(function: Function, body: Function, linkage: Linkage) -> None:
    DEFINITIONS.append(Definition(function, lambda *_: body, linkage))


def helper(function: _Function) -> _Function:
    """Mark a function for kernels to call. From Python it runs uncompiled.

    If it takes a state, it stays out of line: the place for whatever is long or seldom run.
    """
    _define(function, function, Linkage.CALL)
    return function


def inline(function: _Function) -> _Function:
    """Mark a helper on the hot path, to be compiled as a part of each of its callers."""
    _define(function, function, Linkage.INLINE)
    return function


def inline_choice(body_for: Callable[..., Function]) -> Callable[[_Function], _Function]:
    """Mark a helper whose compiled body `body_for` picks, from the types of the arguments."""

    def mark(function: _Function) -> _Function:
        DEFINITIONS.append(Definition(function, body_for, Linkage.INLINE))
        return function

    return mark


def entry(*types: Any, separate_for: type | None = None) -> Callable[[_Function], _Function]:
    """Mark a function of a state that Python calls through `bound`, with its other types.

    With `separate_for`, a class of policy state, kernels may call it too, and share one copy of
    its machine code. That suits a function which is large, is seldom run, and returns nothing.
    """

    def mark(function: _Function) -> _Function:
        ENTRY_TYPES[function] = types
        if separate_for:
            _define(function, function, Linkage.SEPARATE)
            backend.attempt(lambda chosen: chosen.define_separate(function, separate_for))
        return function

    return mark


def uncompiled(function: Function) -> Function:
    """Return a kernel for `NUMBA_DISABLE_JIT`, where NumPy would warn of each harmless overflow."""

    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return call


def _compiled(function: Function, keep_gil: bool) -> Function:
    def call(*arguments: Any) -> Any:
        chosen, dispatcher = backend.current(), None
        try:
            dispatcher = chosen.dispatcher(function, keep_gil)
            return dispatcher(*arguments)
        except Exception as error:
            if dispatcher and tuple(map(numba.typeof, arguments)) in dispatcher.signatures:
                raise  # it has compiled, so the error is the kernel's own
            backend.fall_back(chosen, error)
        return call(*arguments)

    return call


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(*, keep_gil: bool) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, *, keep_gil: bool = False) -> Any:
    """Mark a function that is compiled for the types that Python calls it with.

    Other kernels may call it too. `keep_gil` is for one so short that letting go of the
    interpreter's lock would cost more than its work.
    """
    if function is None:
        return functools.partial(kernel, keep_gil=keep_gil)
    call = uncompiled(function) if numba.config.DISABLE_JIT else _compiled(function, keep_gil)
    _define(call, function, Linkage.CALL)
    return functools.update_wrapper(call, function)


def overloaded(function: Function) -> Callable[[_Function], _Function]:
    """Let users' compiled code call a public function. Decorate what picks its body by type."""

    def register(body_for: _Function) -> _Function:
        def add(chosen: Any) -> None:
            @functools.wraps(body_for)
            def if_in_use(*types: Any, **keywords: Any) -> Function | None:
                in_use = backend.activated() is chosen
                return cast(Function, body_for(*types, **keywords)) if in_use else None

            options = chosen.OVERLOAD_OPTIONS
            numba.extending.overload(function, jit_options=options, strict=False)(if_in_use)

        for chosen in dict.fromkeys((backend.current(), public)):
            add(chosen)
        return body_for

    return register
