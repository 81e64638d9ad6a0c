"""The machine code that a platform's wheel holds: where it lies, and which processors can run it.

It is a read-only folder of the cache, filled for a baseline processor. So a file of it is loaded
only by the Numba, the Python and the source that made it. `hatch_build.py` fills it.
"""

import platform
from pathlib import Path

import numba

FOLDER = Path(__file__).absolute().parent / "machine_code"
#: What LLVM may use under the name x86-64-v3, beyond what every x86-64 has.
_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
_X86, _ARM = ("x86-64-v3", _V3.split()), ("generic", list[str]())
_BASELINES = {"x86_64": _X86, "amd64": _X86, "aarch64": _ARM, "arm64": _ARM}


def baseline_for(features: str) -> str | None:
    """Return the baseline's name in LLVM, if a processor with these features can run its code.

    They are listed as in "+avx,-sse4a". Whoever has chosen a processor for Numba gets that one.
    """
    name, needed = _BASELINES.get(platform.machine().lower(), (None, []))
    is_chosen = numba.config.CPU_NAME is not None or numba.config.CPU_FEATURES is not None
    has_all = {f"+{feature}" for feature in needed} <= set(features.split(","))
    return name if has_all and not is_chosen else None
