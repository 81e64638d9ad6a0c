"""Draw throughput against d and n: `python -m benchmarks.scripts.figures docs/images`."""

import sys
from pathlib import Path

from ..suites.cases import GRIDS, WIDE, Case, sizes, throughput, warm_up


def main(folder):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    by_dim, by_horizon = figure.subplots(1, 2, sharey=True)
    for policy in (*GRIDS, *WIDE):
        warm_up(Case(policy, 1))
        dims = sizes(1, 2, 3, 4, 5) if policy in GRIDS else sizes(1, 2, 10, 100, 1000)
        dims = [dim for dim in dims if Case(policy, dim).is_practical()]
        by_dim.loglog(dims, [throughput(Case(policy, dim)) for dim in dims], "o-", label=policy)
        horizons = sizes(10**3, 10**4, 10**5, 10**6)
        by_horizon.loglog(horizons, [throughput(Case(policy, 2, n)) for n in horizons], "o-")
    by_dim.set(xlabel="features, d (n = 10,000)", ylabel="customers a second in replay")
    by_horizon.set(xlabel="horizon, n (d = 2)")
    figure.legend(loc="outside right center", frameon=False)
    for axes in (by_dim, by_horizon):
        axes.grid(alpha=0.3)
    figure.savefig(Path(folder, "throughput.png"), dpi=110)


if __name__ == "__main__":
    main(sys.argv[1])
