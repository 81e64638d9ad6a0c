"""Made-up logs as businesses keep them, each with its true demand, for `fits` and the tests."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from deepc_fast import tables

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


@dataclass
class Shop:
    """Customers, the prices that they were offered, and what they would have paid."""

    frame: pd.DataFrame
    prices: np.ndarray
    worth: np.ndarray  # the price at which half of those who are interested buy
    slope: float = 5.0  # minus the sensitivity
    interest: object = 1.0
    cost: object = 0.0
    shocks: object = 0.0  # in the log odds or the log units
    shock_sd: float = 0.0
    visits: int = 1  # that a row counts; 0 if it is a period's units
    rates: object = 1.0  # of the row's currency, in the commonest
    options: dict = field(default_factory=dict)

    def sales(self, prices, shocks):
        links = self.slope * np.log(self.worth / prices) + shocks
        return self.interest * (expit(links) if self.visits else np.exp(links))

    def profits(self, prices):
        """Return each row's mean profit from an offer, over shocks that are yet to come."""
        means = sum(
            w * self.sales(prices, z * self.shock_sd) for z, w in zip(_NODES, _WEIGHTS, strict=True)
        )
        return (prices - self.cost) * means / _WEIGHTS.sum()

    def best_profits(self):
        return np.max([self.profits(k * self.worth) for k in np.geomspace(0.4, 3, 120)], axis=0)

    def log(self, rng):
        means, log = self.sales(self.prices, self.shocks), self.frame.assign(price=self.prices)
        if not self.visits:
            return log.assign(units=rng.poisson(means))
        log = log.assign(sold=rng.binomial(self.visits, means))
        return log.assign(visits=self.visits) if self.visits > 1 else log

    def fit(self, rng, **options):
        answers = {"sold": "sold"} if self.visits else {"units": "units"}
        answers |= {"offers": "visits"} if self.visits > 1 else {}
        costs = {"cost_column": "cost"} if np.ndim(self.cost) else {"cost": self.cost}
        return tables.fit(self.log(rng), **answers | costs | self.options | options)


# Each takes a generator for what lasts, such as the products; one for the sample; and its rows.
def visitors(lasting, rng, rows):
    plan, age = rng.choice(3, rows, p=[0.55, 0.3, 0.15]), rng.integers(18, 75, rows)
    frame = pd.DataFrame({"plan": np.array(["solo", "team", "firm"])[plan], "age": age})
    worth = 20 * np.exp(0.2 * plan + 0.005 * (age - 45))
    return Shop(frame, rng.uniform(14, 34, rows).round(1), worth, cost=4.0)


def price_test(lasting, rng, rows=3000):
    shop, arms = visitors(lasting, rng, rows), rng.integers(3, size=rows)
    labels = np.where(rng.random(rows) < 0.02, rng.integers(3, size=rows), arms)
    frame = shop.frame.assign(cell=np.array(list("ABC"))[labels])
    return replace(shop, frame=frame, prices=np.array([17.0, 22.0, 27.0])[arms])


def few_buy(lasting, rng, rows=20_000):
    shop = visitors(lasting, rng, rows)
    return replace(shop, prices=rng.choice([12.0, 16, 20, 26, 34], rows), interest=0.05, slope=4.0)


def list_prices(lasting, rng, rows=6000):
    listed, appeal = lasting.lognormal(3.5, 0.9, 300).round(2), lasting.normal(0, 0.12, 300)
    products = (300 * rng.random(rows) ** 2).astype(int)
    frame = pd.DataFrame({"sku": [f"S{k}" for k in products], "rrp": listed[products]})
    prices = (listed[products] * rng.choice([0.65, 0.75, 0.85, 1], rows)).round(2)
    return Shop(frame, prices, 0.9 * (listed * np.exp(appeal))[products], 6.0)


def products_alone(lasting, rng, rows=6000):
    shop = list_prices(lasting, rng, rows)
    return replace(shop, frame=shop.frame.drop(columns="rrp"))


def own_costs(lasting, rng, rows=3000):
    shop, costs = visitors(lasting, rng, rows), rng.lognormal(6, 0.8, rows).round(2)
    prices, worth = (
        (costs * rng.uniform(1.05, 1.6, rows)).round(2),
        costs * (shop.worth / 10) ** 0.35,
    )
    return Shop(shop.frame.assign(cost=costs), prices, worth, 9.0, cost=costs)


def renewals(lasting, rng, rows=3000):
    shop, last = visitors(lasting, rng, rows), rng.lognormal(6, 0.5, rows).round(2)
    prices, worth = (
        (last * rng.lognormal(0.02, 0.09, rows)).round(2),
        last * (shop.worth / 12) ** 0.3,
    )
    return Shop(shop.frame.assign(last_premium=last), prices, worth, 8.0)


