"""How the kernels are compiled, linked, cached and called.

There are two backends, which give the same prices. `internals` is quick to compile and to call, and
needs undocumented parts of Numba. `public` keeps to the documented ones. `backend` chooses between
them. Outside `internals`, only `states` touches such a part, and it works without it.
"""

from .decorators import entry, helper, inline, inline_choice, kernel, overloaded
from .definitions import (
    COUNT,
    COUNT_MATRIX,
    COUNTS,
    FLAG,
    FLAGS,
    MATRIX,
    REAL,
    VECTOR,
    Function,
    Job,
)
from .entries import bound, prepare
from .fingerprint import is_ours

__all__ = [
    "COUNT",
    "COUNTS",
    "COUNT_MATRIX",
    "FLAG",
    "FLAGS",
    "MATRIX",
    "REAL",
    "VECTOR",
    "Function",
    "Job",
    "bound",
    "entry",
    "helper",
    "inline",
    "inline_choice",
    "is_ours",
    "kernel",
    "overloaded",
    "prepare",
]
