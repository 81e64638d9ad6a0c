"""The backend that uses Numba from inside.

Any error in here makes `backend` change to the public one, so nothing needs a guard of its own.
`make bench-internals` shows what the first five modules gain.

    `entries`      calls a kernel by its bare entry point, compiled without reference counts
    `references`   passes a state as one pointer
    `linking`      optimises a helper only in the entry points that use it
    `separate`     keeps one copy of a refit for all its callers, compiled only where it is used
    `vectors`      gives a vector eight lanes, where the public backend has one
    `memory`       lends a kernel scratch memory without Numba's runtime
    `signatures`   holds the options and the types that all of those compile with
    `cache`        keeps machine code on disk, with a checksum
"""

from .activation import activate, deactivate
from .entries import (
    bind,
    can_share,
    compile_entry,
    compile_users_step,
    define_separate,
    dispatcher,
    prepare,
)
from .signatures import OPTIONS

#: For the functions that users' loops call.
OVERLOAD_OPTIONS = OPTIONS | {"forceinline": True}

__all__ = [
    "OVERLOAD_OPTIONS",
    "activate",
    "bind",
    "can_share",
    "compile_entry",
    "compile_users_step",
    "deactivate",
    "define_separate",
    "dispatcher",
    "prepare",
]
