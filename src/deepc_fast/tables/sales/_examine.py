"""The panel regression on a log of units: its elasticities, and what the log leaves in doubt."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...policies._seam import DemandModel
from .._option_names import option
from .._table import counted, shown
from ..diagnostics._shocks import Shock
from ..features._log import BOUND, CLUSTER, EARNED, FILLED, HIDDEN_KEYS, PERIOD, Log
from ..features._names import is_place
from ..parsing._dates import DAY
from ..regression._glm import Elasticities
from ..regression._least_squares import group_means, groups, within
from ._panel import Counts, Panel
from ._sold_out import sold_out_doubt

_BLOCKS, _LONG_BLOCKS = 24, 8  # stretches of time, within which a shock may last
_MIN_SERIES = 2  # rows in a period, on average, from which each period gets an effect
#: The periods' effects stay if they raise the error by at most this factor, or if they move the
#: elasticity by this many standard errors.
_MAX_LOSS, _DISAGREEMENT = 1.5, 2.0
_MIN_LEFT = 0.05  # of the prices' variance, without which a grouping is a price test's arm
_MIN_STORES, _MIN_VISITS = 8, 10  # values of a number, and rows for each, that may be a store's
_FULL_PERIOD = 8  # rows in a period, from which one without any was closed
_MAX_GAP = 60  # periods. A longer gap in the whole table lies between two exports.
_MIN_ABSENT = 0.02  # the share of the periods that may lack a row without harm
_MAX_RECORDED = 0.25  # of the zeros expected, which returns alone may have put in the table
_IRREGULAR = 0.3  # times their mean: a variance in a period's rows that a fixed panel never has
_CLEAR = 3.0  # standard errors of an effect that puts the fit in doubt
_FEW_LEVELS = 10  # which are all there are, and no sample of others
_MIN_DIVERSION = 0.05  # of the elasticity, below which the others' prices do not matter


class Sales(NamedTuple):
    """A log of units, examined."""

    log: Log  # with what the table hides filled in, and the elasticities in its layout
    seen: Log  # the table's own rows, which are the panel's
    panel: Panel
    step: float  # the units in each of its counts
    varied: Array  # each of those rows' log price, less its series' usual one
    shocks: list[Shock]  # groups of those rows that may share one
    doubts: list[str]  # for which no gain is claimed
    notes: list[str]

    def all_shocks(self, found: list[Shock]) -> list[Shock]:
        """Add the shocks that were found in the whole log, if it has no other rows."""
        return self.shocks + found * (len(self.log.sold) == len(self.seen.sold))

    def error(self, found: list[Shock]) -> float:
        """Return the elasticity's standard error. Many levels that differ are a sample."""
        own = self.panel.departures
        among = own.spread / len(own.values) if own and len(own.values) > _FEW_LEVELS else 0.0
        return math.sqrt(_error(self.panel, self.all_shocks(found)) ** 2 + among)


def _error(panel: Panel, shocks: list[Shock]) -> float:
    return panel.error(panel.with_terms(), [1.0], shocks) if panel.is_measured else math.inf


def _keys(log: Log) -> dict[str, Array]:
    """Return the keys' codes. Those that are no features count as one, which has no name."""
    layout = log.layout
    places = {layout.column_at(place).name: place for place in layout.levels}
    keys = {
        name: groups(log.design[:, places[name]]) for name in layout.roles.keys if name in places
    }
    return keys | {"": groups(log.extras[:, HIDDEN_KEYS])}


def _effects(log: Log, keys: dict[str, Array]) -> list[Array]:
    """Return the series, and any other columns of levels. A price test's arms get no effects."""
    layout = log.layout
    tested = "" if layout.assigned is None else layout.column_at(layout.assigned).name
    named = groups(0 * keys[""], *(codes for name, codes in keys.items() if name))
    effects = [groups(named, keys[""])]
    others = [at for at in layout.levels if layout.column_at(at).name not in keys]
    effects += [groups(log.design[:, at]) for at in others if not layout.column_at(at).keys]
    if not layout.roles.has_grain:  # a store that goes by number cannot be told from an amount
        for values in log.design[:, : layout.width].T:
            if (
                not (values % 1).any()
                and _MIN_STORES <= len(np.unique(values)) <= len(values) / _MIN_VISITS
            ):
                effects.append(groups(values))
                if (
                    within(log.log_prices, effects).var()
                    < _MIN_LEFT * within(log.log_prices, effects[:-1]).var()
                ):
                    effects.pop()
    whole = log.log_prices if tested else within(log.log_prices, [named])
    if (tested or keys[""].any()) and within(whole, effects).var() < _MIN_LEFT * whole.var():
        return [groups(0 * named, *(own for name, own in keys.items() if name not in ("", tested)))]
    return sorted(effects, key=lambda codes: -codes.max())[: max(sum(map(np.any, effects)), 1)]


