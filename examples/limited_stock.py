"""Selling limited stock from your own compiled loop: a `Season` takes the place of its pricer."""

import numba

from deepc_fast import Market, Season, ThompsonPricer, kernels

CUSTOMERS, STOCK = 20_000, 2_000


@numba.njit
def sell(state, contexts, valuations, stock):
    revenue = 0.0
    for t in range(len(valuations)):
        if stock == 0:
            break
        price = kernels.price(state, contexts[t])
        sold = price <= valuations[t]
        kernels.update(state, contexts[t], price, sold)
        if sold:
            revenue += price
            stock -= 1
    return revenue


if __name__ == "__main__":
    market = Market.named("hump")
    bare, pricer = (
        ThompsonPricer(market.dim, price_bounds=market.price_bounds, seed=0) for _ in range(2)
    )
    sellers = {"ignoring the stock": bare, "in a Season": Season(pricer, STOCK, CUSTOMERS)}
    for label, seller in sellers.items():
        print(f"{label}: {sell(seller.state, *market.customers(CUSTOMERS), STOCK):,.0f}")
