"""A study compares like with like, wherever it runs, and refuses what it cannot do."""

import json
import multiprocessing
import os
import pickle
import shutil
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import deepc_fast as df
from examples.own_policy import Nudge
from tests.cases import unpickled
from tests.simulation.test_study import Constant, Refusing

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"


def awkward_study():
    class Local(Nudge):
        pass

    normal, made, moved = stats.norm(5), stats.gamma(2), stats.lognorm(0.1)
    if hasattr(stats, "Normal"):  # from SciPy 1.15; these are the awkward ones
        normal, made = stats.Normal(mu=5, sigma=1), stats.make_distribution(stats.gamma)(a=2)
        moved = stats.exp(normal / 9)
    markets = [df.Market([1], noise=noise) for noise in (normal, made, moved)]
    markets.append(
        df.Market.from_demand(
            1, buy_probability=lambda X, p: 1 / (1 + p * p), price_bounds=(0.1, 9)
        )
    )
    policies = [{"name": "rmlp", "noise": noise} for noise in (normal, made)]
    return df.Study([*policies, Local], [*markets, "hump"], horizons=300, replications=2)


def processes():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def cluster():
    from distributed import Client

    return Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)


@pytest.mark.parametrize("executor", [processes, cluster])
@pytest.mark.slow
def test_results_do_not_depend_on_where_they_run(executor):
    study = awkward_study()
    with executor() as elsewhere:
        assert study.run(executor=elsewhere).table == study.run().table


class Fatal(Constant):
    def price(self, x):
        os._exit(1)


@pytest.mark.parametrize("executor", [processes, cluster])
@pytest.mark.slow
def test_a_chunk_that_kills_its_workers(executor):
    study = df.Study({"name": Fatal, "level": 1}, horizons=5, replications=1)
    with executor() as elsewhere, pytest.raises(BrokenExecutor, match=r"^workers died.* Fatal on"):
        study.run(executor=elsewhere)


def test_a_task_passes_through_a_process_without_the_package(python, tmp_path):
    class Keeping:
        def submit(self, task):
            (tmp_path / "task").write_bytes(pickle.dumps(task))
            raise InterruptedError

    with pytest.raises(InterruptedError):
        df.Study("sparse").run(executor=Keeping())
    code = """if True:
        import pickle, sys
        sys.modules["deepc_fast"] = None
        task = pickle.loads(pickle.dumps(pickle.load(open("task", "rb"))))
        try:
            task()
        except ModuleNotFoundError:
            print("only a worker needs it")
    """
    assert python(code)


def test_customers_are_drawn_once_for_all_settings():
    calls = []

    def contexts(rng, size):
        calls.append(size)
        return rng.standard_normal((size, 2))

    market = df.Market([1, 0], contexts=contexts)
    policies = [{"name": "sparse", "gamma": [1, 2, 3]}, "rounds", {"name": Constant, "level": 1}]
    study = df.Study(policies, market, horizons=50, replications=7, fresh_replications=0, delay=3)
    calls.clear()
    result = study.run()
    assert len(calls) == 7
    alone = df.simulate(df.DeepCRounds(50, 2), market, 7, delay=3)
    assert_array_equal(result.regret(result.table[3]), alone.regret)


def test_only_one_unit_cost_is_compared():
    policies = [{"name": "thompson", "unit_cost": [0, 0.5]}, "fixed"]
    result = df.Study(policies, horizons=300, replications=4).run()
    assert [row["scored_unit_cost"] for row in result.best] == [0, 0.5, 0]
    assert len(result.differences) == 1
    with pytest.raises(ValueError, match="unit cost"):
        result.difference(*result.best[1:])

    result = df.Study(["thompson", "fixed"], df.Market([]), replications=4, unit_cost=0.5).run()
    policy = df.ThompsonPricer(0, price_bounds=(0.01, 50), unit_cost=0.5)
    expected = df.simulate(policy, df.Market([]), 4, horizon=10_000).regret
    assert_array_equal(result.regret(result.table[0]), expected)
    assert result.table[1]["expected_mean"] < 5 and len(result.differences) == 1


def test_rmlp_is_told_the_noise_in_the_markets_currency():
    markets = [df.Market([0.7, 0.7], scale=scale) for scale in (1, 10_000)]
    plain, scaled = df.Study("rmlp", markets, replications=5).run().table
    assert scaled["expected_mean"] == pytest.approx(10_000 * plain["expected_mean"], rel=1e-3)


@pytest.mark.parametrize("horizon", [100, 10**6])
def test_the_best_fixed_price_knows_the_whole_run(horizon):
    # Selling to all at 1 beats selling to the last fifth at 3, but not to the last half.
    for share, regret in ((0.8, 0.4), (0.5, 0.5)):
        market = df.Market([], noise=[1]).jumping(at=share * horizon, growth=3)
        (row,) = df.Study("fixed", market, horizons=horizon, replications=1).run().table
        assert row["mean"] == pytest.approx(regret * horizon)


