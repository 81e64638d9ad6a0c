"""What the quick backend counts on in Numba beyond its documented interface.

If a new Numba fails here, users get the public backend and a warning. The message names the module
of `_compiler/internals` to adapt.
"""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core import event

import deepc_fast as df
from deepc_fast._compiler import VECTOR, backend, helper, internals
from deepc_fast._compiler.internals import entries, linking, probe

pytestmark = pytest.mark.usefixtures("helpers")


def test_the_internals_are_in_use_and_pass_their_trial():
    assert backend.current() is internals
    probe.run()


def test_the_nrt_option_turns_the_runtime_off():
    def first(values):
        return values[1:][0]

    try:
        compiled = numba.njit(**entries.OPTIONS)(first)
        assert compiled(np.arange(3.0)) == 1
    except Exception as error:
        pytest.fail(f"Numba no longer takes the options in entries.py: {error}")
    code = compiled.inspect_llvm(compiled.signatures[0])
    assert "NRT_" not in code, "`_nrt=False` no longer stops reference counting (entries.py)"
    usual = numba.njit([(VECTOR,)])(first)
    assert "NRT_" in usual.inspect_llvm(usual.signatures[0])
    with pytest.raises(Exception, match="NRT"):  # or kernels could allocate, unnoticed
        numba.njit(**entries.OPTIONS)(lambda size: np.zeros(size).sum())(3)


class Pair(NamedTuple):
    count: int
    table: np.ndarray


class Nested(NamedTuple):
    factor: float
    inner: Pair
    out: np.ndarray


@helper
def total(state):
    if state.inner.count < 0:
        raise ValueError("negative")
    for value in state.inner.table[1, :, 1:].flat:
        state.out[0] += value * state.factor
    return state.inner.table.size + state.inner.count


def test_a_helper_compiles_once_and_takes_its_state_by_reference():
    table = np.arange(24.0).reshape(2, 3, 4)
    state = Nested(0.5, Pair(100, table), np.zeros(1))
    callers = [numba.njit(lambda state: total(state)) for _ in range(2)]
    with event.install_recorder("numba:compile") as compiles:
        assert [caller(state) for caller in callers] == [124, 124]
    assert state.out[0] == table[1, :, 1:].sum()
    assert total not in [entry.data["dispatcher"].py_func for _, entry in compiles.buffer]
    (compiled,) = (found for key, found in linking._COMPILED.items() if key[0] is total)
    unlinked = compiled.entry_point is None and not hasattr(
        compiled.library._final_module, "_CPUCodeLibrary__library"
    )
    assert unlinked, "Numba now makes machine code of each helper (linking.py)"
    with pytest.raises(ValueError, match="negative"):
        callers[0](state._replace(inner=Pair(-1, table)))


def test_an_entry_point_follows_a_state_that_is_replaced():
    one, other = (df.ThompsonPricer(1, price_bounds=(0.1, 9), seed=0) for _ in range(2))
    other.state  # noqa: B018 - takes all its room at once, where `one` grows several times
    for x, valuation in zip(*df.Market.paper(1).customers(300), strict=True):
        price = one.price(x)
        assert price == other.price(x)
        for policy in (one, other):
            policy.update(x, price, price <= valuation)
