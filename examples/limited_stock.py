"""Selling limited stock: the unit cost serves as a shadow price, the worth of one more unit.

It rises after each sale and falls with each customer, so that sales keep pace with the stock left.
"""

import numba

from deepc_fast import Market, ThompsonPricer, kernels

CUSTOMERS, STOCK = 20_000, 2_000


@numba.njit
def sell(state, contexts, valuations, stock, step):
    shadow_price = revenue = 0.0
    for t in range(len(valuations)):
        if stock == 0:
            break
        price = kernels.price(state, contexts[t], unit_cost=shadow_price)
        sold = price <= valuations[t]
        kernels.update(state, contexts[t], price, sold)
        pace = stock / (len(valuations) - t)
        shadow_price = max(shadow_price + step * (sold - pace), 0.0)
        revenue, stock = revenue + price * sold, stock - sold
    return revenue


if __name__ == "__main__":
    market = Market.named("hump")
    for label, step in (("ignoring the stock", 0.0), ("with a shadow price", 0.02)):
        pricer = ThompsonPricer(market.dim, price_bounds=market.price_bounds, seed=0)
        print(f"{label}: {sell(pricer.state, *market.customers(CUSTOMERS), STOCK, step):,.0f}")
