"""The markets that the command line and study files know by name."""

from collections.abc import Callable

from .. import _checks
from ._market import Market


def _lognormal(dim: int) -> Market:
    from scipy import stats

    return Market.paper(dim, noise=stats.lognorm(0.15, scale=0.6))


def _bimodal(dim: int) -> Market:
    from scipy import stats

    return Market.paper(dim, noise=[(0.55, stats.norm(0.3, 0.04)), (0.45, stats.norm(0.85, 0.04))])


MARKETS: dict[str, Callable[[int], Market]] = {
    "paper": Market.paper,
    "appendix": lambda dim: Market(Market.paper(dim).theta, contexts="ball"),
    "lognormal": _lognormal,
    "bimodal": _bimodal,
}


def named_market(name: str, dim: int) -> Market:
    """Return a market with the paper's theta for this `dim`."""
    return MARKETS[_checks.choice("market", name, MARKETS)](dim)
