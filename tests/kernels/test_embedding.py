"""A policy's state inside other people's compiled code, caches and processes."""

import copy
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.typed import List
from numpy.testing import assert_array_equal

import deepc_fast as df
from deepc_fast import _arrays, kernels
from deepc_fast._compiler import backend
from examples.own_policy import Nudge, State, learn
from tests.cases import customers, future, make, play
from tests.policies.test_contract import users_loop
from tests.test_docs import ROOT

X = np.array([0.5, -1.0])
GLOBAL = make("fixed").state
HOLDER = 1, (GLOBAL,)
STREAM = kernels.new_stream(0)


def closure_over(state):
    return lambda x: kernels.price(state, x)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: kernels.price(GLOBAL, x),
        lambda x: kernels.update(GLOBAL, x, 1.0, True),
        lambda x: kernels.price(HOLDER[1][0], x),
        lambda x, state=GLOBAL: kernels.price(state, x),
        lambda x: kernels.uniform(STREAM),
        closure_over(GLOBAL),
        closure_over(Nudge(2).state),
    ],
)
def test_a_state_that_numba_would_freeze_is_refused(function):
    with pytest.raises(numba.TypingError, match="as an argument"):
        numba.njit(function)(X)


ask = numba.njit(lambda state, x: kernels.price(state, x))
tell = numba.njit(lambda state, x: kernels.update(state, x, 0.5, True))


def test_what_is_not_a_whole_state_is_refused():
    state = make("ucb").state
    for bad in (tuple(state), state.prices, state._replace(offers=np.zeros(3, np.int8))):
        with pytest.raises(numba.TypingError, match="state must be a policy's"):
            ask(bad, X)
        with pytest.raises(TypeError, match="state must be a policy's"):
            kernels.price(bad, X)


@pytest.mark.parametrize("bad", [np.zeros((2, 1)), 1.0, ("a", 1), np.zeros(2, complex), (X, X)])
def test_what_is_not_a_context_is_refused(bad):
    with pytest.raises(numba.TypingError, match="x must be a vector"):
        ask(GLOBAL, bad)


@pytest.mark.parametrize("bad", [np.zeros(4), np.zeros(1, np.uint64), [1, 2, 3, 4]])
@pytest.mark.parametrize("draw", [kernels.uniform, kernels.normal])
def test_what_is_not_a_stream_is_refused(draw, bad):
    for call in (draw, numba.njit(lambda stream: draw(stream))):
        with pytest.raises((TypeError, numba.TypingError), match="new_stream"):
            call(List(bad) if isinstance(bad, list) else bad)


class Point(NamedTuple):
    age: int
    distance: float


@pytest.mark.parametrize(
    "maker",
    [lambda: make("sparse"), pytest.param(lambda: Nudge(2, seed=0), marks=pytest.mark.slow)],
)
def test_a_context_may_be_any_short_sequence(maker):
    forms = (
        (1, 2),
        (1, 2.0),
        (True, np.float32(2)),
        Point(1, 2.0),
        List([1.0, 2.0]),
        np.arange(1, 3),
    )
    one, other = maker(), maker()
    for x in forms:
        assert ask(one.state, x) == other.price([1, 2])
        tell(one.state, x)
        other.update([1, 2], 0.5, True)
    assert_array_equal(future(one), future(other))
    assert ask(df.FixedPrice(0, price=3).state, ()) == 3


def test_a_pickled_state_goes_on_like_the_original(name):
    policy = make(name)
    df.replay(policy, *customers(50))
    state, (contexts, valuations) = pickle.loads(pickle.dumps(policy.state)), customers(40, seed=3)
    prices = np.empty(40)
    users_loop.py_func(state, contexts, valuations, prices)
    assert_array_equal(prices, play(policy, contexts, valuations))


@pytest.mark.slow
@pytest.mark.parametrize("maker", [lambda: make("thompson-options"), lambda: Nudge(2, seed=0)])
def test_a_state_works_in_another_process(maker, python, tmp_path):
    """It arrives read-only there, as from a pool that maps large arrays from a file."""
    buffers = []
    sent = pickle.dumps(maker().state, 5, buffer_callback=buffers.append)
    (tmp_path / "sent").write_bytes(pickle.dumps((sent, [bytes(b.raw()) for b in buffers])))
    code = """if True:
        import pickle, numpy as np
        from tests.policies.test_contract import customers, users_loop
        sent, buffers = pickle.load(open("sent", "rb"))
        users_loop(pickle.loads(sent, buffers=buffers), *customers(), prices := np.empty(300))
        print(prices.tobytes().hex())
    """
    expected = df.replay(maker(), *customers()).prices
    assert python(code, PYTHONPATH=str(ROOT)).strip() == expected.tobytes().hex()


