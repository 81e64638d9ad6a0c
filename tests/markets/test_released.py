"""The markets of the first release keep their customers, and the paper's policies their prices."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import deepc_fast as df
from tests.cases import unpickled

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
EXPECTED = json.loads((FIXTURES / "markets.json").read_text())
NAMED = "paper", "appendix", "lognormal", "bimodal"


def pickled(name):
    return unpickled(FIXTURES / "markets.pickle")[name]


@pytest.mark.parametrize("name", [*NAMED, "drifting", "rows"])
def test_customers_and_revenue(name):
    expected = EXPECTED[name]
    for market in [pickled(name)] + [df.Market.named(name) for _ in {name} & {*NAMED}]:
        contexts, valuations = market.customers(12_000, seed=5, replication=2)
        assert_allclose(contexts[::1500], expected["contexts"], rtol=1e-12)
        assert_allclose(valuations[::1500], expected["valuations"], rtol=1e-12)
        assert valuations.sum() == pytest.approx(expected["total"], rel=1e-12)
        for kind, revenue in expected["revenue"].items():
            options = {} if kind.startswith("DeepC") else {"sparsity": 2}
            policy = getattr(df, kind)(12_000, 2, **options)
            assert_allclose(df.simulate(policy, market, 2, seed=5, delay=3).revenue, revenue, 1e-9)


def test_an_old_pickle_of_shifted_atoms_is_now_read_rightly():
    assert pickled("shifted").z_star == pytest.approx(3.1)
