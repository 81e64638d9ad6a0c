"""When Numba's internals are missing or have changed: one warning, and the same prices."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import deepc_fast as df
from deepc_fast._compiler import backend

PROGRAM = """if True:
    import json, warnings, numba, numpy as np
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        {before}
        import deepc_fast as df
        policy, rows = df.SparseDeepC(300, 3, sparsity=2, seed=0), df.Market.paper(3).customers(99)
        prices = df.replay(policy, *rows).prices.tolist()
        {after}
        prices.append(policy.price(rows.contexts[0]))
        ask = numba.njit(lambda state, x: df.kernels.price(state, x))
        prices.append(ask(policy.state, rows.contexts[1]))
    print(json.dumps([prices, [str(w.message) for w in caught if w.category is RuntimeWarning]]))
"""
CHANGES = {
    "a class that we import": (
        "import numba.experimental.function_type; del numba.core.caching.NullCache",
        "pass",
    ),
    "a class that only compiling needs": (
        "numba.core.codegen.JITCodeLibrary.__init_subclass__ = classmethod(lambda cls: 1 / 0)",
        "pass",
    ),
    "an option": ("del numba.core.cpu.CPUTargetOptions.__base__._nrt", "pass"),
    "what a method returns": (
        "import functools; D = numba.core.dispatcher.Dispatcher; was = D.compile; "
        "D.compile = lambda self, types: functools.partial(was(self, types))",
        "pass",
    ),
    "a name, once policies are running": (
        "pass",
        "del df._compiler.internals.entries.Cache",
    ),
}


def expected():
    policy, rows = df.SparseDeepC(300, 3, sparsity=2, seed=0), df.Market.paper(3).customers(99)
    return np.r_[df.replay(policy, *rows).prices, policy.price_batch(rows.contexts[:2])]


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_numba_costs_one_warning(change, python, tmp_path):
    before, after = CHANGES[change]
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), backend.FORCE_PUBLIC: "0"}
    prices, warned = json.loads(python(PROGRAM.format(before=before, after=after), **settings))
    assert_array_equal(prices, expected())
    assert len(warned) == 1 and backend.FORCE_PUBLIC in warned[0]


@pytest.mark.slow
def test_the_variable_keeps_to_the_public_interface_in_silence(python, tmp_path):
    after = "assert not hasattr(df._compiler, 'internals')"
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), backend.FORCE_PUBLIC: "1"}
    prices, warned = json.loads(python(PROGRAM.format(before="pass", after=after), **settings))
    assert_array_equal(prices, expected())
    assert warned == []


def test_a_kernels_own_error_is_not_taken_for_a_change_in_numba():
    before = backend.current()
    with pytest.raises(ValueError, match="floor"):
        df.ThompsonPricer(0, price_bounds=(1, 2)).price([], floor=3)
    assert backend.current() is before
