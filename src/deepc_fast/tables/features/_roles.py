"""Which of a log's columns hold its prices, its answers and the like."""

from typing import Any, NamedTuple

from ... import _checks
from ..parsing._cells import Style
from ._features import style_from_json


class Roles(NamedTuple):
    """The columns of a log that have a role of their own, and how they are written."""

    price: str
    sold: str
    offers: str | None = None
    yes: tuple[str, ...] = ()
    style: Style | None = None  # of the prices
    units: bool = False  # whether `sold` counts a period's units
    cost: str | None = None  # this and the next three may also be features
    reference: str | None = None
    cluster: str | None = None
    currency: str | None = None
    rate: float = 0.0  # what stands for all of a row's offers, if `sold` holds rates

    @classmethod
    def from_json(cls, entry: Any) -> "Roles":
        """Check the entries of a saved model."""
        optional = "offers", "cost", "reference", "cluster", "currency"
        names: dict[str, Any] = {role: str(entry[role]) for role in optional if entry.get(role)}
        style = entry.get("style")
        return cls(
            str(entry["price"]),
            str(entry["sold"]),
            yes=tuple(map(str, entry.get("yes", ()))),
            style=style and style_from_json(style),
            units=bool(entry.get("units")),
            rate=_checks.real("rate", entry.get("rate", 0), 0),
            **names,
        )

    def to_json(self) -> dict[str, Any]:
        """Return what `from_json` reads."""
        return self._asdict() | {"style": self.style and self.style._asdict()}

    @property
    def names(self) -> list[str]:
        """The columns that are never features."""
        return [name for name in (self.price, self.sold, self.offers) if name is not None]

    @property
    def needed(self) -> dict[str, str]:
        """By column: the features without which a row has no price, and what each is."""
        roles = {self.reference: "reference price", self.currency: "currency"}
        return {name: role for name, role in roles.items() if name is not None}

    @property
    def amount_style(self) -> Style:
        """How a cost or a limit is expected to be written: as the prices, or smaller."""
        style = self.style or Style()
        return style._replace(sizes=style.sizes and (style.sizes[0] / 10, style.sizes[1]))
