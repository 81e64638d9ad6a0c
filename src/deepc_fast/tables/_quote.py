"""`quote`: a price for each row of a table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _files
from .._arrays import Array
from ..kernels import _rules
from ..policies._seam import DemandModel
from ._demand import Demand, PricerDemand
from ._endings import Ending, six_digits
from ._limits import warn_of_currencies
from ._model import Model, as_model
from ._option_names import option
from ._progress import Progress, stages
from ._table import Table, counted, key, shown
from ._threads import ordered_map, thread_count
from .diagnostics._diagnosis import sales_column
from .diagnostics._evidence import Evidence, narrowed, trial_prices
from .features._columns import apply_features
from .features._features import Features, starts_of
from .features._targets import read_amounts
from .io._arrow import append_columns
from .io._read import read
from .parsing._cells import Cells
from .parsing._dates import YEAR
from .parsing._non_customers import customers, fill_down


class Rules(NamedTuple):
    """A seller's rules, as `quote` takes them."""

    explore: bool = False
    seed: int | None = None
    min_price: float | None = None
    max_price: float | None = None
    cost_column: str | None = None
    floor_column: str | None = None
    cap_column: str | None = None
    ending: Any = None


class _Limits(NamedTuple):
    """By row."""

    cost: Array
    floor: Array
    cap: Array
    asked: Array  # the floor that the seller gave, or 0


def _amounts(table: Table, name: str | None, role: str, model: Model, usual: float) -> Array:
    """Read a column of money. A blank is NaN."""
    if name is None:
        return np.full(len(table.frame), usual)
    cells = Cells(table, table.find(name))
    cells.check_computed()
    style = model._roles.amount_style
    for column in model._encoding:
        if key(column.name) == key(cells.name) and not column.is_coded:
            style = column.style._replace(percent=column.style.percent and style.percent)
    values, bad = read_amounts(cells, style)
    if bad.any():
        raise ValueError(
            f"{cells.first(bad)} is not an amount of at least 0, as the {role} must be"
        )
    before = table.report.columns.get(cells.name)
    table.report.columns[cells.name] = f"the {role}; also a {before}" if before else f"the {role}"
    return values


def _overall_limits(model: Model, rules: Rules) -> tuple[float, float]:
    low, high = model.policy.price_bounds
    names = {"floor": option("min_price"), "cap": option("max_price")}
    values = {"floor": rules.min_price, "cap": rules.max_price}
    given = {k: v if v is None else _checks.positive(names[k], v) for k, v in values.items()}
    try:
        table = _rules.checked_table(given, _rules.Rules(floor=low, cap=high), 1)
    except _rules.RuleError:
        raise ValueError(
            f"{' and '.join(names.values())} leave no price in the model's bounds, {low:g} to "
            f"{high:g}"
        ) from None
    narrowed = _rules.Rules(*table[0].tolist())
    return narrowed.floor, narrowed.cap


def _limits(table: Table, model: Model, rules: Rules) -> _Limits:
    """A row's own floor or cap holds even where it lies outside the model's bounds."""
    cost = _amounts(table, rules.cost_column, "cost", model, model.policy.unit_cost)
    floor = np.fmax(_amounts(table, rules.floor_column, "floor", model, 0.0), rules.min_price or 0)
    cap = np.fmin(
        _amounts(table, rules.cap_column, "cap", model, np.inf), rules.max_price or np.inf
    )
    try:
        _rules.checked_table({"floor": floor, "cap": cap}, _rules.Rules(), len(floor))
    except _rules.RuleError as error:
        row = error.row
        raise ValueError(
            f"row {table.rows[row]} has the floor {floor[row]:g}, above its cap, {cap[row]:g}"
        ) from None
    low, high = _overall_limits(model, rules)
    return _Limits(cost, np.clip(low, floor, cap), np.clip(high, floor, cap), floor)


def _warn_of_extrapolation(table: Table, found: Features, evidence: Evidence) -> None:
    """Far is further from the log's range than that is wide; for a date, also by over a year."""
    for column, values, start in zip(
        found.columns, found.values, starts_of(found.columns), strict=False
    ):
        if column.is_coded:
            continue
        low, high = evidence.lows[start], evidence.highs[start]
        margin = max((high - low) / 2, 1) if column.kind == "date" else high - low
        if (far := (values < low - margin) | (values > high + margin)).any():
            raw = {"log": np.exp, "log1p": np.expm1}.get(column.kind, np.asarray)([low, high])
            ends = [
                np.datetime64(int(end * YEAR), "s").astype("datetime64[D]")
                if column.kind == "date"
                else f"{end:,.6g}"
                for end in raw
            ]
            table.report.warnings.append(
                f"{table.cell(int(np.argmax(far)), table.find(column.name))} is far outside the "
                f"log, which ran from about {ends[0]} to {ends[1]}. The price of "
                f"{counted(int(far.sum()), 'such row')} is a guess."
            )


