"""Vector code against the same source run by NumPy, and on processors with narrower registers."""

import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deepc_fast as df
from deepc_fast._compiler import memory
from deepc_fast._compiler import vectors as v
from deepc_fast.kernels import _loops
from deepc_fast.kernels.numerics._elementary import fine_exp, fine_log

pytestmark = pytest.mark.usefixtures("helpers")


def every_operation(values, indices, out):
    one, other, last = v.load(values, 1), v.load(indices, 2), v.load_last(values, 9)
    mask = ((one > 0) & (other <= 40_000)) | (abs(last) == 0.5)
    v.store(out, 0, v.where(mask, v.root(other) / 2, v.fused(one, 4, other) - last * one))
    v.store(out, 8, v.larger(one, last) + v.smaller(one, v.filled(0.25)))
    bits = v.as_bits(mask | (one >= 9))
    counts = bits, v.count_of(mask), v.lowest_bit(bits), v.highest_bit(bits)
    return (
        counts,
        v.any_positive(last),
        v.any_positive(one - 9),
        v.largest(one),
        v.smallest(one),
        v.total_of(one),
    )


def with_numpy(values, indices):
    one, other = values[1:9], indices[2:10].astype(float)
    last = np.r_[values[9:17], np.zeros(8)][:8]
    mask = ((one > 0) & (other <= 40_000)) | (abs(last) == 0.5)
    out = np.r_[
        np.where(mask, np.sqrt(other) / 2, one * 4 + other - last * one),
        np.maximum(one, last) + np.minimum(one, 0.25),
    ]
    lanes = np.flatnonzero(mask | (one >= 9))
    counts = (2**lanes).sum(), mask.sum(), lanes[0], lanes[-1]
    return (counts, (last > 0).any(), False, one.max(), one.min(), one.sum()), out


def test_compiled_vectors_equal_numpy():
    rng, compiled = np.random.default_rng(0), numba.njit(every_operation)
    for size in range(9, 20):
        values, indices = (
            rng.integers(-8, 9, size) / 4,
            rng.integers(2**16, size=10, dtype=np.uint16),
        )
        values[4], out = 9, np.zeros(16)
        results, expected = with_numpy(values, indices)
        assert compiled(values, indices, out) == results
        assert_array_equal(out, expected)


def test_a_tile_is_transposed_into_its_place():
    source, target = np.arange(16.0 * 24).reshape(16, 24), np.zeros((24, 16))
    numba.njit(lambda *both: v.transpose_tile(both[0], 8, 16, both[1]))(source, target)
    assert_array_equal(target[16:, 8:], source[8:, 16:].T)
    assert np.count_nonzero(target) == 64


def test_borrowed_memory_can_be_viewed_or_is_empty():
    @numba.njit
    def use(count):
        room = memory.borrow(count)
        found = -1.0
        if len(room):
            memory.viewed_as(room[2:8], np.float64, (2, 3))[1, 1] = 7
            found = room[6]
        memory.give_back(room)
        return found

    assert (use(8), use(2**58)) == (7, -1)


def test_bounds_checks_cover_vectors():
    @numba.njit(boundscheck=True)
    def read(values, start):
        return v.largest(v.load(values, start))

    assert read(np.arange(10.0), 2) == 9
    for start in (3, -1):
        with pytest.raises(IndexError):
            read(np.arange(10.0), start)


@numba.njit
def both(values):
    return np.array([fine_exp(one) for one in values]), np.array([fine_log(one) for one in values])


def test_fine_exp_and_log():
    rng = np.random.default_rng(0)
    powers = np.r_[rng.uniform(-708, 709, 50_000), rng.normal(size=50_000)]
    assert_allclose(both(powers)[0], [math.exp(power) for power in powers], rtol=4e-16, atol=0)
    values = np.r_[np.exp(powers), 1 + rng.normal(size=1000) * 1e-9, 5e-324]
    logs = np.array([math.log(value) for value in values])
    assert (np.abs(both(values)[1] - logs) < 1e-15 * np.maximum(np.abs(logs), 1)).all()
    edges = both(np.array([0, -np.inf, np.inf, np.nan, -800]))
    assert_array_equal(
        edges, [[1, 0, np.inf, np.nan, 0], [-np.inf, -np.inf, np.inf, -np.inf, -np.inf]]
    )


@pytest.mark.parametrize("size", [1, 7, 8, 9, 16, 17, 31, 40])
def test_a_bad_value_is_found_in_any_lane(size):
    for place in range(size):
        for bad in (np.nan, -3.0):
            values = np.r_[np.ones(size), np.nan]  # what lies past the end is not read
            assert _loops.all_within(values[:size], 2)
            values[place] = bad
            assert not _loops.all_within(values[:size], 2)


PRICES = """if True:
    import warnings, deepc_fast as df
    warnings.simplefilter("error")
    for policy in df.DeepC(3000, 2, seed=0), df.SparseDeepC(3000, 11, sparsity=3, seed=0):
        prices = df.replay(policy, *df.Market.paper(policy.dim).customers(3000)).prices
        print(*prices[::50])
"""


@pytest.mark.parametrize(
    "environment",
    [{"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}, {"NUMBA_DISABLE_JIT": "1"}],
    ids=["no AVX or FMA", "no compiler"],
)
@pytest.mark.slow
def test_the_same_prices_elsewhere(python, environment):
    here, there = (np.array(python(PRICES, **given).split(), float) for given in ({}, environment))
    assert len(here) == 120
    assert_allclose(there, here, rtol=1e-11)


@pytest.mark.slow
def test_thompson_runs_without_the_compiler(python):
    code = """if True:
        import warnings, deepc_fast as df
        warnings.simplefilter("error")
        policy = df.ThompsonPricer(1, price_bounds=(0.1, 9), seed=0)
        print(*df.replay(policy, *df.Market.paper(1).customers(30)).prices)
    """
    there, here = (np.array(python(code, NUMBA_DISABLE_JIT=off).split(), float) for off in "10")
    assert_allclose(there, here, rtol=1e-6)


def test_revenue_is_the_sum_of_what_was_paid():
    for count in (0, 5, 8, 1003):
        run = df.replay(
            df.DeepC(100, 1), *(part[:count] for part in df.Market.paper(1).customers(1003))
        )
        assert run.revenue == pytest.approx(run.prices[run.sold].sum(), rel=1e-13)


@pytest.mark.parametrize("values", [np.ones(9, np.int32), np.ones(9, np.int64), np.ones(18)[::2]])
@pytest.mark.parametrize("read", [v.load, v.load_last])
def test_an_array_whose_bytes_are_not_its_lanes_is_refused(read, values):
    with pytest.raises(numba.TypingError):
        numba.njit(lambda values: v.total_of(read(values, 0)))(values)
