"""Compiling a helper once, and optimising it only where it is used.

Left to itself, Numba gives each function a module that holds all its callees, optimises that, and
makes machine code of it. A helper six calls deep goes through LLVM seven times. Here a helper stays
as LLVM's intermediate code until a kernel that Python calls links it in.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from ..definitions import Function, Linkage
from . import templates
from .references import Reference, referred
from .signatures import OPTIONS


class _Deferred(JITCodeLibrary):  # type: ignore[misc]
    """One function's intermediate code, and a list of what it calls."""

    def finalize(self) -> None:
        self._finalized = True

    def needs(self) -> list[Any]:
        """List this library and all that it calls, callers first, as the linker needs them."""
        found = [self]
        for library in dict.fromkeys(self._linking_libraries):
            found += library.needs() if isinstance(library, _Deferred) else [library]
        return list(dict.fromkeys(reversed(found)))[::-1]


_COMPILED: dict[tuple[Function, tuple[Any, ...]], Any] = {}


def _compiled(function: Function, arguments: tuple[Any, ...], inlined: bool) -> Any:
    """Compile a helper for these types, once. The caller holds Numba's compiler lock."""
    if (function, arguments) not in _COMPILED:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = OPTIONS["_nrt"], OPTIONS["error_model"]
        flags.fastmath = OPTIONS["fastmath"]
        flags.forceinline = inlined
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _Deferred(contexts[1].codegen(), function.__name__)
        _COMPILED[function, arguments] = compiler.compile_extra(
            *contexts, function, arguments, None, flags, {}, library=library
        )
    return _COMPILED[function, arguments]


def link(function: Function, body_for: Callable[..., Function], linkage: Linkage) -> None:
    """Make a compiled call of `function` run the body for its types.

    A function that is not inlined takes named tuples by reference.
    """
    inlined = linkage is Linkage.INLINE

    def signature_for(*arguments: Any) -> Any:
        kinds = tuple(map(types.unliteral, arguments))
        kinds = kinds if inlined else tuple(map(referred, kinds))
        return _compiled(body_for(*kinds), kinds, inlined).signature

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _compiled(body_for(*signature.args), signature.args, inlined)
        context.add_linking_libs(callee.library.needs())
        apart = not inlined and any(isinstance(kind, Reference) for kind in signature.args)
        status, result = context.call_conv.call_function(
            builder,
            context.declare_function(builder.module, callee.fndesc),
            signature.return_type,
            signature.args,
            values,
            attrs=("noinline",) * apart,
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    templates.register(function, signature_for, lower, types.VarArg(types.Any))
