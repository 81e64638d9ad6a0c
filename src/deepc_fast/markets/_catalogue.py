"""A shop of many products, each worth more or less than its list price says.

A context is the product's number, its department's, its list price, and two features of the
customer. A few products have most of the visits.
"""

import numpy as np

from .._arrays import Array
from ._contexts import as_source
from ._shops import Definition, Shop

_SPREADS = np.array([0.18, 0.22, 0.28, 0.35])  # of the log valuations, which a department shares


class _Catalogue(Shop):
    price_bounds = 0.5, 5000.0
    categorical = 0, 1
    reference = 2


def catalogue(
    products: int = 500, departments: int = 20, mispricing: float = 0.35, interest: float = 1.0
) -> Definition:
    """Make one. `mispricing` is the standard deviation of a product's own log effect."""
    fixed = np.random.RandomState(products)  # its stream never changes
    department = fixed.permutation(products) % departments
    listed = np.round(5 * 100 ** fixed.random_sample(products), 2)
    effects = 0.2 * fixed.standard_normal(departments)[department]
    effects += mispricing * fixed.standard_normal(products)
    visits = np.cumsum(np.arange(1, products + 1) ** -0.9)

    def contexts(rng: np.random.Generator, size: int) -> Array:
        product = visits.searchsorted(rng.random(size) * visits[-1])
        customer = rng.standard_normal(size), rng.random(size) < 0.6
        return np.column_stack([product, department[product], listed[product], *customer])

    def product_of(X: Array) -> Array:
        return np.asarray(X[:, 0].clip(0, products - 1), np.intp)

    def level(X: Array) -> Array:
        own = np.where(product_of(X) == X[:, 0], effects[product_of(X)], np.nan)
        return np.asarray(np.log(X[:, 2]) + own + 0.25 * X[:, 3] - 0.15 * X[:, 4])

    def spread(X: Array) -> Array:
        return np.asarray(_SPREADS[department[product_of(X)] % len(_SPREADS)])

    return 5, as_source(contexts, 5)[0], _Catalogue(level, spread, interest)
