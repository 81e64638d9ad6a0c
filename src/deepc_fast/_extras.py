"""Importing what only an optional extra installs."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def need(module: str, extra: str) -> Any:
    """Import `module`, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f'This needs {package}: run pip install "deepc-fast[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from None
