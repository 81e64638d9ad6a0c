"""Reading a study's policies and markets, from Python or TOML, into a list of settings."""

import hashlib
import inspect
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from ..markets._market import Market
from ..markets._named import named_market
from ..policies._named import parameters, policy_class
from ._replay import is_compiled
from ._setup import build

_MOST_SETTINGS = 100_000
#: How deep in lists one value of an argument goes. One level more is a grid.
_DEPTHS = {"z_bounds": 1, "explore_bounds": 1, "price_bounds": 1, "theta_bounds": 2, "noise": 99}
_MARKET_KEYS = ("name", "label", "dim", "theta", "contexts", "noise", "scale", "drift")


class Setting(NamedTuple):
    """One policy with one choice of arguments, on one market, for one horizon."""

    policy: str
    kind: Any
    arguments: dict[str, Any]
    market_label: str
    market: Market
    horizon: int

    def build(self) -> Any:
        """Make the policy."""
        return build(self.kind, self.market, self.horizon, self.arguments)


def known_keys(where: str, entry: Any, known: Iterable[str]) -> dict[str, Any]:
    """Return a table, all of whose keys are known."""
    if not isinstance(entry, Mapping):
        raise TypeError(f"{where} must be a table of keys and values, not {type(entry).__name__}")
    known = list(known)
    for key in entry:
        if key not in known:
            raise ValueError(f"{where} has no key {key!r}. {_checks.suggestion(key, known)}")
    return dict(entry)


def as_list(name: str, value: Any) -> list[Any]:
    """Return the items of a list, or a list of the one item."""
    many = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
    if many and not len(value):
        raise ValueError(f"{name} must not be empty")
    return list(value) if many else [value]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def _depth(value: Any) -> int:
    return 1 + (_depth(value[0]) if value else 0) if isinstance(value, list) else 0


def _noise(entry: Any) -> Any:
    """Turn {name = "lognorm", s = 0.2}, or a list of such tables with weights, into noise."""
    if isinstance(entry, list) and entry and all(isinstance(part, Mapping) for part in entry):
        return [
            (part.get("weight", 1), _noise({k: v for k, v in part.items() if k != "weight"}))
            for part in entry
        ]
    if not isinstance(entry, Mapping | str):
        return entry
    from scipy import stats

    entry = {"name": entry} if isinstance(entry, str) else entry
    kinds = stats.rv_continuous | stats.rv_discrete
    families = {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}
    family = families[_checks.choice("the name of the noise", entry.get("name"), families)]
    shapes = (family.shapes or "").replace(",", " ").split()
    given = known_keys("noise", entry, ["name", *shapes, "loc", "scale"])
    if missing := [shape for shape in shapes if shape not in given]:
        raise ValueError(f"noise {given['name']!r} needs {', '.join(missing)}")
    return family(**{key: _checks.real(key, given[key]) for key in given.keys() - {"name"}})


def _market(entry: Any) -> tuple[str, Market]:
    if isinstance(entry, Market):
        return f"custom d={entry.dim}", entry
    entry = known_keys("it", {"name": entry} if isinstance(entry, str) else entry, _MARKET_KEYS)
    own = {key: entry[key] for key in ("theta", "contexts", "noise", "scale") if key in entry}
    if "name" in entry and own:
        raise ValueError(f"a market with a name takes no {next(iter(own))}; leave the name out")
    if own:
        own["noise"] = _noise(own.get("noise"))
        market = Market(own.pop("theta", Market.paper(entry.get("dim", 2)).theta), **own)
        if entry.get("dim", market.dim) != market.dim:
            raise ValueError(f"dim is {entry['dim']!r} but theta has {market.dim} entries")
    else:
        market = named_market(entry.get("name", "paper"), entry.get("dim", 2))
    if "drift" in entry:
        market = market.drifting(**known_keys("drift", entry["drift"], parameters(market.drifting)))
    name = entry.get("name", "custom" if own else "paper")
    return _label(entry, f"{name} d={market.dim}"), market


