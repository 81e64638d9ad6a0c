"""`make bench-live`: late refusals, catalogues, features by name, and groups who would pay more."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import deepc_fast as df
from deepc_fast import tables
from deepc_fast.markets._catalogue import catalogue

from ..suites import cases
from .common import print_table, side_by_side
from .regret import SEED

ROLES = {"categorical": [0, 1], "reference": 2}
NAMES = ["product", "department", "list", "income", "mobile"]
#: Each catalogue's products, the share of its customers who are interested, and its customers.
CATALOGUES = (200, 1, 20_000), (2000, 1, 100_000), (2000, 0.1, 200_000), (100_000, 1, 1_000_000)
GROUPS = {
    "a quarter pay six times as much": [(0.75, 0.3, 0.25), (0.25, 1.8, 0.25)],
    "three groups, the top one best": [(0.5, 0.2, 0.15), (0.3, 0.5, 0.08), (0.2, 1.4, 0.05)],
    "three groups, the middle one best": [(0.4, 0.25, 0.12), (0.45, 0.7, 0.06), (0.15, 1.3, 0.05)],
}


def _pricer(market, seed=None, **options):
    return df.ThompsonPricer(market.dim, price_bounds=market.price_bounds, seed=seed, **options)


def _shares(policy, market, runs, horizon=10_000, **options):
    runs, horizon = (2, 600) if cases.SMALL else (runs, horizon)
    result = df.simulate(policy, market, runs, horizon=horizon, seed=SEED, **options)
    return 1 - result.expected_regret / result.oracle_profit.mean()


def _nightly(market, seed):
    """Sales are heard at once, and the refusals after each 500 customers."""
    policy = _pricer(market, seed)
    X, valuations = market.customers(1000 if cases.SMALL else 10_000, seed=SEED, replication=seed)
    prices, best = np.empty(len(X)), market.oracle_prices(X)
    for day in np.arange(len(X)).reshape(-1, 500):
        for row in day:
            prices[row] = policy.price(X[row])
            if prices[row] <= valuations[row]:
                policy.update(X[row], prices[row], True)
        refused = day[prices[day] > valuations[day]]
        policy.update_batch(X[refused], prices[refused], np.zeros(len(refused)))
    return prices @ (prices <= valuations), best @ (best <= valuations)


def late_rows():
    shop, browsers, paper = map(df.Market.named, ("log-linear", "browsers", "paper"))
    for label, market, policy in (
        ("`ThompsonPricer`, `log-linear`", shop, _pricer(shop)),
        ("`ThompsonPricer`, `browsers`", browsers, _pricer(browsers)),
        ("`DeepCRounds`, `paper`", paper, df.DeepCRounds(10_000, 2)),
    ):
        found = [_shares(policy, market, 60).mean()]
        for timeout in (100, 500):
            found.append(_shares(policy, market, 60, timeout=timeout).mean())
            found.append(_shares(df.OpenOffers(policy, timeout), market, 60).mean())
        yield label, *(f"{share:.3f}" for share in found)


def nightly_rows():
    for name in ("log-linear", "browsers"):
        runs = [_nightly(df.Market.named(name), seed) for seed in range(1 if cases.SMALL else 40)]
        yield f"`{name}`", f"{np.divide(*np.sum(runs, axis=0)):.3f}"


def with_products(products, interest=1):
    return df.Market.__new__(df.Market)._initialise(
        ("", {}), *catalogue(products, interest=interest)
    )


def catalogue_rows():
    for products, interest, count in cases.sizes(*CATALOGUES):
        market, runs = with_products(products, interest), 4 if count > 500_000 else 20
        shares = _shares(_pricer(market, **ROLES), market, runs, count)
        blind = _shares(_pricer(market, reference=2), market, 2, count)
        label = f"{products:,} products" + ", a tenth interested" * (interest < 1)
        yield (
            label,
            f"{count:,}",
            *(f"{s:.3f}" for s in (shares.mean(), shares.min(), blind.mean())),
        )


def cost_rows():
    """Each pricer remembers the same answers, so their sizes differ by their levels alone."""
    count, first = 2000 if cases.SMALL else 1_000_000, None
    for products in (200, 2000, 100_000):
        market = with_products(products)
        rows, times = market.customers(count), []
        for seed in range(3):
            times.append(cases.seconds(df.replay, _pricer(market, seed, **ROLES), *rows) / count)
        policy = _pricer(market, 0, memory=1000, **ROLES)
        for start in range(0, count, 100):
            df.replay(policy, *(part[start : start + 100] for part in rows))
        levels = len(policy.effect(0).values)
        size = sum(part.nbytes for part in policy._state if isinstance(part, np.ndarray))
        first = first or (min(times), levels, size)
        each = f"{(size - first[2]) / (levels - first[1]):.0f}" if levels > first[1] else ""
        yield (
            f"{products:,}",
            f"{levels:,}",
            f"{min(times) * 1e6:.1f}",
            f"{min(times) / first[0]:.2f}",
            each,
        )


def name_rows():
    market = with_products(200)
    X, valuations = market.customers(300 if cases.SMALL else 5000)
    frame = pd.DataFrame(X, columns=NAMES).assign(product=[f"sku-{k:.0f}" for k in X[:, 0]])
    records, prices = (
        frame.to_dict("records"),
        X[:, 2] * np.random.default_rng(0).uniform(0.4, 1.4, len(X)),
    )
    model = tables.fit(
        frame.assign(price=prices, sold=prices <= valuations), sold="sold", log="list"
    )

    def steps(policy, rows):
        for row, valuation in zip(rows, valuations, strict=True):
            price = policy.price(row)
            policy.update(row, price, price <= valuation)

    def through_offers(offers):
        for key, x in enumerate(X):
            if offers.price(key, x) <= valuations[key]:
                offers.sold(key)
        offers.flush()

    def named():
        return _pricer(market, names=NAMES, **ROLES)

    ways = (
        ("an array", steps, _pricer(market, **ROLES), X),
        (
            "an array, through `OpenOffers`",
            through_offers,
            df.OpenOffers(_pricer(market, **ROLES), 100),
        ),
        ("a dict", steps, named(), records),
        ("a pandas row", steps, named(), [row for _, row in frame.iterrows()]),
        ("a dict, to a model", steps, model, records),
        ("a dict, to a model's `best_price` alone", lambda: list(map(model.best_price, records))),
    )
    times = side_by_side(*(partial(*call) for _, *call in ways))
    for (label, *_), best in zip(ways, times, strict=True):
        yield label, f"{best / len(X) * 1e6:.0f}"


def with_groups(label):
    noise = [(share, stats.lognorm(sd, scale=median)) for share, median, sd in GROUPS[label]]
    return df.Market.paper(2, noise=noise)


def group_rows():
    for label in GROUPS:
        market = with_groups(label)
        short, long = (
            _shares(_pricer(market), market, 100),
            _shares(_pricer(market), market, 40, 100_000),
        )
        yield label, *(f"{share:.3f}" for share in (short.mean(), long.mean(), long.min()))


def main(parts):
    warnings.simplefilter("ignore", tables.TableWarning)
    if "late" in parts:
        header = "", "no wait", "100", "100, `OpenOffers`", "500", "500, `OpenOffers`"
        print_table("Share of the oracle's revenue, by the timeout", header, late_rows())
        print_table("With the refusals each night", ("market", "share"), nightly_rows())
    if "catalogues" in parts:
        header = "catalogue", "customers", "share", "worst run", "with `reference` alone"
        print_table("Catalogues", header, catalogue_rows())
    if "groups" in parts:
        header = "customers", "n = 10,000", "n = 100,000", "its worst run"
        print_table("Groups that no feature tells apart", header, group_rows())
    if "costs" in parts:
        header = "products", "seen", "us a customer", "over the first", "bytes a further product"
        print_table("The cost of a catalogue", header, cost_rows())
        print_table("A price and its answer, from Python", ("the customer is", "us"), name_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ["late", "catalogues", "groups", "costs"])
