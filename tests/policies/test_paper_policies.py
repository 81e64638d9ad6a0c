import math
import tracemalloc

import numpy as np
import pytest

import deepc_fast as df
from tests.cases import PAPER, customers, make

SPARSE = {"sparsity": 1}
KINDS = [
    (df.DeepC, {}),
    (df.DeepCRounds, {}),
    (df.SparseDeepC, SPARSE),
    (df.DecoupledDeepC, SPARSE),
]
SHARED = {
    "horizon": [0, -1, 2.5, "9", None, True, 10**400],
    "dim": [-1, 1.5, 10**12],
    "gamma": [0, -1, math.nan, math.inf, "2", True],
    "z_bounds": [(1, 0), (1, 1), (-1, 1), (0, math.inf), 1, (0, 1, 2)],
    "cell_width": [0, -1, math.nan, 1e-12],
    "price_scale": [0, -5, math.inf],
    "seed": [-1, 0.5, "a"],
    "max_cells": [0, 3],
}
OWN = {
    "theta_bounds": [(1, 0), [(0, 1)] * 3, [(0, 1), (1, 0)], (0, math.nan), "ab"],
    "elimination": ["slice", None],
    "sparsity": [0, 3, 1.5, None],
    "l1_radius": [0, math.nan],
    "theta_norm": [0, -1],
    "explore_bounds": [(3, 0), (-1, 1)],
    "explore_steps": [-1, 0.5],
}


@pytest.mark.parametrize(("kind", "needed"), KINDS)
def test_bad_arguments_are_named(kind, needed):
    taken = {*kind.__init__.__kwdefaults__, *needed}
    for argument, values in (SHARED | {key: OWN[key] for key in OWN.keys() & taken}).items():
        for value in values:
            with pytest.raises((ValueError, TypeError), match=argument):
                kind(**{"horizon": 10_000, "dim": 2} | needed | {argument: value})


def test_a_huge_grid_is_refused_before_it_is_allocated():
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"1e\+101 cells.*SparseDeepC"):
        df.DeepC(10_000, 100)
    with pytest.raises(ValueError, match="100,000,000 cells"):
        df.DeepCRounds(10_000, 7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert len(df.DeepC(10_000, 2, max_cells=1000).active_cells) == 1000


@pytest.mark.parametrize(
    ("horizon", "cells"), [(1, 1), (16, 2), (17, 3), (10_000, 10), (10**6, 32)]
)
def test_cells_on_an_axis(horizon, cells):
    assert df.DeepCRounds(horizon, 1).active_cells.max(axis=0).tolist() == [cells - 1] * 2


@pytest.mark.parametrize(("horizon", "steps"), [(10_000, 465), (1000, 100), (27, 9), (1, 1)])
def test_decoupled_explores_for_n_to_the_two_thirds(horizon, steps):
    policy = df.DecoupledDeepC(horizon, 1, sparsity=1, price_scale=10)
    for _ in range(steps):
        assert policy.active_prices([1]).tolist() == [[0, 30]]
        policy.update([1], 1, True)
    assert policy.theta.tolist() == [1]


@pytest.mark.parametrize("name", PAPER)
def test_the_best_price_is_active_and_the_seed_matters(name):
    policy = make(name)
    run = df.replay(policy, *customers(2000))  # past the horizon
    assert (run.prices != df.replay(make(name, seed=2), *customers(2000)).prices).any()
    pieces, best = policy.active_prices([1, -2]), policy.best_price([1, -2])
    assert ((pieces[:, 0] < best) & (best < pieces[:, 1])).any()


@pytest.mark.parametrize(("kind", "needed"), KINDS)
def test_the_best_price_is_the_centre_of_a_cell_with_the_best_lower_bound(kind, needed):
    options = {"z_bounds": (0.2, 1.2), "cell_width": 0.25, "price_scale": 12}
    on_grid = {"theta_bounds": (-0.5, 1)}
    policy = kind(300, 2, **options, **needed or on_grid, seed=0)
    (contexts, valuations), x = customers(600), np.array([0.7, -0.4])
    for rows in np.split(np.arange(600), 20):
        df.replay(policy, contexts[rows], 12 * valuations[rows])
        stats = policy.cell_stats
        leaders = stats.cells[stats.lower == stats.lower.max()]
        theta = policy.theta if needed else -0.375 + 0.25 * leaders[:, 1:]
        centres = 12 * (0.325 + 0.25 * leaders[:, 0]) * np.exp(theta @ x)
        assert np.isclose(centres, policy.best_price(x), rtol=1e-12, atol=0).any()


def test_before_any_answer_the_best_price_is_that_of_the_middle_cell():
    policy = df.DeepC(100, 1, theta_bounds=(-0.2, 0.8), cell_width=0.2)
    assert policy.best_price([2]) == pytest.approx(0.5 * math.exp(0.3 * 2))


def test_deepc_finds_theta():
    policy = df.DeepC(10_000, 2, theta_bounds=(-1, 1), seed=0)
    df.replay(policy, *df.Market([0.35, -0.55], noise=[0.7]).customers(100_000))
    assert policy.theta == pytest.approx([0.35, -0.55])
    assert 0.5 < policy.best_price([0, 0]) < 0.7


def test_the_theorems_constants():
    assert df.DeepCRounds(10_000, 2).gamma == pytest.approx(0.04, abs=0.001)
    assert df.theory_gamma(100, alpha2=2, kappa1=1, kappa2=1) == 40
    assert df.theory_gamma(100, alpha2=1, kappa1=1, kappa2=10) == pytest.approx(86.8589)
    assert df.theory_gamma(100, alpha2=1, kappa1=0.1, kappa2=1) == pytest.approx(21.7147, abs=1e-4)
    bound = df.regret_bound(100, 2, alpha1=0.5, alpha2=2, kappa1=2, kappa2=4)
    powers = 4 * 4 / 4 * 8 * 15.905415 * 6.727171 * 10 * 14.477042
    assert bound == pytest.approx(16_000 * powers + 10, rel=1e-5)
