"""How a user's step is compiled."""

import numba
import pytest

from deepc_fast._compiler import backend, public


def test_a_users_step_is_inlined_but_not_what_it_calls():
    if (chosen := backend.activated()) is public:
        pytest.skip("only the internals can mark one function")
    halve = numba.njit(lambda x: x / 2)
    step = chosen.compile_users_step(lambda x: halve(x) + 1, (numba.float64,), {})

    def is_inlined(function):
        (compiled,) = function.overloads.values()
        module = compiled.library._get_module_for_linking()
        return "alwaysinline" in str(module.get_function(compiled.fndesc.llvm_func_name))

    assert step(3.0) == 2.5 and not is_inlined(halve)
    assert is_inlined(step) or numba.version_info.short < (0, 68)  # whose llvmlite may not mark it
