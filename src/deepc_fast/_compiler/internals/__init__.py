"""The backend that uses Numba from inside. No module outside this folder does.

Any error in here makes `backend` change to the public one, so nothing needs a guard of its own.
docs/development.md says what each module gains.
"""

from .activation import activate, deactivate
from .entries import OPTIONS, bind, can_share, compile_entry, dispatcher
from .separate import define_separate, prepare

#: For the functions that users' loops call.
OVERLOAD_OPTIONS = OPTIONS | {"forceinline": True}
#: For a user's step: Numba's defaults, in place of what it would inherit from a kernel.
USER_OPTIONS = {"_nrt": True, "forceinline": False}

__all__ = [
    "OVERLOAD_OPTIONS",
    "USER_OPTIONS",
    "activate",
    "bind",
    "can_share",
    "compile_entry",
    "deactivate",
    "define_separate",
    "dispatcher",
    "prepare",
]