def test_an_argument_never_overwrites_a_column():
    def normal(dim, mean, sd, policy, argument_mean):
        return Constant(dim, mean)

    entry = {"name": normal, "mean": [0.2, 0.5], "sd": 7, "policy": "x", "argument_mean": 9}
    result = df.Study(entry, df.Market([]), horizons=100, replications=3).run()
    row = result.table[0]
    assert (row["argument_argument_mean"], row["argument_mean"], row["argument_sd"]) == (0.2, 9, 7)
    assert (row["policy"], row["mean"]) == ("normal", result.regret(row).mean())


def never_built(dim, level=0):
    raise AssertionError("a policy was built before the sizes were checked")


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        ([], {"replications": 10**8}, "replications must be at most"),
        ([], {"fresh_replications": 10**8}, "fresh_replications must be at most"),
        ([{"name": "deepc", "cell_width": [0.1] * 1000 + [1e-4]}], {}, "max_cells"),
        ([{"name": "deepc", "gamma": range(1, 10**12)}], {}, "more than 100,000 points"),
        ([{"name": never_built, "level": range(99_999)}] * 1000, {}, "more than 100,000 settings"),
    ],
)
def test_sizes_are_checked_before_anything_is_built(more, options, message):
    with pytest.raises(ValueError, match=message):
        df.Study([never_built, *more], **options)


def test_markets_in_a_study_file(tmp_path):
    (tmp_path / "plan.toml").write_text("""
        policies = ["fixed", "ucb", "rmlp"]
        horizons = 400
        replications = 2
        [[markets]]
        model = "additive"
        theta = [1]
        noise = { name = "norm", scale = 0.2 }
        price_bounds = [0, 3]
        drift = [{ over = 50, growth = 2 }, { over = 9, theta = [0.5] }]
        jump = { at = 100, every = 100, growth = 0.5 }
        order = { name = "blocked", block = 20 }
        [[markets]]
        name = "storefront"
    """)
    market = df.Market.additive([1], noise=stats.norm(0, 0.2), price_bounds=(0, 3))
    market = market.drifting(over=50, growth=2).drifting(over=9, theta=[0.5])
    market = market.jumping(at=100, every=100, growth=0.5).ordered("blocked", block=20)
    markets = [market, df.Market.named("storefront")]
    expected = df.Study(["fixed", "ucb", "rmlp"], markets, horizons=400, replications=2).run()
    assert means(df.Study.from_toml(tmp_path / "plan.toml").run()) == means(expected)
    with pytest.raises(ValueError, match=r"SparseDeepC on storefront.*scale the features down"):
        df.Study("sparse", "storefront")


def means(result):
    return [row["mean"] for row in result.table]


def test_a_folder_tells_new_kinds_of_market_apart(tmp_path):
    base = df.Market.named("hump").jumping(at=5000, growth=2)
    df.Study("fixed", base, horizons=9, replications=1).run(tmp_path)
    for other in (base.jumping(at=9000, growth=2), base.ordered("sorted"), df.Market.named("hump")):
        with pytest.raises(ValueError, match="different study"):
            df.Study("fixed", other, horizons=9, replications=1).run(tmp_path)


def mixed_study():
    drifting = unpickled(FIXTURES / "markets.pickle")["drifting"]
    policies = [{"name": "thompson", "half_life": [100, 1000]}, "sparse", "fixed", "rmlp"]
    return df.Study(policies, [drifting, "paper"], horizons=200, replications=4)


@pytest.mark.slow
def test_a_folder_of_format_1_keeps_all_but_its_unfair_results(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-mixed", tmp_path / "a")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    stored, result = (
        json.loads((FIXTURES / "study-mixed.json").read_text()),
        mixed_study().run(folder),
    )
    for old, row, new in zip(stored, result.table, mixed_study().run().table, strict=True):
        unfair = row["policy"] in ("FixedPrice", "RMLP") and "custom" in row["market"]
        assert row["mean"] == (new if unfair else old)["mean"]
        assert not unfair or row["mean"] != old["mean"]
    assert mixed_study().run(folder, executor=Refusing()).table == result.table
    assert before == {path: path.read_bytes() for path in before}


def test_pickles_of_format_1():
    old = unpickled(FIXTURES / "objects.pickle")
    assert means(old["study"].run())[:2] == pytest.approx(means(old["result"])[:2])
    assert len(old["result"].differences) == 1 and old["simulation"].summary()["replications"] == 2
    assert np.allclose(old["pricer"].theta, 0.7, atol=0.3)


def test_a_folder_never_mixes_two_methods_in_one_grid(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-mixed", tmp_path / "a")
    (folder / "chunks" / "1-0-4.npz").unlink()
    result, fresh = mixed_study().run(folder), mixed_study().run()
    for row, new in zip(result.table, fresh.table, strict=True):
        if row["policy"] == "ThompsonPricer":
            again = "custom" in row["market"]
            assert (row["mean"] == new["mean"]) == again
            assert row["deepc_fast_version"] == (df.__version__ if again else "0.1.0")
    assert mixed_study().run(folder, executor=Refusing()).table == result.table
