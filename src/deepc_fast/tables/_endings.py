"""Prices as they are posted: to six digits, or with an ending such as .99."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ._option_names import option


def six_digits(values: Array) -> Array:
    """Round to six significant digits."""
    with np.errstate(all="ignore"):
        places = 5 - np.floor(np.log10(np.where(values > 0, values, 1)))
        up, down = 10.0 ** places.clip(0, 300), 10.0 ** (-places).clip(0)
        return np.asarray(np.round(values * up / down) * down / up)


class Ending(NamedTuple):
    """The prices `first`, `first + step`, `first + 2 step` and so on."""

    first: float
    step: float

    @classmethod
    def of(cls, given: Any) -> "Ending":
        """Read an ending: .99 for 0.99, 1.99 and so on; 9 for 9, 19, 29; 9.99 for 9.99, 19.99."""
        text = str(given).strip().replace(",", ".")
        text = text.removesuffix(".0") if isinstance(given, float) else text
        if not (found := re.fullmatch(r"(\d{0,9})(\.\d{1,6})?", text)) or not text:
            raise ValueError(
                f"{option('ending')} must be the last digits of a price, such as .99 or 9, not "
                f"{given!r}"
            )
        whole = "" if found[1] == "0" and (found[2] or not isinstance(given, str)) else found[1]
        return cls(float(text), 10.0 ** len(whole))

    def around(self, prices: Array) -> Array:
        """Return two rows: the nearest such price at or below each price, and the next above it."""
        below = np.floor((prices - self.first) / self.step + 1e-9)
        return np.asarray(
            ((below + np.array([[0], [1]])) * self.step + self.first).round(
                12 if self.step < 1e-6 else 6
            )
        )


def endings_of(given: Any) -> list[Ending]:
    """Read none, one or several."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return [Ending.of(own) for own in (given if is_many else [] if given is None else [given])]
