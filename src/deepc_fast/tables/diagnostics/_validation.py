"""The fit's check of itself, on offers that it has not seen."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._arrays import Array
from ...policies._seam import DemandModel
from .._table import Report
from ..features._log import Log
from ..regression._glm import fit_logit, log_losses
from ._diagnosis import best_prices, find_evidence

_FOLDS = 5
_MIN_OFFERS, _MIN_OF_EACH = 50, 5  # in all, and of each answer
#: Rows times features: the most that get all five folds, and the most that get one.
_ALL_FOLDS_UP_TO, _MAX_VALUES = 400_000, 2_000_000
_MIN_UNITS = 100
_BINS = 5
_STABILITY_ROWS = 500
#: The folds share their offers, and the final model is not theirs. In simulations the usual
#: interval had to be this much wider to hold the true gain about 19 times in 20.
_INTERVAL_INFLATION = 1.4
_MAX_FOLD_SPREAD = 0.1  # of a log price from fold to fold, beyond which the log does not fix it
_MIN_LOSS_GAP = 0.05  # of a log loss: a smaller gap hardly moves a price
PREDICTORS = {"model": "the model", "logit": "a plain logit", "price_alone": "the price alone"}
ASSUMPTION = (
    "It assumes that the logged prices depended on nothing that also sways a customer, other than "
    "these columns, and that customers go on answering as they did."
)


class _HeldOut(NamedTuple):
    """Offers, each with what models that have not seen it say."""

    sold: Array
    offers: Array
    log_prices: Array
    model: Array  # this and the next two are chances of a sale
    logit: Array
    price_alone: Array
    quotes: Array
    at_quote: Array  # the model's chance at its own price


def _folds(log: Log) -> list[tuple[Array, Array]]:
    """Split the offers into folds.

    Offers that are alike stay together, since they often share a shop or a week, and a model could
    memorise that. Only a row with a large share of them all is split offer by offer.
    """
    random = np.random.RandomState(0)
    found = []
    row_numbers = np.arange(len(log.sold))
    left = np.array([log.sold, log.offers - log.sold], np.int64)
    for fold in range(_FOLDS):
        assigned = random.binomial(left, 1 / (_FOLDS - fold))
        assigned = np.where(
            log.offers > max(log.offers.sum() / _MIN_UNITS, 1),
            assigned,
            left * (row_numbers % _FOLDS == fold),
        )
        found.append((1.0 * assigned[0], 1.0 * assigned.sum(axis=0)))
        left = left - assigned
    return found


def _hold_out(
    log: Log, sold: Array, offers: Array, learn: Callable[[Log], DemandModel]
) -> tuple[_HeldOut, Array]:
    """Fit without some offers. Return those, and the fit's prices for the log's first rows."""
    rest = log._replace(sold=log.sold - sold, offers=log.offers - offers)
    rest = rest.only(rest.offers > 0)
    held = log._replace(sold=sold, offers=offers).only(offers > 0)
    model = learn(rest)
    plain = fit_logit(rest.design, rest.sold, rest.offers)
    alone = learn(rest._replace(design=rest.design[:, -1:])) if log.contexts.size else model
    contexts = np.ascontiguousarray(held.contexts)
    evidence = find_evidence(rest.design, rest.offers, *plain.slope(contexts.shape[1]))[0]
    quotes, reference_quotes = (
        best_prices(model, evidence, rows) for rows in (contexts, log.contexts[:_STABILITY_ROWS])
    )
    chances = model.chances(contexts, np.exp(held.log_prices)), expit(plain.logits(held.design))
    by_price = alone.chances(contexts[:, :0], np.exp(held.log_prices))
    at_quote = model.chances(contexts, quotes)
    return _HeldOut(
        held.sold, held.offers, held.log_prices, *chances, by_price, quotes, at_quote
    ), reference_quotes


def _calibration(chances: Array, held: _HeldOut) -> list[dict[str, float]]:
    order = np.argsort(chances, kind="stable")
    before = np.cumsum(held.offers[order]) - held.offers[order] / 2
    bins = np.empty(len(order), np.int64)
    bins[order] = _BINS * before // held.offers.sum()
    sums = np.array(
        [np.bincount(bins, part) for part in (held.offers, chances * held.offers, held.sold)]
    )
    return [
        {"offers": int(n), "expected": predicted / n, "sold": actual / n}
        for n, predicted, actual in sums.T.tolist()
        if n
    ]


def _scores(name: str, held: _HeldOut) -> dict[str, Any]:
    """Score one predictor. `se` is that of its log loss less the model's."""
    chances = getattr(held, name)
    count = held.offers.sum()
    gaps = [log_losses(chances, sold, 1) - log_losses(held.model, sold, 1) for sold in (1, 0)]  # type: ignore[arg-type]
    weights = held.sold, held.offers - held.sold
    mean, square = (
        sum(w @ gap**power for w, gap in zip(weights, gaps, strict=True)) / count
        for power in (1, 2)
    )
    bins = _calibration(chances, held)
    return {
        "log_loss": float(log_losses(chances, held.sold, held.offers).sum() / count),
        "se": math.sqrt(max(square - mean**2, 0) / count),
        "calibration_error": sum(b["offers"] * abs(b["expected"] - b["sold"]) for b in bins)
        / float(count),
        "calibration": bins,
    }


