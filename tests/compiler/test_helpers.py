"""The processes that compile ahead, and what they must leave alone."""

import os
import signal
import subprocess
import sys

import pytest

from tests.cases import needs_signals

pytestmark = pytest.mark.slow
STARTED = """if True:
    import subprocess, sys, time
    started, popen = [], subprocess.Popen
    subprocess.Popen = lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    {before}
    import deepc_fast as df
    from deepc_fast._compiler import Job, ahead, entries
    from deepc_fast.kernels import _loops
    policy = df.{policy}
    ahead.compile_aside(Job(_loops.replay_rows, policy._state))
    while entries.PROMISED and not started:
        time.sleep(0.01)
"""
FIXED = "FixedPrice(1, price=3)"


def cold(folder):
    return {"NUMBA_CACHE_DIR": str(folder), "NUMBA_NUM_THREADS": "2"}


def test_a_helper_that_fails_costs_only_time(python, tmp_path):
    before = "from deepc_fast._compiler import ahead; ahead._PROGRAM = 'raise SystemExit(1)'"
    code = STARTED.format(before=before, policy=FIXED)
    code += "    print(len(started), df.replay(policy, [[0]], [9]).revenue)"
    assert python(code, **cold(tmp_path)).split() == ["1", "3.0"]


def test_a_core_that_a_helper_frees_is_used_again(python, tmp_path):
    code = STARTED.format(before="pass", policy=FIXED)
    code += """    job = Job(_loops.price_rows, policy._state)
    with ahead.compiling_ahead([[job]], 1):
        at_first = len(started)
        entries.PROMISED[job.key].result()
    print(at_first, len(started), entries.is_wanted(job))"""
    assert python(code, **cold(tmp_path)).split() == ["1", "2", "False"]


@pytest.mark.parametrize("before", ["sys.frozen = True", "sys.executable = '/usr/bin/uwsgi'"])
def test_a_program_that_is_not_python_is_not_started_again(before, python, tmp_path):
    code = STARTED.format(before=before, policy=FIXED) + "    print(len(started))"
    assert python(code, **cold(tmp_path)).split() == ["0"]


@needs_signals
def test_a_helper_ends_when_its_parent_is_killed(tmp_path):
    """The helper here would work for ever. It inherits a pipe, which closes when it ends."""
    before = (
        "from deepc_fast._compiler import ahead; "
        "ahead._PROGRAM = 'import time; ' + ahead._PROGRAM.replace("
        "'helper.work', 'helper.bound = lambda *_: print(flush=True) or time.sleep(1e6); '"
        "'helper.work'); "
        "plain = popen; popen = lambda *a, **k: plain(*a, **k | {'stdout': None})"
    )
    code = STARTED.format(before=before, policy=FIXED) + "    time.sleep(1e6)"
    command, environment = [sys.executable, "-c", code], os.environ | cold(tmp_path)
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"\n"
        parent.send_signal(signal.SIGKILL)
        assert parent.communicate(timeout=120)[0] == b""


def test_compiling_leaves_the_garbage_collector_on(python, tmp_path):
    code = """if True:
        import gc, deepc_fast as df
        gc.disable = gc.freeze = None
        df.simulate(df.FixedPrice(2, price=1), df.Market.paper(), 1, horizon=5, workers=2)
        print(gc.isenabled())
    """
    assert python(code, **cold(tmp_path)).split() == ["True"]
