"""Pricing from a table: `backtest`, `fit` and `quote`. They need the `data` extra."""

from .._extras import need as _need

_need("pandas", "data")
_need("pyarrow", "data")

from ._backtest import Backtest, backtest  # noqa: E402
from ._fit import fit  # noqa: E402
from ._model import Model, load_model  # noqa: E402
from ._quote import quote  # noqa: E402
from ._table import TableWarning  # noqa: E402

__all__ = ["Backtest", "Model", "TableWarning", "backtest", "fit", "load_model", "quote"]