def test_a_whole_number_in_a_record_has_64_bits_everywhere(monkeypatch):
    asked, dtype = [], np.dtype
    monkeypatch.setattr(
        np, "dtype", lambda kind, **options: asked.append(kind) or dtype(kind, **options)
    )
    _arrays.records(1, one=int, many=(int, 3))
    assert asked[0] == [("one", np.int64), ("many", (np.int64, 3))]


def test_a_users_functions_compile_as_they_would_without_us():
    @numba.njit
    def share(top, bottom):
        return np.full(1, top)[0] / bottom  # it allocates, and may divide by zero

    post = numba.njit(lambda state, x: share(1.0, x[0]))
    policy = df.Policy(State(*Nudge(2).state), (post, learn), {})
    assert policy.price([4, 0]) == 0.25
    for call in (lambda: policy.price([0, 0]), lambda: share(1.0, 0.0)):
        with pytest.raises(ZeroDivisionError):
            call()
    lenient = numba.njit(error_model="numpy")(lambda state, x: min(1 / x[0], 7.0))
    assert df.Policy(State(*Nudge(2).state), (lenient, learn), {}).price([0, 0]) == 7


def test_a_misspelt_field_is_named_in_one_line():
    policy = df.Policy(State(*Nudge(2).state), (numba.njit(lambda s, x: s.wieghts[0]), learn), {})
    with pytest.raises(numba.TypingError, match=r"^State has no field 'wieghts' .*'weights'\?.*$"):
        policy.price(X)


@pytest.mark.parametrize(
    "post",
    [
        lambda state, x: np.exp(x[:1]),
        lambda state, x: 1.0 if x[0] > 0 else None,
        lambda state, x: (1.0, 2.0),
        lambda state, x: 1j,
        lambda state, x: "1",
    ],
)
def test_a_price_step_that_returns_no_number_is_the_users_mistake(post):
    policy = df.Policy(State(*Nudge(2).state), (numba.njit(post), learn), {})
    before = backend.current()
    with pytest.raises(numba.TypingError, match="must return a real number on every path"):
        policy.price(X)
    assert backend.current() is before


CACHED = """
import sys, numba, numpy as np
from deepc_fast import Policy, kernels
from examples.own_policy import Nudge, State, learn
import steps

@numba.njit(cache=True)
def ask(state, x):
    return kernels.price(state, x)

policy = Policy(State(*Nudge(2).state), (steps.post, learn), {})
print(ask(policy.state, np.ones(2)), len(ask.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_users_cache_is_used_until_her_steps_change(python, tmp_path):
    (tmp_path / "program.py").write_text(CACHED)

    def run(price):
        steps = f"import numba\nPRICE = {price}\npost = numba.njit(lambda state, x: PRICE)"
        (tmp_path / "steps.py").write_text(steps)
        return python("import program", PYTHONPATH=str(ROOT), PYTHONDONTWRITEBYTECODE="1").split()

    assert [run(2.0), run(2.0), run(30.0)] == [["2.0", "0"], ["2.0", "1"], ["30.0", "0"]]


def test_the_index_of_a_cache_from_an_earlier_release_opens():
    for path in ("kernels._deepc\nDeepCState", "kernels._thompson.state\nThompsonState"):
        kind = pickle.loads(f"cdeepc_fast.{path}\n.".encode())
        assert pickle.loads(pickle.dumps(kind)) is kind


def test_copies_differ_once_they_are_seeded_again(name):
    policy = make(name)
    df.replay(policy, *customers(50))
    twins = [copy.copy(policy) for _ in range(4)]
    for twin, seed in zip(twins, (5, 5, 6, None), strict=True):
        twin.reseed(seed)
        assert_array_equal(twin.theta, policy.theta)
    one, same, *others = map(future, twins)
    assert_array_equal(one, same)
    if name not in ("fixed", "ucb", "rmlp"):  # these draw nothing
        assert not any(np.array_equal(one, other) for other in others)
    with pytest.raises(ValueError, match="seed"):
        policy.reseed(-1)


def test_a_new_seed_gives_the_constructors_prices():
    policy = make("deepc", seed=1)
    policy.reseed(7)
    assert_array_equal(future(policy), future(make("deepc", seed=7)))
