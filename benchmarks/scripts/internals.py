"""`make bench-internals`: what each use of Numba's internals is worth, by going without it.

Every row is a new process with an empty cache and no helper. A use that gains nothing should go.
"""

import json
import os
import subprocess
import sys
import tempfile

import numba.extending

import deepc_fast as df
from deepc_fast._compiler import backend, definitions
from deepc_fast._compiler.definitions import Linkage

from ..suites import cases
from .common import print_table


def _relink(old, new):
    found = definitions.DEFINITIONS
    found[:] = [one._replace(linkage=new) if one.linkage is old else one for one in found]


def _by_value():
    from deepc_fast._compiler.internals import entries

    entries.is_users_state = lambda state: hasattr(state, "_steps")


def _dispatched():
    from deepc_fast._compiler.internals import entries

    _by_value()
    bare = entries.bare_entry_point

    def dispatcher(made, types):
        point = bare(made, types)
        return made if isinstance(types[0], numba.types.BaseTuple) else point

    entries.bare_entry_point = dispatcher


def _counted():
    from deepc_fast._compiler.internals import entries

    entries.OPTIONS["_nrt"] = True


def _overloads():
    from deepc_fast._compiler.internals import entries, linking

    def link(function, body_for, linkage):
        options = entries.OPTIONS | {"forceinline": linkage is Linkage.INLINE}
        numba.extending.overload(function, jit_options=options, strict=False)(body_for)

    linking.link = link


def _one_lane():
    from deepc_fast._compiler.internals import vectors

    vectors.register_all = lambda: None
    _relink(Linkage.INSTRUCTION, Linkage.INLINE)


WITHOUT = {
    "nothing": lambda: None,
    "a state as one pointer": _by_value,
    "that, and bare entry points": _dispatched,
    "turning reference counts off": _counted,
    "linking each helper once": _overloads,
    "vectors of eight lanes": _one_lane,
    "one copy of the refit": lambda: _relink(Linkage.SEPARATE, Linkage.CALL),
    "all of them": lambda: None,
}
GRID, THOMPSON = cases.Case("DeepC", 2), cases.Case("ThompsonPricer", 2)
ROWS = cases.sizes(
    *((GRID, name) for name in WITHOUT if name != "one copy of the refit"),
    *((THOMPSON, name) for name in ("nothing", "one copy of the refit", "all of them")),
)


def measure(row):
    """Return the seconds to compile both ways of running, then each one's ns a customer."""
    case, name = ROWS[row]
    if name != "all of them":
        from deepc_fast._compiler.internals import probe

        probe.run = lambda: None  # it would notice what is missing
    WITHOUT[name]()
    chosen, rows, ways = backend.current(), case.customers(), (df.replay, cases.python_loop)
    first = cases.seconds(lambda: [way(case.make(), *case.customers(most=9)) for way in ways])
    assert backend.current() is chosen
    times = (min(cases.seconds(way, case.make(), *rows) for _ in range(15)) for way in ways)
    return [first, *(time / case.horizon * 1e9 for time in times)]


def _in_new_process(row):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"NUMBA_CACHE_DIR": folder, "NUMBA_NUM_THREADS": "1"}
        settings[backend.FORCE_PUBLIC] = str(int(ROWS[row][1] == "all of them"))
        code = f"from {__spec__.name} import measure; print(measure({row}))"
        return json.loads(
            subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings)
        )


def _rows():
    for row, (case, name) in enumerate(ROWS):
        found = _in_new_process(row)
        if name == "nothing":
            usual = found
            yield case.policy, name, f"{found[0]:.1f} s", *(f"{t:,.0f} ns" for t in found[1:])
        else:
            yield case.policy, name, *(f"{a / b:.2f}" for a, b in zip(found, usual, strict=True))


if __name__ == "__main__":
    header = "policy", "without", "compiling", "`replay`", "Python loop"
    print_table("Time, as a multiple of the policy's first row", header, _rows())
