"""Any market as a Gymnasium environment. It needs the `gym` extra.

Importing this module registers the environment as "deepc_fast/Pricing-v0".
"""

import math
from typing import Any, ClassVar

import numpy as np

from . import _checks
from ._arrays import Array
from ._extras import need
from .markets._seam import MAX_SEASONS, Market, periods_of

_gymnasium = need("gymnasium", "gym")
_LARGEST = 1e300  # of a feature
_USUAL_HORIZON = 1000

__all__ = ["PricingEnv"]


class PricingEnv(_gymnasium.Env):  # type: ignore[misc,name-defined]
    """A market in which each step is one period, and the action is its price.

    An episode is one season or, without limited stock, a run of customers. The observation is the
    context, followed where stock is limited by the units and the periods that are left. The reward
    is the period's profit, and `info` has the `price`, the units `sold` and whether they
    `sold_out`.

    Where the market has a menu, the action is the number of a choice, and one past the last means
    "do not sell now". Otherwise it is an array of one price, which is clipped to the market's
    bounds unless it is infinite.

    Args:
        market: A `Market`, or the name of one.
        horizon: The customers in an episode, by default 1,000. A market with limited stock has its
            own periods instead.
        render_mode: Only None, since there is nothing to draw.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.

    Examples:
        >>> from deepc_fast.gym import PricingEnv
        >>> env = PricingEnv("rising")
        >>> env.reset(seed=0)[0].tolist()  # the period's number, the stock, and the periods left
        [1.0, 50.0, 10.0]
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}

    def __init__(
        self, market: Market | str = "paper", horizon: int | None = None, render_mode: None = None
    ) -> None:
        self.market = Market.named(market) if isinstance(market, str) else market
        if not isinstance(self.market, Market):
            raise TypeError(f"market must be a Market or a name, not {type(market).__name__}")
        if render_mode is not None:
            raise ValueError(f"render_mode must be None, not {render_mode!r}")
        self._rules = rules = self.market.season
        horizon = None if horizon is None else _checks.integer("horizon", horizon, 1)
        if rules and horizon not in (None, rules.periods):
            raise ValueError(f"horizon must be this market's {rules.periods:,} periods, or None")
        self._horizon = rules.periods if rules else horizon or _USUAL_HORIZON
        periods_of(self.market, 0, self._horizon)  # which refuses one that is too long
        spaces, dim = _gymnasium.spaces, self.market.dim
        most = [rules.stock, rules.periods] if rules else []
        if not (dim or rules):  # a space may not be empty, so it shows the periods left
            most = [self._horizon]
        low, high = np.r_[[-_LARGEST] * dim, [0] * len(most)], np.r_[[_LARGEST] * dim, most]
        self.observation_space = spaces.Box(low * 1.0, high * 1.0, dtype=np.float64)
        if rules and rules.choices:
            self.action_space = spaces.Discrete(len(rules.choices) + 1)
        else:
            self.action_space = spaces.Box(*self.market.price_bounds, (1,), np.float64)
        self._seed = self._episode = self._left = self._stock = 0
        self._periods: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Fixes this episode and those that follow. They are then the seasons of the first
                replication in `simulate` with that seed.
            options: Not used.

        Returns:
            The first observation, and an empty dict.

        Raises:
            ValueError: If the seed is negative.
        """
        seed = _checks.seed(seed)
        super().reset(seed=seed)
        self._episode = (self._episode + 1) % MAX_SEASONS
        if seed is not None or self._periods is None:
            self._seed = int(self.np_random.integers(2**63)) if seed is None else seed
            self._episode = 0
        self._periods = periods_of(self.market, self._seed, self._horizon).season(0, self._episode)
        self._x, self._wanted = next(self._periods)
        self._left = self._horizon
        self._stock = self._rules.stock if self._rules else self._horizon + 1
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Post a price for one period.

        Args:
            action: The price, or the number of a choice.

        Returns:
            The next observation, the profit, whether the season is over, whether a run of customers
            is, and `info`.

        Raises:
            ValueError: If the action is not valid, or no episode is under way.
        """
        if not (self._left and self._stock):
            raise ValueError("no episode is under way; call reset")
        price = self._price(action)
        sold = min(self._wanted(price), self._stock) if price < math.inf else 0
        self._stock -= sold
        self._left -= 1
        is_over = not (self._left and self._stock)
        if not is_over:
            self._x, self._wanted = next(self._periods)
        cost = self._rules.unit_cost if self._rules else 0.0
        info = {"price": price, "sold": sold, "sold_out": not self._stock}
        ends = is_over and bool(self._rules), is_over and not self._rules
        return self._observation(), (price - cost) * sold if sold else 0.0, *ends, info

    def _price(self, action: Any) -> float:
        values = _checks.floats("action", action, by_row=False).ravel()
        if len(values) != 1 or np.isnan(values[0]):
            raise ValueError(f"action must be one number, not {action!r:.60}")
        if self._rules and (choices := self._rules.choices):
            return (*choices, math.inf)[_checks.integer("action", values[0], 0, len(choices))]
        return (
            math.inf if values[0] == math.inf else float(values[0].clip(*self.market.price_bounds))
        )

    def _observation(self) -> Array:
        counts = np.array([self._stock, self._left], float)
        extra = self.observation_space.shape[0] - len(self._x)
        return np.concatenate([self._x, counts[2 - extra :]])


_gymnasium.register("deepc_fast/Pricing-v0", entry_point=f"{__name__}:PricingEnv")
