"""Telling Numba how to type and to lower a call, in a way that can be taken back."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from ..definitions import Function

#: Once this is false, no call resolves to one of these templates.
in_use = True


def register(
    function: Function, signature_for: Callable[..., Any], lower: Any, *kinds: Any
) -> None:
    """Compile a call of `function` by `lower`, if `signature_for` its types gives a signature."""

    def generic(_: Any, arguments: tuple[Any, ...], keywords: Any) -> Any:
        return signature_for(*arguments) if in_use and not keywords else None

    template = type(function.__name__, (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(template))
    lower_builtin(function, *kinds)(lower)
