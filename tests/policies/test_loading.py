"""What `load` refuses in a file that is sound."""

import numpy as np
import pytest

import deepc_fast as df
from deepc_fast import _archive


def test_the_callers_limit_on_cells_holds(tmp_path):
    df.DeepC(10_000, 2).save(path := tmp_path / "policy.npz")
    assert len(df.load(path, max_cells=1000).active_cells) == 1000
    with pytest.raises(ValueError, match="max_cells=999"):
        df.load(path, max_cells=999)


def test_an_array_that_the_policy_does_not_know_is_refused(tmp_path):
    df.FixedPrice(1, price=1).save(path := tmp_path / "policy.npz")
    header, arrays = _archive.read(path, "deepc-fast policy", 2)
    _archive.write(path, header, arrays | {"discounts": np.zeros(3)})
    with pytest.raises(ValueError, match="'discounts' is not part of this policy"):
        df.load(path)