def _label(entry: Mapping[str, Any], default: str) -> str:
    label = entry.get("label", default)
    if not isinstance(label, str):
        raise TypeError(f"label must be text, not {label!r}")
    return label


def _policy(entry: Any) -> tuple[str, tuple[Any, list[dict[str, Any]]]]:
    entry = entry if isinstance(entry, Mapping) else {"name": entry}
    if "name" not in entry:
        raise ValueError(f"it needs a name; its keys are {', '.join(map(str, entry))}")
    kind = entry["name"] if callable(entry["name"]) else policy_class(entry["name"])
    taken = inspect.signature(kind).parameters
    open_ended = any(item.kind is item.VAR_KEYWORD for item in taken.values())
    keys = [*taken, *(entry if open_ended else ())]
    known_keys(
        "it", entry, ["name", "label", *(k for k in keys if k not in ("horizon", "dim", "seed"))]
    )
    grid = {}
    for key in entry.keys() - {"name", "label"}:
        value = _noise(entry[key]) if key == "noise" else _plain(entry[key])
        grid[key] = as_list(key, value) if _depth(value) > _DEPTHS.get(key, 0) else [value]
    if math.prod(map(len, grid.values())) > _MOST_SETTINGS:
        raise ValueError(f"its grid has more than {_MOST_SETTINGS:,} points")
    names = sorted(grid)
    points = [
        dict(zip(names, point, strict=True))
        for point in itertools.product(*(grid[name] for name in names))
    ]
    return _label(entry, getattr(kind, "__name__", "policy")), (kind, points)


def _labelled(name: str, entries: Any, read: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for number, entry in enumerate(as_list(name, entries), 1):
        try:
            label, value = read(entry)
        except (ValueError, TypeError) as error:
            raise type(error)(f"{name}, entry {number}: {error}") from None
        found[f"{label} ({number})" if label in found else label] = value
    return found


def settings_of(policies: Any, markets: Any, horizons: list[int]) -> list[Setting]:
    """List every combination, having made each policy once so that a mistake shows now."""
    sellers, places = (
        _labelled("policies", policies, _policy),
        _labelled("markets", markets, _market),
    )
    if (
        sum(len(points) for _, points in sellers.values()) * len(places) * len(horizons)
        > _MOST_SETTINGS
    ):
        raise ValueError(f"the study has more than {_MOST_SETTINGS:,} settings")
    settings = [
        Setting(policy, kind, arguments, place, market, horizon)
        for place, market in places.items()
        for horizon in horizons
        for policy, (kind, points) in sellers.items()
        for arguments in points
    ]
    for setting in settings:
        try:
            is_compiled(setting.build())
        except (ValueError, TypeError) as error:
            where = f"{setting.policy} on {setting.market_label}, n = {setting.horizon:,}"
            raise type(error)(f"{where}: {error}") from None
    return settings


def _fingerprint(market: Market) -> dict[str, Any]:
    """Describe a market by what it does, to fewer digits than machines differ in."""
    contexts, valuations = market.customers(max(min(100_000 // (market.dim + 1), 2000), 1))
    numbers = np.r_[contexts.sum(), valuations.sum(), valuations[:8], market.z_star]
    numbers = np.r_[numbers, *(np.ravel(part) for part in market._tastes)]
    text = " ".join(f"{number:.6g}" for number in numbers)
    return {"market": repr(market), "sha256": hashlib.sha256(text.encode()).hexdigest()}


def describe(value: Any) -> Any:
    """Return plain JSON that tells this part of a study from any other."""

    def other(item: Any) -> Any:
        if isinstance(item, Market):
            return _fingerprint(item)
        if isinstance(item, np.ndarray | np.generic | range):
            return _plain(item)
        if hasattr(item, "median") and hasattr(item, "support"):
            return _fingerprint(Market([], noise=item))
        if hasattr(item, "__qualname__"):
            ours = item.__module__.startswith("deepc_fast.")
            return item.__qualname__ if ours else f"{item.__module__}.{item.__qualname__}"
        return dict(item) if isinstance(item, Mapping) else repr(item)

    return json.loads(json.dumps(value, default=other), parse_constant=str)