def _earnings(held: _HeldOut, cost: float) -> dict[str, Any]:
    """Estimate the profit at the quotes, beside the logged one.

    A model overrates its own best prices (the winner's curse). So its chances there are first
    corrected by a local likelihood fit to the held-out offers that were made near those prices.
    """
    count = held.offers.sum()
    distances = held.log_prices - np.log(held.quotes)
    predicted, at_quote = (
        logit(chances.clip(1e-4, 1 - 1e-4)) for chances in (held.model, held.at_quote)
    )
    margins = held.quotes - cost
    logged = np.exp(held.log_prices) - cost
    bandwidth = np.quantile(np.abs(distances), min(2.5 * count**-0.2, 0.9))
    kernel_weights = np.exp(-((distances / (bandwidth + 1e-9)) ** 2) / 2) * (
        margins.clip(0) + 1e-12
    )
    kernel_weights /= kernel_weights.max()
    rows = np.c_[at_quote, np.log(held.quotes), distances]
    fit = fit_logit(rows, kernel_weights * held.sold, kernel_weights * held.offers, predicted)
    chances, corrected = (
        expit(predicted + fit.logits(rows)),
        expit(at_quote + fit.logits(rows * [1, 1, 0])),
    )
    seen, wanted = (
        np.c_[np.ones(len(rows)), (part - fit.mean) / fit.spread]
        for part in (rows, rows * [1, 1, 0])
    )
    slope = (held.offers * margins * corrected * (1 - corrected)) @ wanted
    influence = kernel_weights * (seen @ (fit.covariance @ slope))  # of each answer on the estimate
    gains = [margins * corrected + influence * (sold - chances) - logged * sold for sold in (1, 0)]
    weights = held.sold, held.offers - held.sold
    mean, square = (
        sum(w @ gain**power for w, gain in zip(weights, gains, strict=True)) / count
        for power in (1, 2)
    )
    before = float(logged @ held.sold / count)
    after = float((margins * corrected) @ held.offers / count)
    half_width = 1.96 * _INTERVAL_INFLATION * math.sqrt(max(square - mean**2, 0) / count)
    gain = {
        "gain": after - before,
        "low": after - before - half_width,
        "high": after - before + half_width,
    }
    return {"logged": before, "quoted": after, **gain, "assumption": ASSUMPTION}


def _report_comparison(scores: dict[str, Any], has_features: bool, report: Report) -> None:
    lead = {name: score["log_loss"] - scores["model"]["log_loss"] for name, score in scores.items()}
    if has_features and lead["price_alone"] <= 2 * scores["price_alone"]["se"]:
        report.warnings.append(
            "On held-out offers the model is no better than one of the price alone, so the log "
            "does not show that pricing by these columns pays."
        )
    elif lead["logit"] < -max(
        2.5 * scores["logit"]["se"], _MIN_LOSS_GAP * scores["logit"]["log_loss"]
    ):
        report.warnings.append(
            "On held-out offers the model is no better than a plain logit: it predicts clearly "
            "worse."
        )
    elif lead["logit"] <= 2 * scores["logit"]["se"]:
        report.notes.append("On held-out offers the model predicts about as well as a plain logit.")


def validate(
    log: Log, learn: Callable[[Log], DemandModel], cost: float, report: Report
) -> dict[str, Any] | None:
    """Score the model and two plain baselines by cross-validation, and say how it did."""
    sales = log.sold.sum()
    count = log.offers.sum()
    if count < _MIN_OFFERS or min(sales, count - sales) < _MIN_OF_EACH:
        report.notes.append(
            "There are too few offers or sales to check the model on held-out ones."
        )
        return None
    width = log.design.shape[1] + 10
    sample = log.only(slice(_MAX_VALUES // width))
    folds = _folds(sample)[: _FOLDS if len(sample.sold) * width <= _ALL_FOLDS_UP_TO else 1]
    parts = [
        _hold_out(sample, *fold, learn) for fold in folds if 0 < fold[1].sum() < sample.offers.sum()
    ]
    held = _HeldOut(*map(np.concatenate, zip(*(part[0] for part in parts), strict=True)))
    if (spread := np.log([part[1] for part in parts]).std(axis=0).mean()) > _MAX_FOLD_SPREAD:
        report.warnings.append(
            f"The best prices are unsteady: leaving out a fifth of the offers moves them by about "
            f"{spread:.0%}. More offers at varied prices would settle them."
        )
    scores = {name: _scores(name, held) for name in PREDICTORS}
    _report_comparison(scores, log.contexts.shape[1] > 0, report)
    return {"held_out": int(held.offers.sum()), **scores, "earnings": _earnings(held, cost)}
