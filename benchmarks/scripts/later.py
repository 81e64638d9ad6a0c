"""`make bench-later`: each later policy at its defaults, on the market of its paper's figure."""

import math

import deepc_fast as df
from deepc_fast.markets._seam import MARKETS
from tests.later_twins import twin_of

from ..suites.cases import SMALL, python_loop, seconds
from .common import print_table

OWN_MARKETS = {
    df.ExUCB: ["ilpr", "cox_blocks", "cox_bells"],
    df.KernelETC: ["fan", "bracale_cusp", "ilpr"],
    df.AntitonicETC: ["fan", "bracale_cusp"],
    df.VAPE: ["vape_switch", "sphere_uniform", "sphere_cliff"],
    df.ILPR: ["ilpr"],
    df.CoxCP: ["cox_blocks", "cox_bells"],
}


def row(kind, name):
    market, horizon = df.Market.named(name), 300 if SMALL else MARKETS[name].horizon
    study = df.Study(kind, name, horizons=[horizon, 4 * horizon], replications=2 if SMALL else 100)
    short, long = study.run().table
    customers = market.customers(horizon)

    def make():
        return kind(horizon, market.dim, price_bounds=market.price_bounds, seed=0)

    ours = min(seconds(df.replay, make(), *customers) for _ in range(5))
    twin = min(seconds(python_loop, twin_of(make(), 0), *customers) for _ in range(2))
    return (
        f"`{kind.__name__}` on `{name}`",
        f"{horizon:,}",
        f"{short['expected_mean']:,.0f} ({short['expected_se']:.0f})",
        f"{math.log(long['expected_mean'] / short['expected_mean'], 4):.2f}",
        f"{twin / ours:.0f} x",
    )


if __name__ == "__main__":
    header = "policy", "n", "expected regret (s.e.)", "exponent", "speed over its twin"
    rows = (row(kind, name) for kind, names in OWN_MARKETS.items() for name in names)
    print_table("The later policies", header, rows)
