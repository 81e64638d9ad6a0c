"""The columns that cannot be filled in: valuations, prices and answers."""

from collections.abc import Sequence

import numpy as np

from ..kernels._jit import Array
from ._cells import Cells
from ._table import Table, counted


def read_targets(
    table: Table, roles: Sequence[tuple[str, str]], skip_bad_rows: bool, signed: bool = False
) -> list[Array]:
    """Read each (column, role), and refuse or drop the rows in which one is unusable.

    With `signed`, an amount of zero or less is usable.
    """
    places = [table.find(name) for name, _ in roles]
    if len(set(places)) < len(places):
        raise ValueError("the price and the answer must be two different columns")
    table.keep(np.asarray(table.frame.notna().any(axis=1)))  # a frame's or Parquet's empty rows
    if not len(table.frame):
        raise ValueError("the table has no rows under its header")
    columns, good = [], np.ones(len(table.frame), bool)
    for place, (_, role) in zip(places, roles, strict=True):
        cells = Cells(table, place)
        values = cells.answers() if role == "answer" else cells.numbers()
        bad = np.isnan(values) if role == "answer" else ~((values > 1e-90) & (values < 1e90))
        if signed and (worthless := (values <= 0) & (values > -1e90)).any() and not bad.all():
            bad &= ~worthless
            table.report.warnings.append(
                f"The {role} is 0 or less in {counted(int(worthless.sum()), 'row')}, taken as "
                "customers who buy at no price. --skip-bad-rows leaves them out."
            )
        if bad.any():
            rule = "yes/no, true/false, Y/N or 1/0" if role == "answer" else "a number above 0"
            fault = f"{table.cell(int(np.argmax(bad)), place)} is not {rule}, as the {role} must be"
            rows = counted(int(bad.sum()), "such row")
            if not skip_bad_rows:
                raise ValueError(f"{fault}. --skip-bad-rows leaves out {rows}.")
            table.report.warnings.append(f"Left out {rows}: {fault}.")
        table.report.columns[table.names[place]] = ", ".join([f"the {role}", *cells.details])
        columns.append(values)
        good &= ~bad
    if not good.any():
        raise ValueError(f"no row is usable. {table.report.warnings[-1]}")
    table.keep(good)
    return [values[good] for values in columns]
