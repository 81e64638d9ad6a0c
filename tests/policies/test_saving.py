import json
import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import deepc_fast as df
from deepc_fast import _archive
from deepc_fast.policies.persistence._saved import FORMAT, VERSION
from deepc_fast.policies.thompson._saved_rivals import RETIRED
from examples.own_policy import Nudge
from tests.cases import LATER, MAKERS, customers, future, make, needs_signals, unpickled
from tests.simulation.test_study import Refusing

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
FORMATS = [FIXTURES, FIXTURES.with_name("format2")]


def folders(name):
    """The formats in which a policy was ever saved."""
    return FORMATS[1:] if name in LATER else FORMATS


def used(name, count=150, dim=2):
    policy = make(name, dim)
    df.replay(policy, *customers(count, dim))
    return policy


@pytest.mark.parametrize("dim", [0, 3])
@pytest.mark.parametrize("count", [0, 1, 37, 128, 1000])
def test_a_restored_policy_goes_on_with_the_same_prices(name, count, dim, tmp_path):
    policy = used(name, count, dim)
    policy.save(tmp_path / "policy")
    copies = df.load(str(tmp_path / "policy")), pickle.loads(pickle.dumps(policy))
    text, theta, prices = repr(policy), policy.theta, future(policy)
    for restored in copies:
        assert repr(restored) == text
        assert_array_equal(restored.theta, theta)
        assert_array_equal(future(restored), prices)
    assert os.listdir(tmp_path) == ["policy"]


@pytest.mark.parametrize("kind", [df.DeepC, df.DeepCRounds])
def test_a_large_grid_saved_again_and_again(kind):
    options = {"theta_bounds": [(0, 1), (-0.2, 1), (0.3, 0.9)], "price_scale": 0.8, "seed": 0}
    contexts, valuations = customers(1500, 3)
    expected, policy = (
        df.replay(kind(10**4, 3, **options), contexts, valuations),
        kind(10**4, 3, **options),
    )
    for rows in np.split(np.arange(1500), 30):
        policy = pickle.loads(pickle.dumps(policy))
        run = df.replay(policy, contexts[rows], valuations[rows])
        assert_array_equal(run.prices, expected.prices[rows])


def test_in_another_process(python, tmp_path):
    policies = {name: used(name) for name in MAKERS}
    for name, policy in policies.items():
        policy.save(tmp_path / name)
    code = """if True:
        import sys, deepc_fast as df
        for name in sys.argv[1:]:
            rows = df.Market.paper(2).customers(400, seed=99)
            print(df.replay(df.load(name), *rows).prices.tobytes().hex())
    """
    expected = [future(policy).tobytes().hex() for policy in policies.values()]
    assert python(code, *policies).split() == expected


class Labelled(df.SparseDeepC):
    def __init__(self, label):
        super().__init__(100, 2, sparsity=1, seed=0)
        self.label = label


def test_a_subclass_survives_pickling():
    restored = pickle.loads(pickle.dumps(Labelled("mine")))
    assert (type(restored), restored.label) == (Labelled, "mine")
    assert_array_equal(future(restored), future(Labelled("")))


@pytest.mark.parametrize(("name", "folder"), [(n, f) for n in MAKERS for f in folders(n)])
def test_every_format_still_opens(name, folder, tmp_path):
    """The fixtures stay as they are for good. Other machines' exp may differ in the last bit."""
    policy = df.load(folder / f"{name}.npz")
    prices = "later_prices.json" if name in LATER else "next_prices.json"
    expected = json.loads((folder / prices).read_text())[name]
    policy.save(tmp_path / "again")
    migrated = "thompson" in name and folder == FIXTURES
    with np.load(folder / f"{name}.npz") as before, np.load(tmp_path / "again") as after:
        kept = {"contexts", "log_prices", "sold", "stream"} if migrated else before.keys()
        for key in kept - {"header.json", "sha256.json", *RETIRED}:
            assert_array_equal(before[key], after[key])
    if "thompson" not in name:  # its method may improve, and its prices with it
        assert_allclose(future(policy)[:20], expected, rtol=1e-7)


