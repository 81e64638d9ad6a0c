"""A refit over many rows is spread over the answers that follow, and nothing else shows it."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deepc_fast as df
from benchmarks.suites.cases import njit_loop, python_loop
from deepc_fast import _archive
from deepc_fast._compiler import bound
from deepc_fast.kernels.thompson import _refit, _workspace
from deepc_fast.policies.persistence._saved import FORMAT, VERSION
from tests.cases import unpickled

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format7"
DIM = 60  # with so many features, a refit is long from 1,025 rows on
KINDS = {
    "plain": {},
    "a full ring": {"memory": 1301},
    "a half-life": {"half_life": 200},
    "levels and gaps": {"names": [f"x{k}" for k in range(DIM)], "categorical": [9], "memory": 1400},
    "units": {"answers": "units", "memory": 1100},
}


def customers(kind, count=4000):
    rng = np.random.default_rng(5)
    contexts = rng.normal(size=(count, DIM))
    contexts[:, 9] = rng.integers(np.arange(count) // 10 + 3)  # new levels keep coming
    worth = np.exp(contexts[:, 0] / 2 - contexts[:, 1] ** 2 / 5 + rng.normal(0, 0.3, count))
    if kind == "levels and gaps":
        contexts[1500::3, 0] = np.nan
    return contexts, worth


def pricer(kind):
    return df.ThompsonPricer(DIM, price_bounds=(0.01, 50), seed=0, **KINDS[kind])


def serve(policy, rows, start, stop):
    return df.replay(policy, *(part[start:stop] for part in rows)).prices


def in_mid_refit(kind, first=1450):
    """Return a pricer that has just opened a long round, its customers, and how many it has met."""
    policy, rows = pricer(kind), customers(kind)
    serve(policy, rows, 0, met := first)
    while policy._state.head[0].round_rows != met:
        serve(policy, rows, met, met := met + 1)
        assert met < 3000
    return policy, rows, met


@pytest.mark.parametrize("kind", KINDS)
def test_it_can_be_saved_or_copied_at_any_step(kind, tmp_path):
    policy, rows, met = in_mid_refit(kind)
    expected, first = serve(copy.copy(policy), rows, met, met + 400), met
    while policy._state.head[0].round_rows:
        policy.save(tmp_path / "file")
        for again in (
            df.load(tmp_path / "file"),
            pickle.loads(pickle.dumps(policy)),
            copy.copy(policy),
        ):
            assert_array_equal(serve(again, rows, met, first + 400), expected[met - first :])
        serve(policy, rows, met, met := met + 1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_spread_round_gives_what_it_would_at_once(kind):
    policy, rows, met = in_mid_refit(kind)
    whole = copy.copy(policy)._state
    whole.head[0].has_begun, whole.workspace[:] = 0, np.nan
    whole.head[0].due = -1e9  # so overdue that no slice holds it back
    bound(_refit.refit, whole)(False, False)
    assert not np.array_equal(policy._state.curve[0].logits, whole.curve[0].logits)
    while policy._state.head[0].round_rows:
        serve(policy, rows, met, met := met + 1)
    assert policy._state.curve.tobytes() == whole.curve.tobytes()
    assert_array_equal(*(s.terms["weight"][: s.head[0].terms] for s in (policy._state, whole)))


@pytest.mark.parametrize("kind", ["plain", "a full ring"])
def test_the_same_prices_however_it_is_driven(kind):
    rows, policies = customers(kind), [pricer(kind) for _ in range(4)]
    df.replay(policies[0], *(part[:3500] for part in rows))
    python_loop(policies[1], *(part[:3500] for part in rows))
    policies[2].state.workspace[:] = np.nan  # nothing may count on what it held
    njit_loop(policies[2].state, *(part[:3500] for part in rows))
    for start in range(0, 3500, 7):
        policies[3].best_price(rows[0][start])
        serve(policies[3], rows, start, start + 7)
    expected, *others = (serve(policy, rows, 3500, 4000) for policy in policies)
    for prices in others:
        assert_array_equal(prices, expected)


def test_no_step_reads_more_than_a_slice():
    policy, rows, met = in_mid_refit("plain", 2500)
    state = policy.state
    work, read = _workspace.carve(state, state.workspace).work[0], [0]
    while state.head[0].round_rows:
        read.append(work.blocks_done)
        serve(policy, rows, met, met := met + 1)
    steps = np.diff([*read, work.blocks_done])
    assert len(steps) > 2 and steps.max() == _workspace.slice_blocks(state) == 16


def test_refit_and_a_large_row_of_counts_do_not_wait():
    policy, rows, met = in_mid_refit("plain")
    counted = copy.copy(policy)
    policy.refit()
    assert policy._state.head[0].fitted == met and not policy._state.head[0].round_rows
    price = counted.best_price(x := rows[0][0])
    counted.update_batch(
        [x], [price], [round(1e3 * counted.buy_probability(x, price))], offers=[1e3]
    )
    assert counted._state.head[0].fitted == met + 1000


def test_a_change_drops_the_round():
    policy, rows, met = in_mid_refit("plain", 2500)
    for x in rows[0][met : met + 20]:
        policy._state.head[0].due += 1  # so that the round makes no headway
        policy.update(x, 0.1, False)
    assert len(policy.changes) == 1 and policy._state.head[0].start >= met - 5
    assert not policy._state.head[0].round_rows
    assert np.isfinite(serve(policy, rows, met + 20, 4000)).all()
    assert policy._state.head[0].fitted > 3500


def test_only_a_pricer_with_many_answers_keeps_a_workspace():
    policy, rows = pricer("plain"), customers("plain")
    serve(policy, rows, 0, 1000)
    assert policy._state.head[0].refits > 10 and not len(policy._state.workspace)


@pytest.mark.parametrize(
    ("name", "value"),
    [("round_rows", 10**9), ("oldest", 10**9), ("oldest", 0), ("round_answers", 0), ("rounds", 99)],
)
def test_a_file_with_an_impossible_round_is_refused(name, value, tmp_path):
    header, arrays = _archive.read(FIXTURES / "refitting.npz", FORMAT, VERSION)
    arrays[f"head.{name}"] = np.full_like(arrays[f"head.{name}"], value)
    _archive.write(tmp_path / "file", header, arrays)
    with pytest.raises(ValueError, match=r"head\.round"):
        df.load(tmp_path / "file")


def test_format_7_still_opens():
    x, expected = np.zeros(DIM), np.loadtxt(FIXTURES / "chances.txt")
    policy = df.load(FIXTURES / "refitting.npz")
    assert policy._state.head[0].round_rows
    assert_allclose(policy.buy_probability(x, [0.5, 1, 2]), expected[0], rtol=1e-6)
    serve(policy, customers("plain"), 3000, 3500)
    assert 0.5 < policy.best_price(x) < 1.1
    season = unpickled(FIXTURES / "season.pickle")
    assert_allclose(season.pricer.buy_probability([0], [0.5, 1, 2]), expected[1], rtol=1e-6)
    assert (season.stock, season.period) == (9, 1)
