"""Naming an option in a message: as a flag under a command, and as an argument in Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)


@contextmanager
def flags() -> Iterator[None]:
    """Within this context, messages name flags."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def option(name: str, value: str | bool | None = None) -> str:
    """Name an argument, with the value to give it if there is one."""
    if not _AS_FLAGS.get():
        return f"`{name}`" if value is None else f"{name}={value!r}"
    flag = f"--{name.replace('_', '-')}"
    if not isinstance(value, str):
        return flag
    return f"{flag} {value}" if value.isalnum() or value in ".," else f'{flag} "{value}"'