@pytest.mark.parametrize("folder", FORMATS)
@pytest.mark.parametrize("name", ["thompson", "thompson-options"])
def test_a_stored_thompson_pricer_keeps_its_fit_and_goes_on(name, folder):
    policy = df.load(folder / f"{name}.npz")
    expected = json.loads((folder / "thompson_fits.json").read_text())[name]
    for again in (policy, pickle.loads(pickle.dumps(policy))):
        assert_allclose([again.theta, again.theta_se], expected["theta"], rtol=1e-9)
        for x, stored in zip(customers(50)[0], expected["best"], strict=True):
            prices = np.array([stored, again.best_price(x)])
            profits = (prices - again.unit_cost) * again.buy_probability(x, prices)
            assert prices[1] == pytest.approx(stored, rel=0.02) or profits[1] > 1.004 * profits[0]
    result = df.simulate(policy, df.Market.paper(2), 4, horizon=3000)
    assert result.summary()["oracle_share"] > (0.75 if "options" in name else 0.95)


def test_a_file_from_before_an_argument_was_added(tmp_path):
    header, arrays = _archive.read(FIXTURES / "thompson.npz", FORMAT, 1)
    del header["settings"]["half_life"]
    _archive.write(tmp_path / "file", header, arrays)
    assert df.load(tmp_path / "file").get_params()["half_life"] is None


@needs_signals
def test_a_kill_in_mid_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "policy.npz"
    used("deepc").save(path)
    before = path.read_bytes()
    code = """if True:
        import os, sys, numpy, deepc_fast as df
        numpy.lib.format.write_array = lambda *arguments, **options: os.kill(os.getpid(), 9)
        df.FixedPrice(1, price=1).save(sys.argv[1])
    """
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == -9
    assert path.read_bytes() == before


def test_paths_that_cannot_be_used(tmp_path):
    policy = make("fixed")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        policy.save(tmp_path / "nowhere" / "policy")
    with pytest.raises(FileNotFoundError):
        df.load(tmp_path / "policy")
    for call in (policy.save, df.load):
        with pytest.raises(ValueError, match="not an ordinary file"):
            call(tmp_path)
        with pytest.raises(TypeError, match="path"):
            call(3)


def test_foreign_files(tmp_path):
    path = tmp_path / "file.npz"
    for write in (
        path.touch,
        lambda: path.write_bytes(pickle.dumps(make("fixed"))),
        lambda: np.savez(path, a=np.array([{}], object)),
        lambda: np.savez_compressed(path, a=np.zeros(10**6)),
        lambda: _archive.write(path, {"format": "other", "version": 1}, {}),
    ):
        write()
        with pytest.raises(ValueError, match=r"cannot read .*file\.npz as a deepc-fast policy"):
            df.load(path)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("deepc", {"version": 3}, "newer.*upgrade"),
        ("deepc", {"policy": "os.system"}, "policy cannot be"),
        ("deepc", {"settings": {"horizon": 10**12, "max_cells": 10**15}}, "max_cells=20,000,000"),
        ("deepc", {"settings": {"seed": 1}}, "settings"),
        ("deepc", {"settings": {"horizon": 16}}, "cells"),
        ("sparse", {"settings": {"dim": 10**12}}, "dim must be at most"),
        ("thompson", {"settings": {"memory": 10**14}}, "memory must be at most"),
    ],
)
def test_headers_that_ask_too_much(name, change, message, tmp_path):
    header, arrays = _archive.read(FIXTURES / f"{name}.npz", FORMAT, 1)
    header |= change | {"settings": header["settings"] | change.get("settings", {})}
    _archive.write(tmp_path / "file", header, arrays)
    with pytest.raises(ValueError, match=message):
        df.load(tmp_path / "file")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"gamma": 0.3', b'"gamma": 0.4', "altered"),
        (b"(4,), }" + b" " * 12, b"(4000000000000,), }", "declares"),
    ],
)
def test_a_file_edited_with_a_zip_tool(old, new, message, tmp_path):
    with (
        zipfile.ZipFile(FIXTURES / "deepc.npz") as source,
        zipfile.ZipFile(tmp_path / "file", "w") as copy,
    ):
        for member in source.namelist():
            copy.writestr(member, source.read(member).replace(old, new))
    with pytest.raises(ValueError, match=message):
        df.load(tmp_path / "file")


