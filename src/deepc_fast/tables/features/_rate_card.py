"""Finding how a log's prices follow from its features, as they do on a rate card.

Only the rest of their variation shows what a price does. A model that lacked one of the seller's
bands would credit the price with that band's effect. So the log price is fitted by forward
selection of steps, lines and curves and their products, and by a shrunken mean for each pooled
level (Mundlak's device). The answers play no part.

Products have up to three factors. Dates and numbered weeks get no steps, because prices that change
with time are the experiment. Other prices, promotions and the seasons of units enter no products,
and get no steps if many offers share each value, since those would only tell the weeks apart.
"""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array
from ..regression._least_squares import regress, variance
from ._log import Log
from ._names import is_of_the_market
from ._usual import (
    ABOVE,
    LINE,
    LOGARITHM,
    MAX_FACTORS,
    SQUARE,
    UP_TO,
    Factor,
    Offsets,
    Term,
    UsualPrice,
    term_values,
)

_MAX_ROWS, _MAX_VALUES = 20_000, 2_000_000  # of the sample
_MAX_TERMS, _MAX_FLAGS = 120, 32  # and the most features of two values that may start a product
_TRIED = 16  # the most candidates that a sweep weighs exactly, and the most new features
#: The chi-square that a term must reach, which chance does not in a million tries.
_SIGNIFICANT = 24.0
_MIN_SHARE = 0.01  # of the variance that is left, below which a term or a column can do no harm
#: A feature with more values may just tell weeks apart. Its values, not its rows, are the sample.
_FEW_VALUES = 12
_MIN_SLOPED = 100  # prices in a band, before it may have a slope of its own
_SHARED = 20  # offers for each value, from which another price stands for the week it was set in
_MEDIAN_SQUARE = 0.455  # of a standard normal
#: The share of the prices' variance from which even a linear rule is worth a feature of its own.
_MOST = 0.5
_ROUNDING = 1e-8  # a variance of log prices that is only that of rounding them