def _with_ending(
    demand: Demand,
    contexts: Array,
    prices: Array,
    limits: _Limits,
    ending: Ending,
    explore: bool,
) -> Array:
    """Return the better neighbour with the ending, or when exploring the nearer; or NaN."""
    both = ending.around(prices)
    allowed = (both >= limits.floor) & (both <= limits.cap) & (both > limits.cost) & (both > 0)
    gains = (
        -np.abs(both - prices)
        if explore
        else np.array([(p - limits.cost) * demand.means(contexts, p.clip(1e-300)) for p in both])
    )
    upper = allowed[1] & (~allowed[0] | (gains[1] > gains[0]))
    return np.where(allowed.any(axis=0), np.where(upper, both[1], both[0]), np.nan)


def _price(
    model: Model, copy: DemandModel, contexts: Array, limits: _Limits, rules: Rules, random: Any
) -> Array:
    """Return three rows: the prices, their sales, and whether the evidence held each back."""
    usable = (limits.cost <= limits.cap) & (limits.cap > 0)
    limits = limits._replace(cost=np.where(usable, limits.cost, 0.0))
    floor = limits.floor
    cap = limits.cap
    diagnosis = model._diagnosis
    demand = model._quoting(diagnosis, copy)
    supported = diagnosis.evidence.limits(contexts, model._layout)
    high = supported[1]
    if rules.explore and diagnosis.evidence.is_confined:
        prices = trial_prices(high, limits.cost, random)
    elif rules.explore:  # whose very purpose is to add to the evidence
        prices = PricerDemand(copy, model._layout).prices(contexts, limits.cost, floor, cap, True)
    else:
        floor, cap = narrowed(supported, limits.cost, floor, cap)
        prices = demand.prices(contexts, limits.cost, floor, cap)
    held = ((prices >= cap * (1 - 1e-6)) & (cap < limits.cap)) | (
        (prices <= floor * (1 + 1e-6)) & (floor > limits.floor)
    )
    held |= (not rules.explore) & ((limits.cost > high) | (limits.asked > high))
    prices = np.clip(six_digits(prices), np.maximum(limits.floor, limits.cost), limits.cap)
    if rules.ending is not None:
        prices = _with_ending(
            demand, contexts, prices, limits, Ending.of(rules.ending), rules.explore
        )
    usable &= ~np.isnan(prices)
    chances = six_digits(demand.means(contexts, np.where(usable, prices, 1.0)))
    return np.array(
        [np.where(usable, prices, np.nan), np.where(usable, chances, np.nan), held & usable]
    )


def _price_all(
    model: Model, found: Features, limits: _Limits, rules: Rules, progress: Progress
) -> Array:
    demand = DemandModel(model.policy)
    out = np.empty((3, found.rows))
    spans = found.spans()
    threads = 1 if rules.explore else max(min(thread_count(), len(spans)), 1)
    copies = [demand.frozen(_checks.seed(rules.seed)) for _ in range(threads)]

    random = np.random.default_rng(_checks.seed(rules.seed))

    def work(place: int) -> None:
        rows = spans[place]
        contexts = model._layout.contexts(found.matrix(rows))
        some = _Limits(*(limit[rows] for limit in limits))
        out[:, rows] = _price(model, copies[place % threads], contexts, some, rules, random)

    for done, _ in enumerate(ordered_map(work, range(len(spans)), threads), 1):
        progress(done / len(spans))
    return out


def _warn_of_prices(
    table: Table, prices: Array, reasons: dict[str, Array], limits: _Limits, rules: Rules
) -> None:
    """Say why rows have no price, beyond the `reasons` known, and count those at a limit."""
    reasons = reasons | {
        f"column {shown(rules.cost_column)} is blank": np.isnan(limits.cost),
        "the cost is above the highest price allowed": limits.cost > limits.cap,
    }
    last = "its cap is 0" if rules.ending is None else "no price allowed has the ending"
    reasons[last] = np.isnan(prices) & ~np.any(list(reasons.values()), axis=0)
    for reason, rows in reasons.items():
        if rows.any():
            table.report.warnings.append(
                f"No price for {counted(int(rows.sum()), 'row')}, first row "
                f"{table.rows[np.argmax(rows)]}: {reason}."
            )
    if capped := int((prices >= limits.cap * (1 - 1e-5)).sum()):
        cap = "their cap" if rules.cap_column else f"the cap, {limits.cap.min():,.10g}"
        table.report.warnings.append(f"{capped:,} of the prices are at {cap}.")
    floors = limits.floor[(prices <= limits.floor * (1 + 1e-5)) & (limits.floor > limits.asked)]
    if len(floors):
        table.report.warnings.append(
            f"{len(floors):,} of the prices are at the model's floor, {floors[0]:,.10g}."
        )


def _warn_of_evidence(table: Table, held: Array, evidence: Evidence) -> None:
    if held.any() and evidence.is_confined:
        table.report.warnings.append(
            "The prices keep to the usual ones for like customers, as far as costs and limits "
            "allow, because the model's log does not show what another price would sell."
        )
    elif held.any():
        table.report.warnings.append(
            f"{int(held.sum()):,} of the prices are at or past the edge of the prices seen for "
            "like customers. The best price may lie further out, where the log says nothing."
        )