@settings(max_examples=60)
@given(st.data())
def test_damaged_bytes_are_refused_or_harmless(name, tmp_path, data):
    path = folders(name)[0] / f"{name}.npz"
    raw = bytearray(path.read_bytes())
    place = data.draw(st.integers(0, len(raw) - 1))
    if data.draw(st.booleans()):
        del raw[place:]
    else:
        raw[place] ^= data.draw(st.integers(1, 255))
    (tmp_path / "file").write_bytes(raw)
    try:
        policy = df.load(tmp_path / "file")
    except ValueError as error:
        assert "cannot read" in str(error)
    else:  # the byte was a date or the like
        assert_array_equal(future(policy), future(df.load(path)))


@pytest.mark.slow
@settings(max_examples=120)
@given(st.data())
def test_bad_arrays_under_a_good_checksum_cannot_hurt_a_kernel(name, tmp_path, data):
    folder = data.draw(st.sampled_from(folders(name)))
    header, arrays = _archive.read(folder / f"{name}.npz", FORMAT, 2)
    key = data.draw(st.sampled_from(sorted(arrays)))
    array = arrays.pop(key).copy()
    how = data.draw(st.sampled_from(["value", "value", "value", "shape", "type", "drop"]))
    if how == "value" and array.size:
        values = {"f": st.floats(), "i": st.integers(-5, 50) | st.integers(-(2**63), 2**63 - 1)}
        value = data.draw(values.get(array.dtype.kind, st.integers(0, 1)))
        array.flat[data.draw(st.integers(0, array.size - 1))] = value
    elif how == "shape":
        array = np.resize(array, data.draw(st.lists(st.integers(0, 4), max_size=3)))
    elif how == "type":
        array = np.ones(array.shape, data.draw(st.sampled_from("fi?")))
    _archive.write(tmp_path / "file", header, arrays | ({} if how == "drop" else {key: array}))
    try:
        policy = df.load(tmp_path / "file")
    except ValueError as error:
        assert "the array" in str(error)
    else:
        assert np.isfinite(future(policy)).all()


def test_the_other_files_of_format_2(tmp_path):
    folder = FORMATS[1]
    assert df.load(folder / "own.npz", kind=Nudge).state.heard[0] == 150
    market = unpickled(folder / "market.pickle")
    assert market.oracle_prices([[2], [2], [1]]) == pytest.approx([2, 2, 2])
    copied = shutil.copytree(folder / "study", tmp_path / "study")
    study = df.Study(**json.loads((copied / "study.json").read_text())["study"])
    assert len(study.run(copied, executor=Refusing()).table) == 2


def test_a_pickle_from_a_newer_release_is_refused():
    saved = make("deepc").__getstate__()
    with pytest.raises(ValueError, match="upgrade"):
        object.__new__(df.DeepC).__setstate__(saved | {"version": saved["version"] + 1})


def test_a_pickle_of_every_public_object_of_version_0_3_opens():
    stored = unpickled(FIXTURES.with_name("format3") / "objects.pickle")
    assert stored["policies"].keys() >= MAKERS.keys()
    for name, policy in stored["policies"].items():
        price = policy.price([0.3, -1])
        if "thompson" not in name:
            assert price == pytest.approx(stored["expected"]["prices"][name], rel=1e-7)
    assert {df.kernels.price, df.kernels.new_stream, df.load} <= {*stored["classes"]}
    for name in ("run", "model", "backtest", "market", "result", "study", "league", "effect"):
        assert str(stored[name])
    assert stored["market"].customers(3).contexts.shape == (3, stored["market"].dim)


def test_an_ilpr_refits_its_index_only_if_it_was_saved_with_its_contexts():
    old, new = (df.load(FORMATS[1] / f"{name}.npz") for name in ("ilpr", "ilpr-refit"))
    assert [policy.get_params()["refit"] for policy in (old, new)] == [False, True]
    assert pickle.loads(pickle.dumps(old)).get_params() == old.get_params()
    assert_allclose(future(new), future(used("ilpr")), rtol=1e-7)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_format_has_a_fixture(version):
    paths = FIXTURES.with_name(f"format{version}").glob("*.npz")
    assert version in {_archive.read(path, FORMAT, VERSION)[0]["version"] for path in paths}
