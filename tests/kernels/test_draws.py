import numpy as np
import pytest
from scipy import stats

import deepc_fast as df
from deepc_fast.kernels.markets import _customers
from deepc_fast.kernels.numerics import _random
from tests import twins


def test_the_stream_is_numpys_sfc64():
    drawn = np.empty(1000)
    _customers.draw_uniform(_random.new_stream(7), drawn)
    assert (drawn == np.random.Generator(np.random.SFC64(7)).random(1000)).all()


def test_normals_are_normal_out_to_the_tail():
    drawn = np.empty((4_000_000, 1))
    _customers.draw_contexts(0, _random.new_stream(0), drawn)
    edges = np.r_[-np.inf, np.linspace(-4.2, 4.2, 169), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * len(drawn)
    assert stats.chisquare(np.histogram(drawn, edges)[0], expected).pvalue > 0.001


def test_neighbouring_branches_are_unrelated():
    key, stream, first = _random.new_stream(0), np.zeros(4, np.uint64), np.empty((5000, 2))
    draw = df.kernels.uniform
    for replication, purpose in np.ndindex(first.shape):
        _random.branch(stream, key, replication, purpose)
        first[replication, purpose] = draw(stream)
    assert stats.kstest(first.ravel(), "uniform").pvalue > 0.001
    assert abs(np.corrcoef([first[1:, 0], first[:-1, 0], first[1:, 1]])[0, 1:]).max() < 0.05


def with_gaps(kind, dim, width, winners, **options):
    """Offer each z cell's centre without context. The winners earn about 1, the others nothing."""
    options |= {"gamma": 1, "cell_width": width, "z_bounds": (1, 3)}
    pair = getattr(df, kind)(3, dim, seed=0, **options), getattr(twins, kind)(3, dim, **options)
    centres = 1 + (np.arange(round(2 / width)) + 0.5) * width
    offers = [(p, (t + 1) // p > t // p) for t in range(30) for p in centres[sorted(winners)]]
    offers += [(p, False) for p in np.delete(centres, sorted(winners)) for _ in range(2)]
    for seller in pair:
        for price, sold in offers:
            seller.update(np.zeros(dim), price, sold)
    return pair


@pytest.mark.parametrize(
    ("kind", "dim", "width", "winners", "options"),
    [
        ("DeepC", 1, 0.125, {3, 4, 15}, {}),  # overlapping intervals, and a gap
        ("DeepC", 1, 1 / 128, {0, 1, 255}, {"theta_bounds": (0, 0.01)}),  # most draws are rejected
        ("SparseDeepC", 1, 0.125, {3, 4, 15}, {"sparsity": 1}),
    ],
)
def test_prices_are_uniform_on_a_union_with_gaps(kind, dim, width, winners, options):
    policy, twin = with_gaps(kind, dim, width, winners, **options)
    x = np.full(dim, -0.3)
    pieces = twin.active_prices(x)
    assert len(pieces) > 1
    np.testing.assert_allclose(policy.active_prices(x), pieces)
    prices = policy.price_batch(np.tile(x, (20_000, 1)))[:, None]
    assert ((pieces[:, 0] <= prices) & (prices <= pieces[:, 1])).any(axis=1).all()
    below = (np.clip(prices, *pieces.T) - pieces[:, 0]).sum(axis=1)
    assert stats.kstest(below / np.ptp(pieces, axis=1).sum(), "uniform").pvalue > 0.001
