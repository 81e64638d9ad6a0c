"""Periods without a row, which may be those that sold nothing."""

import numpy as np

from ..._arrays import Array
from ...policies._seam import DemandModel
from .._option_names import option
from .._table import counted
from ..features._log import BOUND, EARNED, FILLED, PERIOD, Log
from ..parsing._dates import DAY
from ..regression._least_squares import group_means, groups, within
from ._panel import Panel

_FULL_PERIOD = 8  # rows in a period, from which one without any was closed
_MAX_GAP = 60  # periods. A longer gap in the whole table lies between two exports.
MIN_ABSENT = 0.02  # the share of the periods that may lack a row without harm
_MAX_RECORDED = 0.25  # of the zeros expected, which returns alone may have put in the table
_IRREGULAR = 0.3  # times their mean: a variance in a period's rows that a fixed panel never has
_PRIOR_GAPS, _UNLIKELY = (
    0.02,
    1e-5,
)  # the least chance of a gap, and one that a gap's length rules out
_CLEAR = 3.0  # standard errors
_MIN_BIAS = 0.05  # of the elasticity, below which gaps that go with the price do no harm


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


def gaps_beside(series: Array, periods: Array) -> Array:
    """Return how many periods without a row lie next to each row: half of those on either side."""
    known, gaps = np.flatnonzero(periods != -1), np.zeros(len(series))
    if len(known) > 1:
        steps = _steps(periods[known])
        order = np.lexsort((steps, series[known]))
        between = (np.diff(steps[order]) - 1).clip(0) * (np.diff(series[known][order]) == 0)
        # A gap far longer than its series' others make likely is a season in which it was not sold.
        rates = group_means(series[known][order][1:], between > 0) * (1 - _PRIOR_GAPS) + _PRIOR_GAPS
        between[between * np.log(rates) / 2 < np.log(_UNLIKELY)] = 0
        gaps[known[order]] = (np.r_[0, between] + np.r_[between, 0]) / 2
    return gaps


def absence_doubt(log: Log, panel: Panel, gaps: Array, varied: Array) -> str | None:
    """Say so if the fit expects zeros that the table lacks, or if gaps come beside high prices."""
    odds, zeros, skip = panel.zero_odds(), np.count_nonzero(log.sold == 0), option("absent", "skip")
    expected, least = (odds / (1 + odds)).sum(), MIN_ABSENT * len(gaps)
    lacks_zeros = expected > max(least, zeros / _MAX_RECORDED)
    if not log.layout.roles.has_grain:
        sizes = np.bincount(groups(log.extras[:, PERIOD]))
        is_irregular = (
            sizes.var() > _IRREGULAR * sizes.mean() and zeros < _MAX_RECORDED * len(gaps) / 2
        )
        if not (is_irregular or (lacks_zeros and expected > _CLEAR**2)):
            return None
        return (
            "Hardly a row sold nothing, as if each were a purchase, or periods without a sale were "
            "left "
            "out. Give a table with the period, and the columns that a price is set by. If each "
            f"row is a whole period and none is missing, give {skip}."
        )
    near = within(gaps, [panel.counts.series]) * varied
    bias = _MIN_BIAS * abs(panel.slope) * (varied @ varied)
    is_priced = near.sum() > max(_CLEAR * np.linalg.norm(near), bias)
    if gaps.sum() < max(least, zeros / _MAX_RECORDED, 1) or not (is_priced or lacks_zeros):
        return None
    return (
        f"There is no row for {counted(round(gaps.sum()), 'period')}, and the price's effect "
        f"depends on why. If nothing sold in them, give {option('absent', 'zero')}. If nothing was "
        f"on sale, or the rows were lost, give {skip}."
    )


def with_zeros(log: Log, panel: Panel) -> Log:
    """Add a row for each period that sold nothing, as a copy of one whose price it may have had."""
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
