"""How the kernels are compiled, linked, cached and called."""

from .decorators import INLINED, brief, helper, inline, is_ours, kernel, shared
from .entries import COUNT, COUNT_MATRIX, COUNTS, FLAG, FLAGS, MATRIX, REAL, VECTOR, bound, entry

__all__ = [
    "COUNT",
    "COUNTS",
    "COUNT_MATRIX",
    "FLAG",
    "FLAGS",
    "INLINED",
    "MATRIX",
    "REAL",
    "VECTOR",
    "bound",
    "brief",
    "entry",
    "helper",
    "inline",
    "is_ours",
    "kernel",
    "shared",
]