def _steps(periods: Array) -> Array:
    """Number the periods as they follow one another, with room for those that have no row."""
    times, codes = np.unique(periods, return_inverse=True)
    gaps = np.diff(times)
    if not len(gaps) or len(periods) >= _FULL_PERIOD * len(times):
        return np.asarray(codes)
    step = np.quantile(gaps, 0.1, method="lower")
    if step == DAY:  # a weekday that never has a row is closed
        days = (times // DAY).astype("datetime64[D]")
        gaps = np.busday_count(days[:-1], days[1:], np.isin(range(7), (times // DAY + 3) % 7)) * DAY
    steps = np.round(gaps / step).clip(1)
    return np.asarray(np.r_[0, np.cumsum(np.where(steps > _MAX_GAP, 1, steps))].astype(int)[codes])


def _gaps(series: Array, periods: Array) -> Array:
    """Return how many periods without a row lie next to each row: half of those on either side."""
    known, gaps = np.flatnonzero(periods != -1), np.zeros(len(series))
    if len(known):
        steps = _steps(periods[known])
        order = np.lexsort((steps, series[known]))
        between = (np.diff(steps[order]) - 1).clip(0) * (np.diff(series[known][order]) == 0)
        gaps[known[order]] = (np.r_[0, between] + np.r_[between, 0]) / 2
    return gaps


def _absence_doubt(log: Log, panel: Panel, gaps: Array, varied: Array) -> str | None:
    """Say so if periods that sold nothing may have been left out."""
    count, periods = len(gaps), log.extras[:, PERIOD]
    odds, zeros = panel.zero_odds(), np.count_nonzero(log.sold == 0)
    expected = (odds / (1 + odds)).sum()
    skip = option("absent", "skip")
    if not log.layout.roles.has_grain:
        sizes = np.bincount(groups(periods))
        is_irregular = sizes.var() > _IRREGULAR * sizes.mean() and not zeros
        if is_irregular or (
            expected > max(_MIN_ABSENT * count, _CLEAR**2) and zeros < _MAX_RECORDED * expected
        ):
            return (
                "No row sold nothing, as if each were a purchase, or periods without a sale were "
                "left out. Give a table with the period, and the columns that a price is set by. "
                f"If each row is a whole period and none is missing, give {skip}."
            )
        return None
    if gaps.sum() < _MIN_ABSENT * count or zeros > _MAX_RECORDED * gaps.sum():
        return None
    near = within(gaps, [panel.counts.series]) * varied  # gaps come next to high prices
    is_priced = near.sum() > _CLEAR * np.linalg.norm(
        near
    ) and near.sum() > _MIN_DIVERSION * -panel.slope * (varied @ varied)
    if not is_priced and (expected < _MIN_ABSENT * count or zeros > _MAX_RECORDED * expected):
        return None
    return (
        f"There is no row for {counted(round(gaps.sum()), 'period')}, and the price's effect "
        "depends on why. "
        f"If nothing sold in them, give {option('absent', 'zero')}. If nothing was on sale, or the "
        f"rows were lost, give {skip}."
    )


def _shelves(log: Log, name: str, keys: dict[str, Array]) -> list[Array]:
    """List the ways in which the levels of a key may share a place: all, or those of one kind."""
    layout, own = log.layout, keys[name]
    others = [
        codes
        for other, codes in keys.items()
        if other != name and groups(own, codes).max() > own.max()
    ]
    found = [groups(0 * own, *others)]
    for column, values in layout.categories(log.contexts):
        if column.name != name and values.any() and groups(own, values).max() == own.max():
            found.append(groups(found[0], values))
    return found


def _competition_doubt(
    log: Log, panel: Panel, keys: dict[str, Array], varied: Array, shocks: list[Shock]
) -> str | None:
    """Say so if a product sells more when the others in its place and period cost more."""
    roles, periods = log.layout.roles, groups(log.extras[:, PERIOD])
    names = [name for name in keys if name and name != roles.cluster and not is_place(name)]
    for name in [roles.product] if roles.product in keys else names:
        for places in _shelves(log, name, keys):
            cells = groups(periods, places)
            sizes = np.bincount(cells)[cells]
            others = (group_means(cells, varied) * sizes - varied) / np.maximum(sizes - 1, 1)
            # A product's own seasons are held fixed, unless all places set the same prices.
            seasons = [groups(keys[name], periods)]
            is_local = within(others, seasons).var() > 4 * _MIN_LEFT * others.var()
            found = panel.with_terms([others], [-panel.slope], seasons * bool(is_local))
            least = max(_CLEAR * panel.error(found, [0, 1], shocks), _MIN_DIVERSION * -panel.slope)
            if found.slopes[1] > least:
                settling = (
                    ""
                    if roles.product
                    else (
                        f" If its values are separate markets, name it in {option('cluster')}, and "
                        f"any column of products in {option('product')}."
                    )
                )
                return (
                    f"The values of {shown(name)} seem to take sales from one another: when the "
                    f"others cost 10% more, one sells {1.1 ** found.slopes[1] - 1:.0%} more. "
                    f"Priced one by one they would undercut each other.{settling}"
                )
    return None


def _elasticities(log: Log, panel: Panel, error: float) -> Elasticities | None:
    if not panel.is_measured:
        return None
    if (own := panel.departures) is None:
        return Elasticities(panel.slope)
    size, order = len(log.layout.column_at(own.place).levels), np.r_[1 : len(own.values), 0]
    pivots = np.bincount(own.codes, log.log_prices) / np.bincount(own.codes).clip(1)
    found = np.tile([[0.0], [own.spread], [log.log_prices.mean()]], size + 1)
    found[:, : len(order) - 1] = np.array([own.values, own.variances, pivots])[:, 1:]
    return Elasticities(panel.slope, own.place, found[0], np.sqrt(found[1] + error**2), found[2])


def _filled_in(log: Log, panel: Panel, step: float) -> Log:
    """Return the log with the units wanted, and a row for each period that sold nothing."""
    log = log._replace(sold=np.where(panel.counts.is_bound, step * panel.wanted, log.sold))
    order = np.argsort(panel.counts.series, kind="stable")
    copies = np.diff(np.round(np.r_[0, np.cumsum(panel.stands_for[order])])).astype(int)
    if not copies.any():
        return log
    count, most = len(copies), DemandModel.max_rows(log.design.shape[1])
    if count + copies.sum() > most:
        raise ValueError(
            f"with {option('absent', 'zero')} there are more than {most:,} periods, which is the "
            "limit; add the rows up by week or month"
        )
    mixed = np.random.RandomState(0).permutation(count + copies.sum())
    log = log.only(np.r_[np.arange(count), np.repeat(order, copies)][mixed])
    log.sold[mixed >= count] = log.extras[mixed >= count, EARNED] = 0
    log.extras[mixed >= count, BOUND] = FILLED
    return log


def _step(units: Array) -> float:
    """Return the amount that every count is a multiple of, as a pack is; or else the least."""
    if (units % 1).any():
        return float(units[units > 0].min())
    return float(max(np.gcd.reduce(units.astype(np.int64)), 1))


def examine(log: Log) -> Sales:
    """Fit the panel regression to a log of units."""
    log = log.as_recorded()
    layout, roles, keys = log.layout, log.layout.roles, _keys(log)
    effects, series, periods = (
        _effects(log, keys),
        groups(*keys.values()),
        groups(log.extras[:, PERIOD]),
    )
    varied = within(log.log_prices - layout.references(log.contexts), effects)
    gaps = _gaps(series, log.extras[:, PERIOD]) if roles.has_grain else np.zeros(len(series))
    absent = np.bincount(series, gaps) if roles.absent == "zero" and gaps.any() else None
    counts = Counts(log.sold / (step := _step(log.sold)), log.extras[:, BOUND] >= 0, series, absent)
    times = (
        (periods + 0.5) / (periods.max() + 1)
        if periods.any()
        else np.linspace(0, 0.99, len(series))
    )
    shared = [
        *effects,
        *keys.values(),
        groups(log.extras[:, CLUSTER]),
        periods,
        groups(times * _BLOCKS // 1),
    ]
    shocks = [Shock("", codes) for codes in shared if codes.any()]
    given = counts, log.log_prices, layout.numbers(log.contexts).T
    panel = plain = Panel(*given, effects)
    error = _error(plain, shocks)
    # A period's effect cannot be had from counts above 0 alone, where those are few.
    if (
        plain.is_measured
        and periods.any()
        and len(periods) >= _MIN_SERIES * (periods.max() + 1)
        and (absent is None or gaps.mean() < _MIN_ABSENT)
    ):
        both = Panel(*given, [*effects, periods])
        own = _error(both, shocks)
        if own < _MAX_LOSS * error or abs(both.slope - plain.slope) > _DISAGREEMENT * own:
            panel, error = both, own
    doubts = [
        sold_out_doubt(roles.suspect, roles.suspect == roles.sold) if roles.suspect else None,
        None if roles.absent else _absence_doubt(log, plain, gaps, varied),
        _competition_doubt(log, plain, keys, varied, shocks)
        if periods.any() and plain.slope < 0
        else None,
    ]
    columns = {place: (log.design[:, place] + 1).astype(np.int64) for place in layout.levels}
    panel.let_differ(columns, varied, groups(times * _LONG_BLOCKS // 1))
    notes = []
    if gaps.any() and not doubts[1]:
        taken = "skipped" if absent is None else "taken to have sold nothing"
        notes.append(
            f"There is no row for {counted(round(gaps.sum()), 'period')}, which are {taken}."
        )
    layout = layout._replace(elasticities=_elasticities(log, panel, error))
    whole = _filled_in(log, panel, step)._replace(layout=layout)
    return Sales(whole, log, panel, step, varied, shocks, [text for text in doubts if text], notes)