def currencies(lasting, rng, rows=4000):
    shop, places = visitors(lasting, rng, rows), rng.choice(3, rows, p=[0.6, 0.3, 0.1])
    frame = shop.frame.assign(currency=np.array(["EUR", "GBP", "HUF"])[places])
    per = np.array([1, 0.85, 400])[places]
    return Shop(frame, (shop.prices * per).round(2), shop.worth * per, rates=1 / per)


def rate_card(lasting, rng, rows=4000):
    shop = visitors(lasting, rng, rows)
    age, is_firm = shop.frame.age.to_numpy(), (shop.frame.plan == "firm").to_numpy()
    card = 20 * np.exp(0.45 * (age < 25) + 0.2 * (age > 60) + 0.25 * is_firm * (age > 35))
    return replace(shop, prices=(card * rng.lognormal(0, 0.02, rows)).round(2), worth=1.1 * card)


def dated_weeks(lasting, rng, rows=8000):
    shop, days = visitors(lasting, rng, rows), rng.integers(210, size=rows)
    prices, shocks = lasting.choice(np.arange(16.0, 31, 2), 30), rng.normal(0, 0.4, 30)
    frame = shop.frame.assign(date=np.datetime64("2025-03-03") + days)
    return replace(
        shop, frame=frame, prices=prices[days // 7], shocks=shocks[days // 7], shock_sd=0.4
    )


def undated_weeks(lasting, rng, rows=8000):
    shop = dated_weeks(lasting, rng, rows)
    return replace(shop, frame=shop.frame.drop(columns="date"))


def regulars(lasting, rng, rows=4000):
    people, who = visitors(lasting, lasting, 250), rng.integers(250, size=rows)
    worth = people.worth * lasting.lognormal(0, 0.25, 250)
    frame = people.frame.iloc[who].reset_index(drop=True).assign(client=[f"c{k}" for k in who])
    return Shop(frame, rng.uniform(14, 38, rows).round(), worth[who], cost=4.0)


def daily_counts(lasting, rng, rows=150):
    rival, display = rng.uniform(3, 4, rows).round(2), rng.integers(2, size=rows)
    frame = pd.DataFrame({"rival": rival, "display": display})
    worth = 1.3 * (rival / 3.5) ** 0.3 * np.exp(0.05 * display)
    prices, shocks = rng.uniform(2.5, 4.5, rows).round(2), rng.normal(0, 0.25, rows)
    return Shop(frame, prices, worth, 4.0, cost=2.4, shocks=shocks, shock_sd=0.25, visits=200_000)


def daily_units(lasting, rng, rows=300):
    shop = daily_counts(lasting, rng, rows)
    return replace(shop, worth=2.4 * shop.worth, slope=3.0, interest=12.0, cost=2.2, visits=0)


def store_units(lasting, rng, rows=3000):
    sizes, usual = lasting.lognormal(4, 0.8, 60), lasting.lognormal(1.2, 0.12, 60)
    stores, shop = rng.integers(60, size=rows), daily_units(lasting, rng, rows)
    prices = (usual[stores] * rng.choice([0.8, 0.9, 1, 1.1], rows)).round(2)
    frame, worth = (
        shop.frame.assign(store=[f"s{k}" for k in stores]),
        shop.worth * usual[stores] / 3.3,
    )
    return replace(shop, frame=frame, prices=prices, worth=worth, interest=sizes[stores])


KINDS = {
    "a price test, with the arm as a column": price_test,
    "a price test where 3% buy": few_buy,
    "300 products with list prices": list_prices,
    "the same without them": products_alone,
    "a cost for each row": own_costs,
    "renewals": renewals,
    "three currencies": currencies,
    "a rate card": rate_card,
    "a price each week, with dates": dated_weeks,
    "the same without them ": undated_weeks,
    "250 regular customers": regulars,
    "daily counts of 200,000 visits": daily_counts,
    "daily units": daily_units,
    "units in 60 stores": store_units,
}


def trial(kind, seed, rows=()):
    """Fit a log. Return the model, fresh customers of the same shop, and their quotes."""
    lasting, sample, fresh = ([2026, seed, part] for part in range(3))
    shop = kind(np.random.default_rng(lasting), rng := np.random.default_rng(sample), *rows)
    model = shop.fit(rng)
    later = kind(np.random.default_rng(lasting), np.random.default_rng(fresh), 5000)
    return model, later, tables.quote(model, later.frame).price.to_numpy()
