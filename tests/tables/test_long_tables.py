"""Long tables are read on threads and in batches, and fitted from a warm start."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from deepc_fast import tables
from deepc_fast.tables import _threads
from deepc_fast.tables.io import _records, _write
from deepc_fast.tables.regression import _glm
from tests.tables import deals


def test_a_long_file_gives_what_its_frame_and_its_pieces_give(file):
    log = deals(25_000)
    model, expected = (tables.fit(table, "price", "sold") for table in (file(log), log))
    assert model.sensitivity == pytest.approx(expected.sensitivity, rel=1e-6)
    assert model.sensitivity == pytest.approx(-7, rel=0.06)
    customers = log[["region", "seats"]]
    whole = tables.quote(model, file(customers)).price
    assert whole[-50:].tolist() == tables.quote(model, file(customers[-50:])).price.tolist()


def test_a_workbook_is_read_in_batches(as_clean, tmp_path, monkeypatch):
    monkeypatch.setattr(_records, "_BATCH", 4 * 37)
    deals().to_excel(tmp_path / "log.xlsx", index=False)
    as_clean(tmp_path / "log.xlsx")


def test_batches_are_written_in_order(clean, command, file, tmp_path, monkeypatch):
    monkeypatch.setattr(_write, "_BATCH", 40)
    customers = deals()[["region", "seats"]].assign(name=[f"c{k}" for k in range(400)])
    clean.save(model := tmp_path / "model.npz")
    assert command("quote", model, file(customers), "-o", tmp_path / "out.csv")[0] == 0
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out.csv"), tables.quote(clean, customers), check_dtype=False
    )


def test_threads_keep_the_order():
    assert list(_threads.ordered_map(np.square, range(50), 3)) == [k * k for k in range(50)]


def test_a_warm_start_reaches_the_same_logit(monkeypatch):
    log = deals(2 * _glm._WARM_ROWS + 1)
    given = np.c_[log.seats, np.log(log.price)], log.sold.to_numpy(float), np.ones(len(log))
    warm = _glm.fit_glm(*given)
    monkeypatch.setattr(_glm, "_WARM_ROWS", len(log))
    assert_allclose(warm.slope(1), _glm.fit_glm(*given).slope(1), rtol=0.01)
