"""Fed the same rows, a policy and its twin agree after every step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deepc_fast as df
from tests import twins

POLICIES = [
    ("DeepC", {"gamma": 0.15}),
    ("DeepCRounds", {"gamma": 0.004}),
    ("DeepCRounds", {"gamma": 1e-4, "elimination": "axis"}),
    ("SparseDeepC", {"gamma": 0.1}),
    ("DecoupledDeepC", {"gamma": 0.1}),
]


def rows(rng, dim, count, size=1.0):
    contexts = size * rng.standard_normal((count, dim))
    contexts[rng.random((count, dim)) < 0.15] = 0
    contexts[::17] = 0
    return contexts


def follow(kind, horizon, dim, options, steps, size=1.0):
    policy = getattr(df, kind)(horizon, dim, seed=5, **options)
    twin = getattr(twins, kind)(horizon, dim, **options)
    rng, cells = np.random.default_rng(dim), len(twin.active_cells)
    for step, x in enumerate(rows(rng, dim, steps, size)):
        pieces = twin.active_prices(x)
        assert_allclose(policy.active_prices(x), pieces, rtol=1e-9)
        price = policy.price(x)
        assert ((pieces[:, 0] * (1 - 1e-9) <= price) & (price <= pieces[:, 1] * (1 + 1e-9))).any()
        if step % 7 == 0:  # a row from a log: free, on an end, or anywhere
            price = rng.choice([0.0, pieces[0, 1], pieces[-1, 0], 2 * rng.random() * price])
        valuation = twin.scale * np.exp(0.4 * x[:3].sum()) * rng.uniform(0.3, 0.7)
        for seller in (policy, twin):
            seller.update(x, price, price <= valuation)
        assert_array_equal(policy.active_cells, twin.active_cells)
    return policy, twin, cells


@pytest.mark.parametrize(("dim", "horizon"), [(0, 3000), (1, 1000), (2, 333), (3, 50)])
@pytest.mark.parametrize(("kind", "options"), POLICIES)
def test_same_cells_and_prices(kind, options, dim, horizon):
    if kind.startswith(("Sparse", "Decoupled")):
        options = options | {"sparsity": min(dim, 2)}
    size = 0.2 if "elimination" in options else 1.0  # the axis rule seldom fires otherwise
    policy, _, cells = follow(kind, horizon, dim, options, 500, size)
    assert len(policy.active_cells) < cells


@pytest.mark.parametrize(("kind", "options"), POLICIES)
def test_other_bounds_and_currency(kind, options):
    options = options | {"z_bounds": (0.2, 1.3), "cell_width": 0.3, "price_scale": 1234.5}
    if kind.startswith("DeepC"):
        options |= {"theta_bounds": [(-0.7, 0.5), (-1.0, -0.4)]}
    else:
        options |= {"sparsity": 2, "l1_radius": 1.2, "theta_norm": 0.6}
    policy, _, cells = follow(kind, 500, 2, options, 400, 0.3)
    assert len(policy.active_cells) < cells


@pytest.mark.parametrize(("kind", "options"), POLICIES[:3])
@pytest.mark.parametrize(
    ("dim", "width"), [(1, 0.04), (2, 0.12), pytest.param(4, 0.25, marks=pytest.mark.slow)]
)
def test_a_grid_of_several_blocks(kind, options, dim, width):
    options = options | {"cell_width": width, "z_bounds": (0.3, 1.3)}
    policy, _, cells = follow(kind, 100, dim, options, 260, 0.4)
    assert cells > 512
    assert len(policy.active_cells) < cells or ("elimination" in options and policy.rounds)


@pytest.mark.parametrize(("dim", "sparsity"), [(30, 1), (30, 3), (30, 4), (5, 5)])
def test_the_warm_started_estimate(dim, sparsity):
    policy = df.SparseDeepC(100, dim, sparsity=sparsity)
    rng, score = np.random.default_rng(0), np.zeros(dim)
    for step, x in enumerate(rows(rng, dim, 1200)):
        x = np.round(x) if step < 600 else x  # whole numbers make ties and exact zeros
        sold = x[:3].sum() + rng.normal() > 0
        policy.update(x, 0.5, sold)
        score += x if sold else -x
        assert_allclose(policy.theta, twins.one_bit_estimate(score, sparsity**0.5), atol=1e-6)


def test_cell_stats():
    policy, twin, _ = follow("DeepC", 300, 2, {"gamma": 0.5}, 12)
    stats, cells = policy.cell_stats, sorted(twin.rewards)
    assert_array_equal(stats.checks, [len(twin.rewards[cell]) for cell in cells])
    assert_allclose(np.c_[stats.lower, stats.upper], [twin.bounds(cell) for cell in cells])
    seen = stats.checks > 0
    assert not seen.all() and np.isnan(stats.mean[~seen]).all()
    assert_allclose(stats.mean[seen], [np.mean(r) for c in cells if (r := twin.rewards[c])])


@pytest.mark.parametrize("policy", [df.DeepC(10_000, 0), df.SparseDeepC(10_000, 0, sparsity=0)])
def test_a_price_on_an_edge_checks_both_cells(policy):
    for price in (0.0, 0.3, 1.0, 1.0001):
        policy.update([], price, False)
    assert policy.cell_stats.checks.tolist() == [1, 0, 1, 1, 0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(("kind", "options"), POLICIES[:3])
@pytest.mark.parametrize(("dim", "width"), [(1, 0.2), (2, 0.3), (2, 0.12), (3, 0.3)])
def test_an_update_need_not_follow_its_own_draw(kind, options, dim, width):
    """The grid keeps the hits of its last draw. No order of calls may use them for another."""
    options = options | {"cell_width": width, "price_scale": 3.7}
    policy, twin = (getattr(module, kind)(100, dim, **options) for module in (df, twins))
    rng, x, price = np.random.default_rng(1), np.zeros(dim), 0.5
    for _ in range(250):
        for action in rng.integers(5, size=3):
            if action == 0:
                x[rng.integers(dim)] = 0.4 * rng.normal()  # in place
            elif action == 1:
                policy.active_prices(-x)
            elif action == 2:
                policy.price(x + 0.1)
            else:
                price = policy.price(x)
        for _ in range(1 + (rng.random() < 0.3)):
            for seller in (policy, twin):
                seller.update(x, price, price < 2 * np.exp(0.4 * x.sum()))
        assert_array_equal(policy.active_cells, twin.active_cells)
    checks = [
        len(twin.rewards[c]) + (c in getattr(twin, "this_round", ())) for c in sorted(twin.rewards)
    ]
    assert_array_equal(policy.cell_stats.checks, checks)