class _Selection:
    """The terms so far, and what they leave of a target."""

    def __init__(self, log: Log, target: Array) -> None:
        self.features, self.weights = log.contexts, log.price_weights / log.price_weights.sum()
        self.count, self.periods = log.price_weights.sum(), log.layout.periods
        usable = (place for place in range(log.layout.width) if place not in log.layout.levels)
        found = {at: np.unique(self.features[:, at], return_inverse=True) for at in usable}
        self.bins = {place: bins for place, bins in found.items() if len(bins[0]) > 1}
        self.flags = [place for place, (values, _) in self.bins.items() if len(values) <= 2]
        self.flags = self.flags[: int(self.count // 2)]
        # Products of these would only tell the weeks apart, and so remove the experiment.
        shared = (at for at in self.bins if is_of_the_market(log.layout.column_at(at).name))
        cycles = (
            at for at in self.bins if log.layout.column_at(at).name in log.layout.roles.period
        )
        self.alone = {*shared, *cycles, *self.periods} - {log.layout.listed}
        lasting = (
            at for at in self.alone & {*self.bins} if self.count > _SHARED * len(self.bins[at][0])
        )
        self.linear = {*self.periods, *lasting}
        self.terms: list[Term] = []
        self.roots = np.sqrt(self.weights)
        base = np.c_[self.roots, self.features[:, self.flags] * self.roots[:, None]]
        sizes, axes = np.linalg.eigh(base.T @ base)
        kept = sizes > 1e-10 * sizes.max()
        self.basis = base @ (axes[:, kept] / np.sqrt(sizes[kept]))
        centred = (target - self.weights @ target) * self.roots
        self.residuals = centred - self.basis @ (centred @ self.basis)
        self.parents: list[Term] = [()]
        flags = (place for place in self.flags if place not in self.alone)
        for place in sorted(flags, key=lambda at: -self._share(at, centred))[:_MAX_FLAGS]:
            self.parents.append((Factor(place, ABOVE, self.bins[place][0].mean()),))

    def _share(self, place: int, centred: Array) -> float:
        values = (self.features[:, place] - self.weights @ self.features[:, place]) * self.roots
        return float((values @ centred) ** 2 / (values @ values * (centred @ centred) + 1e-300))

    def _candidates(
        self, parent: Term, place: int, rows: Array
    ) -> Iterator[tuple[float, Term, float]]:
        """Yield terms in one feature, each with a rough gain and the noise among its values."""
        values, codes = self.bins[place]
        sizes = np.bincount(codes[rows], self.weights[rows], len(values))
        sums = np.bincount(codes[rows], self.residuals[rows] * self.roots[rows], len(values))
        values, sums, sizes = (part[sizes > 0] for part in (values, sums, sizes))
        if len(values) < 2:
            return
        sums = sums - sizes * sums.sum() / sizes.sum()
        noise = 0.0
        if len(values) > _FEW_VALUES:
            jumps = np.diff(sums / sizes) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1])
            noise = float(np.median(jumps)) / _MEDIAN_SQUARE
        centre = float(sizes @ values / sizes.sum())
        has_room = not parent or sizes.sum() * self.count >= _MIN_SLOPED
        shapes = [Factor(place, LINE, centre)] if len(values) > 2 and has_room else []
        if place not in self.linear:  # prices that change with time are the experiment
            below = np.cumsum(sizes)[:-1]
            steps = np.cumsum(sums)[:-1] ** 2 / (below * (1 - below / sizes.sum()) + 1e-300)
            at = int(np.argmax(steps))
            yield steps[at], (*parent, Factor(place, ABOVE, values[at : at + 2].mean())), noise
            if len(values) > _FEW_VALUES and not parent:
                shapes.append(Factor(place, SQUARE, centre))
            if shapes and values[0] > 0 and len(parent) < 2:
                shapes.append(Factor(place, LOGARITHM, values[0] / 2))
        for factor in shapes:
            shape = factor._replace(place=0).values(values[:, None])
            shape = shape - sizes @ shape / sizes.sum()
            yield (sums @ shape) ** 2 / (sizes @ shape**2 + 1e-300), (*parent, factor), noise

    def _direction(self, term: Term) -> Array:
        """Return what a term would add to the basis; zeros if that is nothing."""
        values = term_values(term, self.features) * self.roots
        size = np.linalg.norm(values)
        values = values - self.basis @ (values @ self.basis)
        left = np.linalg.norm(values)
        return np.asarray(values / left if left > 1e-6 * size else 0 * values)

    def sweep(self) -> bool:
        """Add the terms that pass, and tell whether any did."""
        found, places = [], list(self.bins)
        for parent in self.parents:
            rows = term_values(parent, self.features) if parent else np.ones(len(self.roots), bool)
            rows = np.flatnonzero(rows)
            found += [own for at in places for own in self._candidates(parent, at, rows)]
            if not parent:
                used = [factor.place for term in (*self.terms, *self.parents) for factor in term]
                ranked = [term[-1].place for _, term, _ in sorted(found, reverse=True)]
                places = [*{*used, *list(dict.fromkeys(ranked))[:_TRIED]} - self.alone]
        tried = sorted(found, reverse=True)[:_TRIED]
        before, changed = len(self.terms), set[int]()
        gains = [(self._direction(term) @ self.residuals) ** 2 for _, term, _ in tried]
        for _, (_, term, noise) in sorted(zip(gains, tried, strict=True), reverse=True):
            direction, left = self._direction(term), self.residuals @ self.residuals
            along = direction @ self.residuals
            # The last is robust: a few exceptions that lie together make no band.
            errors = (direction * (self.residuals - along * direction)) ** 2
            noise = max(noise, left / self.count, (errors / (self.weights * self.count)).sum())
            least = max(_SIGNIFICANT * noise, _MIN_SHARE * left, _ROUNDING)
            if along**2 > least and term[-1].place not in changed:
                changed |= {term[-1].place} - {*self.flags}  # its other steps are now out of date
                self.terms.append(term)
                self.basis = np.c_[self.basis, direction]
                self.residuals = self.residuals - along * direction
                is_band = term[-1].shape == ABOVE and term[-1].place not in self.alone
                if is_band and len(term) < MAX_FACTORS:
                    self.parents += [term, (*term[:-1], term[-1]._replace(shape=UP_TO))]
        return before < len(self.terms) < _MAX_TERMS


