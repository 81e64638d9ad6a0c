"""The ways to call a pricer from Python."""

import itertools

import numpy as np

import deepc_fast as df

from . import cases

NAMES = ["a", "b"]
_RULES = {
    "a floor": {"floor": 0.1},
    "a cost and a cap": {"unit_cost": 0.1, "cap": 9},
    "three choices": {"choices": [0.3, 0.6, 1.2]},
}
WAYS = ["an array", "a list", "a tuple", *_RULES, "a dict", "a row of a frame"]
SELLERS = ["ThompsonPricer", "Season", "OpenOffers", "DeepC", "SparseDeepC"]


def _contexts(way, contexts):
    if way == "a row of a frame":
        from pandas import DataFrame  # here, or it would count in the other suites' memory

        return [row for _, row in DataFrame(contexts, columns=NAMES).iterrows()]
    forms = {
        "a list": np.ndarray.tolist,
        "a tuple": lambda x: tuple(x.tolist()),
        "a dict": lambda x: dict(zip(NAMES, x.tolist(), strict=True)),
    }
    return list(map(forms.get(way, np.asarray), contexts))


def applies(seller, way):
    """The paper's policies take no rules and no dicts."""
    return "DeepC" not in seller or way not in (*_RULES, "a dict")


def prepared(seller, way):
    """Return a function that serves the paper's customers with a new seller."""
    case, rules = (
        cases.Case(seller if "DeepC" in seller else "ThompsonPricer", 2),
        _RULES.get(way, {}),
    )
    contexts, valuations = case.customers()
    customers = list(zip(_contexts(way, contexts), valuations.tolist(), strict=True))

    def serve():
        own = case.make()
        if way == "a dict":
            own = df.ThompsonPricer(names=NAMES, price_bounds=own.price_bounds, seed=0)
        if seller == "OpenOffers":
            own, keys = df.OpenOffers(own, 20), itertools.count()
            for x, valuation in customers:
                if own.price(key := next(keys), x, **rules) <= valuation:
                    own.sold(key)
            return
        own = df.Season(own, len(customers) // 3, len(customers)) if seller == "Season" else own
        for x, valuation in customers:
            price = own.price(x, **rules) if rules else own.price(x)
            own.update(x, price, price <= valuation)

    return serve