def quoted(
    model: Any, table: Any, rules: Rules, file_format: dict[str, Any], progress: Any = None
) -> Table:
    """Return the table with its two new columns, and the report on reading it."""
    model = as_model("model", model, to_quote=True)
    roles = model._roles
    if rules.cost_column is None:
        rules = rules._replace(cost_column=roles.cost)
    _overall_limits(model, rules)  # these three fail before a long read, not after it
    _checks.seed(rules.seed)
    Ending.of(0 if rules.ending is None else rules.ending)
    reading, pricing = stages(progress, 1, 1)
    rule_columns = rules.cost_column, rules.floor_column, rules.cap_column
    wanted = [column.name for column in model._encoding if column.name != roles.cluster]
    wanted += [str(name) for name in rule_columns if name is not None]
    source = read(table, list(dict.fromkeys(wanted)), file_format)
    rows = customers(source, "No price for")
    customer_table = fill_down(source.only(rows))
    found, gaps, unreadable = apply_features(customer_table, model._encoding, False, roles.cluster)
    limits = _limits(customer_table, model, rules)
    reading(1)
    _warn_of_extrapolation(customer_table, found, model._diagnosis.evidence)
    prices, chances, held = _price_all(model, found, limits, rules, pricing)
    reasons = {"none of its features can be read": unreadable} | {
        f"column {shown(name)} holds no {role} that the model can use": gaps[name] & ~unreadable
        for name, role in roles.needed.items()
    }
    lacking = np.any(list(reasons.values()), axis=0)
    prices[lacking] = chances[lacking] = np.nan
    _warn_of_prices(customer_table, prices, reasons, limits, rules)
    _warn_of_evidence(customer_table, held * ~lacking, model._diagnosis.evidence)
    if model._layout.currency:
        limits_given = {"min_price": rules.min_price, "max_price": rules.max_price}
        warn_of_currencies(limits_given, source.report)
    source.frame = source.frame.copy(deep=False)
    for name, values in (("price", prices), (sales_column(model._layout), chances)):
        while source.has(name):
            name = f"quoted_{name}"
        column = np.full(len(rows), np.nan)
        column[rows] = values
        source.frame[name] = column
    return source


def warn_of_unread_quotes(log: Table, price: str) -> None:
    """Warn if a log holds the output of `quote`, but its prices are read from another column."""
    name = "price"
    while log.has(f"quoted_{name}"):
        name = f"quoted_{name}"
    is_quoted = log.has(name) and (log.has("buy_probability") or log.has("expected_units"))
    if is_quoted and key(name) != key(price):
        log.report.warnings.append(
            f"The prices are read from {shown(price)}, but {shown(name)} seems to hold quotes. If "
            f"those were offered, name that column in {option('price')}."
        )


def quote(
    model: Model | _files.PathLike,
    table: Any,
    *,
    explore: bool = False,
    min_price: float | None = None,
    max_price: float | None = None,
    cost_column: str | None = None,
    floor_column: str | None = None,
    cap_column: str | None = None,
    ending: float | str | None = None,
    seed: int | None = None,
    progress: Callable[[float], None] | None = None,
    **file_format: Any,
) -> Any:
    """Price each row of a table with a fitted model.

    Args:
        model: What `fit` returned, or the path of a saved model. It is left as it was.
        table: A data frame or a path. Its columns are matched to the model's by name.
        explore: Whether to give prices to learn from, in place of the best ones.
        min_price: A floor for these prices, within the model's bounds.
        max_price: A cap for these prices, within the model's bounds.
        cost_column: A column of what each sale would cost, in place of the model's cost or its
            column of costs.
        floor_column: A column of each row's lowest price. A blank sets none.
        cap_column: A column of each row's highest price. A blank sets none.
        ending: The last digits of every price, such as .99 or 9.
        seed: Fixes the prices of `explore`.
        progress: A function that is called now and then with the share of the work that is done.
        **file_format: How to read a file where that is in doubt, as for `fit`.

    Returns:
        Every row, unchanged and in order, with the new columns `price` and `buy_probability`; for
        a model of units the second is `expected_units`. Both are missing in a row that is not a
        customer, such as a total. If the table has a column of either name, the new one's name
        starts with `quoted_`. A polars frame or an Arrow table comes back as one, and anything else
        as a pandas frame.

    Raises:
        ValueError: If one of the model's columns is missing, or a cell could be read in two ways.
            The message names the row and the column where it can.
        OSError: If a file cannot be read.
        TypeError: If an argument has the wrong type.
    """
    rules = Rules(
        bool(explore), seed, min_price, max_price, cost_column, floor_column, cap_column, ending
    )
    result = quoted(model, table, rules, file_format, progress)
    result.report.warn()
    return append_columns(table, result.frame, 2)