def _fit_rule(log: Log, target: Array) -> UsualPrice:
    few = slice(min(_MAX_ROWS, _MAX_VALUES // (log.layout.width + _TRIED)))
    log, target = log.only(few), target[few]
    found = _Selection(log, target)
    while found.sweep():
        pass
    terms = [term_values(term, log.contexts) for term in found.terms]
    design = np.column_stack([log.contexts[:, found.flags], *terms])
    fit = regress(design, target, found.weights)
    slopes = np.zeros(log.layout.width + 1)
    slopes[[*found.flags, -1]] = *fit.slopes[: len(found.flags)], fit.constant
    fitted = fit.predict(design)
    ends = np.array([fitted.min(), fitted.max()])
    own = fit.slopes[len(found.flags) :]
    return UsualPrice(log.layout.listed, slopes, tuple(found.terms), own, ends)


def _fit_offsets(log: Log, place: int, residuals: Array) -> tuple[Offsets, float] | None:
    """If the levels differ, return their shrunken departures, and the mean that those are from."""
    known = log.design[:, place] >= 0
    codes, weights = log.design[known, place].astype(np.int64), log.price_weights[known]
    sizes = np.bincount(codes, weights)
    groups, count = np.count_nonzero(sizes), weights.sum()
    if not 1 < groups < count:
        return None
    level = weights @ residuals[known] / count
    residuals = residuals[known] - level
    means = np.bincount(codes, weights * residuals) / np.maximum(sizes, 1)
    within = weights @ (residuals - means[codes]) ** 2 / (count - groups)
    excess = sizes @ means**2 / (groups - 1) - within
    between = excess * (groups - 1) / (count - sizes @ sizes / count)
    error = within * np.sqrt(2 / (groups - 1) + 2 / (count - groups))
    if excess <= _SIGNIFICANT**0.5 * error or between < max(_MIN_SHARE * within, _ROUNDING):
        return None
    if place == log.layout.assigned and within < (1 - _MOST) * between:
        return None  # each level was given its price, as in a test
    shares = sizes / (sizes + within / between + 1e-300)
    centre = shares @ means / shares.sum()  # that of a new level, to which large ones say no more
    offsets = Offsets(place, shares * (means - centre), float(between**0.5))
    return offsets, float(level + centre)


def _with_offsets(log: Log, target: Array, usual: UsualPrice) -> UsualPrice:
    residuals, found = target - usual.rule(log.contexts), []
    for place in sorted(log.layout.levels, key=lambda at: log.design[:, at].max()):
        if fitted := _fit_offsets(log, place, residuals):
            offsets, mean = fitted
            found.append(offsets)
            residuals = residuals - offsets.of(log.contexts) - mean
            slopes = np.r_[usual.slopes[:-1], usual.slopes[-1] + mean]
            usual = usual._replace(slopes=slopes, ends=usual.ends + mean)
    return usual._replace(offsets=tuple(found))


def find_usual_price(log: Log) -> UsualPrice | None:
    """Return the usual price; None if it is no more than the features say of it already."""
    target = log.log_prices - log.layout.references(log.contexts)
    whole = variance(target, log.price_weights)
    if whole < _ROUNDING or not log.layout.width:
        return None
    usual = _with_offsets(log, target, _fit_rule(log, target))
    if usual.offsets:  # whose noise had hidden the rest
        rest = target - sum(offsets.of(log.contexts) for offsets in usual.offsets)
        usual = _with_offsets(log, target, _fit_rule(log, rest))
    sample = log.only(slice(_MAX_ROWS))
    logs, weights = usual.logs(sample.contexts), sample.price_weights
    free = max(1 - np.count_nonzero(usual.slopes) / weights.sum(), 1e-9)
    is_linear = all(len(term) == 1 and term[0].shape == LINE for term in usual.terms)
    left = variance(sample.log_prices - logs, weights) / free
    if is_linear and not usual.offsets and left > (1 - _MOST) * whole:
        return None
    large = (at for at, own in enumerate(usual.offsets) if own.spread**2 > _MOST * logs.var())
    return usual._replace(anchor=next(large, None))
