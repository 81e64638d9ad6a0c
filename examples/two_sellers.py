"""Two airlines with 80 seats each compete for 20 days. Each sees the other's last fare.

Later travellers will pay more. Each takes the better deal, by a logit choice, or stays at home.
"""

import numpy as np

from deepc_fast import Season, ThompsonPricer

SEATS, DAYS, FLIGHTS, BOUNDS = 80, 20, 40, (20, 300)


def planner(seed):
    return Season(ThompsonPricer(2, price_bounds=BOUNDS, answers="units", seed=seed), SEATS, DAYS)


class FixedFare:
    """A rival with the methods of a `Season`, who never changes her fare."""

    def __init__(self, fare):
        self.fare = fare

    def restart(self):
        self.stock = SEATS

    def price(self, x):
        return self.fare if self.stock else np.inf

    def update(self, x, price, sold):
        self.stock -= sold


def flight(sellers, rng):
    """Sell one flight's seats, and return each seller's revenue."""
    revenues, last_fares = np.zeros(2), np.full(2, 100.0)
    for seller in sellers:
        seller.restart()
    for day in range(DAYS):
        contexts = [[day, rivals] for rivals in last_fares[::-1]]
        fares = np.array([seller.price(x) for seller, x in zip(sellers, contexts, strict=True)])
        appeal = np.exp((70 + 4 * day - fares) / 25)
        wanted = rng.poisson(20 * appeal / (1 + appeal.sum()))
        # A feature has to be finite, so a rival who is not selling counts as the dearest.
        last_fares = np.minimum(fares, BOUNDS[1])
        for place, seller in enumerate(sellers):
            sold = min(wanted[place], seller.stock)
            seller.update(contexts[place], fares[place], sold)
            revenues[place] += sold * last_fares[place]
    return revenues


if __name__ == "__main__":
    rivals = {"another Season": planner(1)} | {f"a fare of {f}": FixedFare(f) for f in (90, 120)}
    for label, rival in rivals.items():
        sellers, rng = (planner(0), rival), np.random.default_rng(0)
        ours, theirs = np.mean([flight(sellers, rng) for _ in range(FLIGHTS)], axis=0)
        print(f"against {label}: {ours:,.0f} a flight, and the rival {theirs:,.0f}")
