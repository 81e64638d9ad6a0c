"""`make bench-internals`: what each use of Numba's internals is worth, by going without it.

Every row is a new process with an empty cache and no helper, which takes turns on the same
customers with one that goes without nothing. A use that gains nothing should go.
"""

import tempfile
from contextlib import ExitStack

import numba.extending
import numpy as np

import deepc_fast as df
from deepc_fast._compiler import backend, definitions
from deepc_fast._compiler.definitions import Linkage

from ..suites import cases
from .common import print_table
from .versions import ROOT, Worker

PAIRS = 2 if cases.SMALL else 25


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
ROWS = [
    *((GRID, name) for name in WITHOUT if name != "one copy of the refit"),
    *((THOMPSON, name) for name in ("nothing", "one copy of the refit", "all of them")),
][: 2 if cases.SMALL else None]


WAYS = df.replay, cases.python_loop


def compile_seconds(row):
    """Run in a worker: take one thing away, and compile both ways of running."""
    case, name = ROWS[row]
    if name != "all of them":
        from deepc_fast._compiler.internals import probe

        probe.run = lambda: None  # it would notice what is missing
    WITHOUT[name]()
    chosen = backend.current()
    seconds = cases.seconds(lambda: [way(case.make(), *case.customers(most=9)) for way in WAYS])
    assert backend.current() is chosen
    return seconds


def nanoseconds(row, way, seed):
    case = ROWS[row][0]
    return cases.seconds(WAYS[way], case.make(seed), *case.customers(seed)) / case.horizon * 1e9


def _rows(stack):
    for row, (case, name) in enumerate(ROWS):
        settings = {"NUMBA_CACHE_DIR": stack.enter_context(tempfile.TemporaryDirectory())}
        settings[backend.FORCE_PUBLIC] = str(int(name == "all of them"))
        worker = Worker(ROOT / "src", __spec__.name, NUMBA_NUM_THREADS="1", **settings)
        stack.callback(worker.stop)
        seconds = worker.ask(f"compile_seconds({row})")
        if name == "nothing":
            usual, usual_seconds = worker, seconds
            continue
        calls = [[f"nanoseconds({row}, {way}, {seed})" for seed in range(PAIRS)] for way in (0, 1)]
        pairs = np.array([[(usual.ask(call), worker.ask(call)) for call in way] for way in calls])
        ratios = seconds / usual_seconds, *np.median(pairs[..., 1] / pairs[..., 0], axis=1)
        yield f"`{case.policy}`", name, *(f"{ratio:.2f}" for ratio in ratios)


if __name__ == "__main__":
    header = "policy", "without", "compiling", "`replay`", "Python loop"
    with ExitStack() as stack:
        print_table("Time, as a multiple of the usual", header, _rows(stack))
