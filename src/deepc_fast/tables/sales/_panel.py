"""The panel regression: log units on the log price, with an effect for each series and period.

The effects are fixed, so nothing that a series or a period has in common can pass for the price's
work. It is a negative binomial quasi-likelihood, fitted by Fisher scoring with the effects
projected out (Gaure, 2013). What a table hides is filled in at each step, as in EM: the units
wanted where stock ran out, and the periods that sold nothing and so have no row.

Each level of one column may have its own elasticity, shrunk towards the common one by a normal
prior whose spread is learnt (empirical Bayes).
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, fdtrc

from ..._arrays import Array
from ..diagnostics._shocks import ROW, Shock, robust_variances
from ..regression._least_squares import groups, within

_MAX_STEPS = 80
_TOLERANCE = 5e-4  # of a last step in any elasticity, and ten times that in the typical link
_MAX_MOVE = 3.0  # of any link in one step
_SMALL_MOVE = 0.03  # of a typical link, after which a further step would change nothing that shows
_DISPERSIONS = 1e-4, 25.0
_MIN_LEFT = 1e-7  # of a column's variance, without which it is one with the effects
_MAX_SHORTFALL = 10  # times the units sold: the most that a period which sold out may have wanted
_SIGNIFICANCE = 1e-3  # of the test for elasticities that differ


class Counts(NamedTuple):
    """What is known of the units wanted."""

    units: Array
    is_bound: Array  # by row: whether they are only the least that was wanted
    series: Array
    absent: Array | None = None  # by series: its periods without a row, if those sold nothing


class Departures(NamedTuple):
    """By level of one column: how far its elasticity is from the common one."""

    place: int
    codes: Array  # by row
    values: Array
    variances: Array
    spread: float = 0.0  # the variance among the levels


class Influence(NamedTuple):
    """Further terms of a panel, one step of Newton's method away. The log price is the first."""

    slopes: Array  # (terms,)
    columns: Array  # (terms, rows): what the panel's other terms leave of them
    inverse: Array  # (terms, terms): of their information
    precisions: Array  # (terms,): of their priors


def _tail(means: Array, dispersion: float, least: Array, order: int) -> Array:
    """Return P(Y >= least - order), for a negative binomial whose size is larger by `order`."""
    odds = dispersion * means
    chances = betainc(np.maximum(least - order, 1e-9), 1 / dispersion + order, odds / (1 + odds))
    return np.asarray(chances)


def _wanted(least: Array, means: Array, dispersion: float) -> tuple[Array, Array]:
    """Return the mean and the variance of the units wanted, given the least that they were."""
    none, one, two = (_tail(means, dispersion, least, order) for order in range(3))
    first = means * one / (none + 1e-280)
    second = means**2 * (1 + dispersion) * two / (none + 1e-280) + first
    return first.clip(least, _MAX_SHORTFALL * least), (second - first**2).clip(0)


