import errno
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import deepc_fast as df
from deepc_fast.simulation import _pool
from tests.cases import POSIX, needs_signals

STUDY = """
horizons = [10_000]
replications = {}

[[policies]]
name = "sparse"
gamma = [2, 7]
"""
SHORT, LONG = STUDY.format(5), STUDY.format(3000)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "plan.toml"


@pytest.fixture(scope="module")
def expected():
    study = df.Study({"name": "sparse", "gamma": [2, 7]}, replications=3000)
    return study.run(workers=1).table


@pytest.fixture
def start(tmp_path):
    """Start Python modules in other processes, which end with the test."""

    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with ExitStack() as stack:

        def run(*arguments):
            child = subprocess.Popen(
                [sys.executable, "-m", *map(str, arguments)],
                cwd=tmp_path,
                stdout=subprocess.DEVNULL,
                preexec_fn=heed_ctrl_c if POSIX else None,
            )
            stack.enter_context(child)
            stack.callback(child.kill)
            return child

        yield run


def wait_for(condition):
    for _ in range(30_000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError


def chunks(file):
    return len(list(file.parent.glob("plan-results/chunks/*.npz")))


def table(file):
    return json.loads((file.parent / "plan-results" / "results.json").read_text())["table"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_it_prints_and_writes_its_tables(command, file, encoding):
    file.write_text(SHORT + '[[policies]]\nname = "fixed"', encoding)
    code, out, _ = command("study", file)
    assert code == 0 and "5 fresh replications" in out and "paired" in out
    assert json.loads(command("study", file, "--json")[1])["table"] == table(file)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "no key 'replicatons'. Did you mean 'replications'?"),
        ("gamma", "gama", "policies, entry 1: it has no key 'gama'. Did you mean 'gamma'?"),
        ('"sparse"', '"sparce"', "Did you mean 'sparse'?"),
        ("= 5", '= "five"', "replications must be a whole number"),
        ("[2, 7]", '[2, "7"]', "gamma must be a number"),
        ("[2, 7]", "[]", "gamma must not be empty"),
        ("[2, 7]", "[2, 7", "plan.toml"),
        ("horizons", 'best_by = "maen"\nhorizons', "Did you mean 'mean'?"),
        ("horizons", 'markets = ["papr"]\nhorizons', "Did you mean 'paper'?"),
        ("horizons", "markets = [{dims = 3}]\nhorizons", "Did you mean 'dim'?"),
        ("horizons", 'markets = [{noise = "lognormal"}]\nhorizons', "Did you mean 'lognorm'?"),
        ("horizons", 'markets = [{noise = "lognorm"}]\nhorizons', "needs s"),
    ],
)
def test_a_mistake_is_named_before_any_work(command, file, old, new, message):
    file.write_text(SHORT.replace(old, new))
    code, _, err = command("study", file)
    assert code == 2 and message in err
    assert list(file.parent.iterdir()) == [file]


@needs_signals
@pytest.mark.parametrize(("stop", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
@pytest.mark.slow
def test_the_same_command_resumes(command, file, start, expected, stop, code):
    file.write_text(LONG)
    child = start("deepc_fast", "study", file, "--workers", 1)
    wait_for(lambda: chunks(file) >= 2)
    child.send_signal(signal.Signals[stop])
    assert child.wait(60) == code
    assert command("study", file)[0] == 0
    assert table(file) == expected


@pytest.mark.slow
def test_it_resumes_after_a_full_disk(command, file, expected, monkeypatch):
    def sync(descriptor):
        if chunks(file) >= 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    file.write_text(LONG)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        code, _, err = command("study", file)
    assert code == 2 and "No space left" in err and not list(file.parent.rglob("*.partial"))
    assert command("study", file)[0] == 0
    assert table(file) == expected


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(file, start, expected, tmp_path):
    from distributed import Client

    file.write_text(LONG)
    card, local = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0", "--scheduler-file", card)
    start("dask", "scheduler", "--port", 0, *local)
    workers = [start("dask", "worker", "--no-nanny", "--nthreads", 1, *local) for _ in range(2)]
    wait_for(lambda: card.exists() and card.read_text().endswith("}"))
    address = json.loads(card.read_text())["address"]
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
        study = start("deepc_fast", "study", file, "--scheduler", address)
        wait_for(lambda: chunks(file) >= 4)
        workers[0].kill()
        assert study.poll() is None
        assert study.wait(300) == 0
        assert len(client.nthreads()) == 1
    assert table(file) == expected


def test_a_cluster_gets_as_long_as_it_takes_to_find_its_first_worker(monkeypatch):
    workers, clock = {}, iter(range(10, 999, 10))
    monkeypatch.setattr(_pool, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    check = _pool._watch_for(SimpleNamespace(nthreads=lambda: workers, get_events=lambda _: []))
    for count in (0, 0, 0, 0, 0, 1, 0, 0, 0):
        workers = dict.fromkeys(range(count))
        check()
    with pytest.raises(BrokenExecutor, match="every worker"):
        check()


@pytest.mark.slow
def test_a_study_stops_on_a_cluster_that_loses_every_worker(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(_pool, "_WORKER_TIMEOUT", 1.0)
    options = {"processes": False, "host": "tcp://127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        seasons = df.Study(["thompson", "fixed"], "rising", replications=2)
        assert seasons.run(executor=client).table == seasons.run().table
        long = df.Study("thompson", replications=20_000)
        with pytest.raises(BrokenExecutor, match="every worker"):
            long.run(executor=client, progress=lambda done: cluster.scale(0))
        with pytest.raises(BrokenExecutor, match="every worker"):  # and it has none to begin with
            seasons.run(executor=client.get_executor())


@pytest.mark.slow
def test_reproduce_quick(command, tmp_path):
    code, out, _ = command("reproduce", "--quick", "-o", tmp_path)
    assert code == 0 and "exponent" in out
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "regret-by-gamma.png",
        "regret-by-horizon.png",
    }
    claims = json.loads(command("reproduce", "--quick", "-o", tmp_path, "--json")[1])["claims"]
    assert len(claims) == 12 and all(claim["claim"] in out for claim in claims)
    assert claims[0]["low"] < 4121.8 < claims[0]["high"]
    rows = json.loads(command("reproduce", "--quick", "-o", tmp_path, "--json")[1])["conjecture"]
    assert len(rows) == 12 and rows[0]["market"] == "paper, sorted"
    assert rows[0]["theorem"] == pytest.approx(0.694, abs=1e-3)
