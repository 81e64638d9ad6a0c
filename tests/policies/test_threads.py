"""One policy in several threads, and in a forked process."""

import copy
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import deepc_fast as df
from tests.cases import customers, future, make

X = np.array([0.1, 0.2])
CALLS = {
    "price": lambda policy, x: policy.price(x),
    "update": lambda policy, x: policy.update(x, 0.4, True),
    "price_batch": lambda policy, x: policy.price_batch([x]),
    "update_batch": lambda policy, x: policy.update_batch([x], [0.4], [True]),
    "best_price": lambda policy, x: policy.best_price(x),
    "replay": lambda policy, x: df.replay(policy, [x], [1]),
    "copy": lambda policy, x: copy.copy(policy),
    "pickle": lambda policy, x: pickle.dumps(policy),
}


class SlowContext:
    """A context that keeps its reader inside the policy until it is let go."""

    def __init__(self):
        self.reached, self.let_go = threading.Event(), threading.Event()

    def __array__(self, dtype=None, copy=None):
        self.reached.set()
        self.let_go.wait()
        return X


@pytest.mark.parametrize("first", ["price", "update"])
def test_no_call_gets_in_while_another_is_inside(name, first):
    policy, slow = make(name), SlowContext()
    for call in CALLS.values():
        call(policy, X)  # so that compiling holds nobody up
    with ThreadPoolExecutor(len(CALLS) + 1) as pool:
        try:
            inside = pool.submit(CALLS[first], policy, slow)
            assert slow.reached.wait(60)
            others = {pool.submit(call, policy, X): label for label, call in CALLS.items()}
            got_in = [others[done] for done in wait(others, timeout=0.05).done]
        finally:
            slow.let_go.set()
    assert got_in == []
    assert not any(job.exception() for job in (inside, *others))


def test_threads_that_share_a_policy_act_as_if_they_took_turns(name):
    """Both threads have the same work, so their order cannot matter."""
    rows, start = customers(5_000), threading.Barrier(2)
    shared, alone = make(name), make(name)
    expected = [df.replay(alone, *rows).prices.tobytes() for _ in range(2)]

    def work(_):
        start.wait()
        return df.replay(shared, *rows).prices.tobytes()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(work, range(2))) == sorted(expected)
    assert_array_equal(future(shared), future(alone))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_forked_child_goes_on_like_its_parent(python):
    code = """if True:
        import os, deepc_fast as df
        policy, market = df.DeepC(1000, 2, seed=0), df.Market.paper()
        df.simulate(policy, market, 4, workers=2)
        child = os.fork()
        regret = df.simulate(policy, market, 4, workers=2).regret
        os.write(1, f"{regret} {policy.price([1, 0])};".encode())
        os.waitpid(child, 0) if child else os._exit(0)
    """
    child, parent, _ = python(code).split(";")
    assert child == parent