class Panel:
    """A fit. `controls` is (columns, rows), and each of the `effects` numbers the rows' groups."""

    def __init__(
        self, counts: Counts, log_prices: Array, controls: Array, effects: list[Array]
    ) -> None:
        self.counts, self.effects = counts, effects
        kept = [
            column / column.std()
            for column in controls
            if all(within(column, [own]).var() > _MIN_LEFT * column.var() > 0 for own in effects)
        ]
        self._columns = within(np.array([*kept, log_prices]), effects)
        used = len(kept) + 1 + sum(len(np.unique(codes)) - 1 for codes in effects) + 1
        self.dof = max(len(log_prices) - used, 1)
        self.information = np.ones(len(log_prices))
        self.variation = float(self._left(self._columns[-1:]).var())  # of the log price
        self.is_measured = self.variation > _MIN_LEFT and len(log_prices) > used
        self._columns[-1] *= self.is_measured
        self.slope, self.dispersion, self._batch = 0.0, 0.1, 1.0
        if counts.absent is not None:  # the least that sold is about one purchase
            self._batch = max(float(np.quantile(counts.units, 0.1)), 1.0)
        self.departures: Departures | None = None
        totals = np.bincount(effects[0], counts.units) + 0.5
        self.links = np.log(totals / np.bincount(effects[0]).clip(1))[effects[0]]
        self._step(np.log(counts.units / self.means + 0.2), self.information)
        self.converge()

    @property
    def means(self) -> Array:
        """The units that each row is expected to want."""
        return np.asarray(np.exp(self.links.clip(-40, 40)))

    def zero_odds(self) -> Array:
        """Return each row's odds on selling nothing. A purchase may be of several units."""
        purchases = self.means / self._batch
        logs = np.log1p(self.dispersion * purchases) / self.dispersion
        return np.asarray(1 / np.expm1(logs.clip(1e-9, 600)))

    def _step(self, working: Array, weights: Array) -> float:
        """Regress the working residuals on everything. Return how far that moves the fit."""
        self._columns = columns = within(self._columns, self.effects, weights, sweeps=1)
        left = within(working, self.effects, weights, sweeps=2)
        weighted = columns * weights
        slopes = np.linalg.lstsq(weighted @ columns.T, weighted @ left, 1e-10)[0]
        moves = working - left + slopes @ columns
        share = min(_MAX_MOVE / (moves.max() + 1e-300), 1.0) if moves.max() > 0 else 1.0
        self.links = self.links + share * moves
        self.slope += share * slopes[-1]
        return float(max(abs(slopes[-1]), np.average(np.abs(moves), weights=weights) / 10))

    def _fill_in(self) -> Array:
        """Work out what the table hides, and the scores. Return the weights of a step."""
        (units, is_bound, series, absent), means = self.counts, self.means
        self.wanted, self.stands_for = units.copy(), np.zeros(len(units))
        hidden = np.zeros(len(units))  # the variance of what is filled in
        self.wanted[is_bound], hidden[is_bound] = _wanted(
            units[is_bound], means[is_bound], self.dispersion
        )
        if absent is not None:
            odds = self.zero_odds() * (units > 0) + 1e-200
            self.stands_for = odds * (absent / (np.bincount(series, odds) + 1e-300))[series]
            seen = self.stands_for + (units == 0)
            expected = np.minimum(odds, absent[series] + 1).sum()
            self._batch = max(self._batch * np.clip(seen.sum() / expected, 0.5, 2) ** 0.5, 1.0)
            hidden += self.stands_for * (1 + self.stands_for) * means**2
        periods = 1 + self.stands_for
        variances = means * (self._batch + self.dispersion * means)
        squares = (self.wanted - means) ** 2 + self.stands_for * means**2
        weights = means**2 / variances
        excess = (squares * len(units) / self.dof + hidden * is_bound) / variances - periods
        self.dispersion += weights @ excess / (weights**2 @ periods)
        self.dispersion = float(np.clip(self.dispersion, *_DISPERSIONS))
        self.scores = (self.wanted - periods * means) * means / variances
        self.information = weights * np.maximum(periods - hidden / variances, 0.02)
        return np.asarray(periods * weights)

    def converge(self, varied: Array | None = None, blocks: Array | None = None) -> None:
        """Fit from where it stands. `departures` need the arguments of `let_differ`."""
        for _ in range(_MAX_STEPS):
            weights = self._fill_in()
            moved = self._step(self.scores / weights, weights)
            if self.departures and varied is not None and blocks is not None:
                self._fill_in()
                old = self.departures
                self.departures = self._departures(old, varied, blocks)[0]
                moves = (self.departures.values - old.values).clip(-1, 1)
                self.departures = self.departures._replace(values=old.values + moves)
                self.links = self.links + moves[old.codes] * varied
                moved = max(moved, np.abs(moves).mean() / 10)
            if moved < _TOLERANCE:
                break
        self._fill_in()
        self._columns = within(self._columns, self.effects, self.information)

    def _departures(
        self, old: Departures, varied: Array, blocks: Array
    ) -> tuple[Departures, float]:
        """Return the levels' next departures, and the log of their evidence against having none.

        How far a level's elasticity differs from one block of time to the next shows its noise.
        """
        cells = old.codes * (count := blocks.max() + 1) + blocks
        size = len(old.values)
        scores, information = (
            np.bincount(cells, part, size * count).reshape(size, count)
            for part in (self.scores * varied, self.information * varied**2)
        )
        totals = information.sum(axis=1) + 1e-12
        steps = scores.sum(axis=1) / totals
        free = information * (1 - information / totals[:, None])
        inflation = max(
            ((scores - information * steps[:, None]) ** 2).sum() / (free.sum() + 1e-12), 1
        )
        precisions, raw = totals / inflation, old.values + steps
        weights = 1 / (1 / precisions + old.spread)
        raw -= weights @ raw / weights.sum()
        levels = max(int(np.count_nonzero(totals > 1e-6)) - 1, 1)
        dof = np.count_nonzero(free > 1e-9) * (1 - 1 / count)
        is_clear = fdtrc(levels, dof, precisions @ raw**2 / levels) < _SIGNIFICANCE
        excess = raw**2 * (1 + 1 / levels) - 1 / precisions
        spread = max(weights**2 @ excess / (weights @ weights), 1e-6)
        variances = 1 / (precisions + 1 / spread)
        evidence = ((precisions * raw) ** 2 @ variances - np.log1p(spread * precisions).sum()) / 2
        new = old._replace(values=raw * precisions * variances, variances=variances, spread=spread)
        return new, float(evidence * is_clear)

    def let_differ(self, columns: dict[int, Array], varied: Array, blocks: Array) -> None:
        """Give an elasticity to each level of the column in which they differ most, if any do.

        `varied` is the log price less its series' usual one, and `blocks` are stretches of time.
        """
        trials = [
            self._departures(
                Departures(place, codes, *np.zeros((2, codes.max() + 1))), varied, blocks
            )
            for place, codes in columns.items()
        ]
        if self.is_measured and trials and (best := max(trials, key=lambda own: own[1]))[1] > 0:
            self.departures = best[0]._replace(values=0 * best[0].values)
            self.converge(varied, blocks)

    def _left(self, columns: Array, effects: Sequence[Array] = ()) -> Array:
        """Return what the controls leave of columns that the panel's effects are out of."""
        controls = self._columns[:-1]
        if effects:
            effects = [*effects, *self.effects]
            controls, columns = (
                within(own, effects, self.information) for own in (controls, columns)
            )
        weighted = controls * self.information
        slopes = np.linalg.lstsq(weighted @ controls.T, weighted @ columns.T, 1e-10)[0]
        return np.asarray(columns - slopes.T @ controls)

    def with_terms(
        self,
        terms: Sequence[Array] = (),
        spreads: Sequence[float] = (),
        effects: Sequence[Array] = (),
    ) -> Influence:
        """Add terms, whose slopes have normal priors about 0, and any further effects."""
        added = within(
            np.reshape(terms, (len(terms), len(self.links))), self.effects, self.information
        )
        columns = self._left(np.r_[self._columns[-1:], added], effects)
        precisions = np.r_[1e-9, np.power(spreads, -2.0)]
        inverse = np.linalg.pinv(
            (columns * self.information) @ columns.T + np.diag(precisions), 1e-14, True
        )
        return Influence(inverse @ (columns @ self.scores), columns, inverse, precisions)

    def bent(
        self, terms: Sequence[Array], spreads: Sequence[float]
    ) -> tuple["Panel", Influence, Array]:
        """Return a copy that is fitted with further terms, their influence, and their slopes."""
        own, total = copy.copy(self), np.zeros(len(terms) + 1)
        for _ in range(_MAX_STEPS):
            found = own.with_terms(terms, spreads)
            step = found.slopes - found.inverse @ (found.precisions * total)
            moves, total = step @ found.columns, total + step
            own.links = own.links + moves.clip(-1, 1)
            weights = own._fill_in()
            if np.average(moves**2, weights=weights) < _SMALL_MOVE**2:
                break
            own._step(own.scores / weights, weights)
            own._fill_in()
        total[0] += own.slope - self.slope
        return own, found._replace(slopes=0 * total), total

    def error(
        self, found: Influence, contrast: Sequence[float] | Array, shocks: list[Shock]
    ) -> float:
        """Return the standard error of a sum of those slopes, where rows may share shocks."""
        direction = found.inverse @ contrast
        influences, count = direction @ found.columns, len(self.links)
        scores = self.scores - self.information * (found.slopes @ found.columns)
        errors = influences * scores * (count / self.dof) ** 0.5
        pearson = scores @ scores / self.information.sum() * count / self.dof
        independent = max(errors @ errors, pearson * self.information @ influences**2)

        def sums(shock: Shock) -> tuple[Array, Array]:
            parts = influences * self.information, errors
            moved, own = (np.bincount(shock.codes, part)[:, None] for part in parts)
            return moved, own

        rows = Shock(ROW, groups(np.zeros(count)), dof=self.dof, share=1.0)
        variance = robust_variances(np.array([independent]), [rows, *shocks], sums)[0]
        return float(np.sqrt(variance + direction**2 @ found.precisions))
