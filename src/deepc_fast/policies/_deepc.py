"""DEEP-C and DEEP-C with Rounds: elimination on a grid over z and theta."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from .._compiler import bound
from ..kernels.deepc import _elimination, _geometry, _grid, _grid_steps, _union
from ..kernels.numerics._random import new_stream
from ._cells import MAX_CELLS, CellPolicy, ZAxis, grid_settings, refuse_large_grid
from ._tuning import Span
from .persistence._saved import Saved

_MAX_GRID_DIM = 1_000
#: The largest grid that is tuned. At d = 5 the paper's has a million cells, and is slow.
_TUNED_CELLS = 20_000
_FEW_CELLS = 2_000  # so few that counting the active ones takes longer than a step


def _theta_bounds(value: Any, dim: int) -> tuple[Any, Array]:
    """Return the bounds as a setting, and as an array of one pair or a pair for each axis."""
    pairs = _checks.floats("theta_bounds", value)
    if pairs.shape == (2,):
        return _checks.bounds("theta_bounds", pairs), pairs[None]
    if pairs.shape != (dim, 2) and (dim or pairs.size):
        raise ValueError(
            f"theta_bounds must be one pair (low, high) or {dim} pairs, not shape {pairs.shape}"
        )
    setting = tuple(_checks.bounds(f"theta_bounds[{axis}]", row) for axis, row in enumerate(pairs))
    return setting, pairs.reshape(dim, 2)


class _GridPolicy(CellPolicy):
    _gammas = Span(0.003, 10.0)

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        finest = max(_TUNED_CELLS ** (-1 / (problem.dim + 1)), problem.horizon**-0.25 / 2)
        return {
            "gamma": cls._gammas,
            "cell_width": Span(finest / 2, min(4 * finest, 1.0)),
            "theta_bounds": [(0, 1), (-1, 1), (-0.2, 0.6), (-1, 0), (0, 0.4)],
            "max_cells": [_TUNED_CELLS],
        }

    @classmethod
    def _plan(cls, given: dict[str, Any]) -> tuple[dict[str, Any], ZAxis, Array, Array]:
        """Check the arguments that size the grid. Return its shape and where theta's axes start."""
        settings, z = grid_settings(given)
        dim = settings["dim"]
        settings["theta_bounds"], pairs = _theta_bounds(given["theta_bounds"], dim)
        counts = [_geometry.cells_on_axis(low, high, z.width) for low, high in pairs]
        shape = np.r_[z.cells, np.broadcast_to(counts, dim)]
        way_out = "For many features use SparseDeepC, whose grid is over z alone. Or choose "
        refuse_large_grid(shape, settings["max_cells"], way_out)
        if dim > _MAX_GRID_DIM:
            raise ValueError(f"dim must be at most {_MAX_GRID_DIM:,} on a grid; use SparseDeepC")
        if shape[1:].max(initial=0) > _grid.AXIS_LIMIT:
            raise ValueError(
                f"theta_bounds and cell_width give an axis more than {_grid.AXIS_LIMIT:,} cells"
            )
        return settings, z, shape, np.broadcast_to(pairs[:, 0], dim).copy()

    def _new_grid(
        self, z: ZAxis, shape: Array, low: Array, gamma: float, scale: float
    ) -> _grid.Grid:
        self._z, self._shape = z, [int(cells) for cells in shape]
        self._domain = _geometry.BoxDomain(low, low + shape[1:] * z.width, z.headroom)
        return _grid.new_grid(self._shape, z.low, low, z.width, gamma, scale)

    @property
    def theta(self) -> Array:
        """The centre of the cell with the best lower bound."""
        return _geometry.centres(self._leader()[1:], self._theta_low(), self._z.width)

    def _theta_low(self) -> Array:
        return np.asarray(self._state.grid.theta_low[: self.dim])

    def _edges(self) -> list[Array]:
        axes = zip(self._shape[1:], self._theta_low(), strict=True)
        return super()._edges() + [_geometry.edges(*axis, self._z.width) for axis in axes]

    def _head(self) -> Any:
        return self._state.grid.head[0]

    def _cell_records(self) -> tuple[Array, Array, Array]:
        grid = self._state.grid
        places, cells = _grid.active_places(grid)
        return cells, grid.checks[places], grid.revenue[places]

    def _active_prices(self, x: Array) -> Array:
        return _union.active_prices(self._state.grid, x)

    def _step_cost(self) -> int:
        grid = self._state.grid
        cells = len(grid.checks) if len(grid.checks) < _FEW_CELLS else int(grid.head["active"][0])
        return 200 + cells * (1 + len(grid.slopes) // 2)


class DeepC(_GridPolicy):
    r"""DEEP-C: post a random plausible price, and drop the guesses that earn clearly less.

    In the paper's model the best price is :math:`z e^{\theta \cdot x}` for an unknown pair
    :math:`(z, \theta)`. The policy cuts the possible pairs into a grid of cells. For a customer
    :math:`x`, the cell :math:`c` stands for the interval of prices

    .. math::

        P_c(x) = \{ z e^{\theta \cdot x} : (z, \theta) \in c \}.

    The price is uniform on the union of the active cells' intervals, and it checks each cell whose
    interval holds it. A cell with :math:`T_c` checks, which brought the revenue :math:`S_c`, has
    the bounds

    .. math::

        l_c, u_c = S_c / T_c \mp \sqrt{\gamma / T_c}.

    It is eliminated once its upper bound is below another cell's lower bound.

    Args:
        horizon: The expected number of customers, n. It sets the grid, and the policy keeps working
            past it.
        dim: The number of features in a context, d.
        gamma: The confidence parameter. The larger it is, the later cells are eliminated.
        theta_bounds: The range of theta: one pair (low, high), or a pair for each feature.
        z_bounds: The range of z, in multiples of `price_scale`.
        cell_width: The side of a cell; by default n^(-1/4).
        price_scale: The unit of money in which the grid and `gamma` work. Set it near the most that
            a typical customer would pay.
        max_cells: A grid with more cells is refused before anything is allocated.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range, or the grid would be too large.
        TypeError: If an argument has the wrong type.

    References:
        Shah, Blanchet and Johari, "Semi-Parametric Dynamic Contextual Pricing", NeurIPS 2019,
        section 3.1.
        https://proceedings.neurips.cc/paper/2019/hash/363763e5c3dc3a68b399058c34aecf2c-Abstract.html

    Examples:
        >>> from deepc_fast import DeepC, Market, replay
        >>> policy = DeepC(10_000, 2, seed=0)
        >>> len(policy.active_cells)
        1000
        >>> run = replay(policy, *Market.paper().customers(10_000))
        >>> len(policy.active_cells) < 100
        True
    """

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        gamma: float = 2.2,
        theta_bounds: ArrayLike = (0, 1),
        z_bounds: tuple[float, float] = (0, 1),
        cell_width: float | None = None,
        price_scale: float = 1,
        max_cells: int = MAX_CELLS,
        seed: int | None = None,
    ) -> None:
        settings, z, shape, low = self._plan(locals())
        settings["gamma"] = gamma = _checks.positive("gamma", gamma)
        stream = new_stream(_checks.seed(seed))
        grid = self._new_grid(z, shape, low, gamma, settings["price_scale"])
        state = _grid_steps.DeepCState(settings["dim"], stream, grid)
        super().__init__(state, (_grid_steps.grid_price, _grid_steps.deepc_update), settings)

    def _restore(self, saved: Saved) -> None:
        _grid.keep_only(self._state.grid, self._shape, *saved.cells(self._shape))
        bound(_elimination.resume_bounds, self._state.grid)()


class DeepCRounds(_GridPolicy):
    r"""DEEP-C with Rounds, the variant that the paper's regret theorem is about.

    It has the cells and prices of `DeepC`. A round lasts until every active cell has been checked,
    and only a cell's first check in a round counts. After :math:`\tau` rounds, a cell whose counted
    checks brought the revenue :math:`S_c` has the bounds

    .. math::

        l_c, u_c = S_c / \tau \mp \sqrt{\gamma d \ln n / \tau}.

    The rule that the paper prints drops a slice of one axis only when its best cell is below
    another slice's worst. That rule stalls, and loses about two thirds of the revenue on the
    paper's own market. The default is therefore the rule that the proof uses, which drops each cell
    whose upper bound is below the best lower bound.

    Args:
        horizon: The expected number of customers, n. It sets the grid, and the policy keeps working
            past it.
        dim: The number of features in a context, d.
        gamma: The confidence parameter; by default 0.75 / (d ln n). `theory_gamma` gives the
            theorem's.
        elimination: "cell" for the proof's rule, or "axis" for the printed one.
        theta_bounds: The range of theta: one pair (low, high), or a pair for each feature.
        z_bounds: The range of z, in multiples of `price_scale`.
        cell_width: The side of a cell; by default n^(-1/4).
        price_scale: The unit of money in which the grid and `gamma` work. Set it near the most that
            a typical customer would pay.
        max_cells: A grid with more cells is refused before anything is allocated.
        seed: Fixes the random prices. With None they differ in every run.

    Raises:
        ValueError: If an argument is out of its range, or the grid would be too large.
        TypeError: If an argument has the wrong type.

    References:
        Shah, Blanchet and Johari, "Semi-Parametric Dynamic Contextual Pricing", NeurIPS 2019,
        Theorem 1 and the appendix "DEEP-C with Rounds".
        https://proceedings.neurips.cc/paper/2019/hash/363763e5c3dc3a68b399058c34aecf2c-Abstract.html

    Examples:
        >>> from deepc_fast import DeepCRounds
        >>> policy = DeepCRounds(10_000, 2, price_scale=40, seed=0)
        >>> price = policy.price([0.3, -1.2])
        >>> policy.update([0.3, -1.2], price, sold=True)
        >>> int((policy.cell_stats.checks > 0).any()), policy.rounds
        (1, 0)
    """

    _has_theorem = True

    _gammas = Span(1e-4, 0.3)

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        gamma: float | None = None,
        elimination: str = "cell",
        theta_bounds: ArrayLike = (0, 1),
        z_bounds: tuple[float, float] = (0, 1),
        cell_width: float | None = None,
        price_scale: float = 1,
        max_cells: int = MAX_CELLS,
        seed: int | None = None,
    ) -> None:
        settings, z, shape, low = self._plan(locals())
        factor = _geometry.rounds_factor(settings["horizon"], settings["dim"])
        gamma = 0.75 / factor if gamma is None else _checks.positive("gamma", gamma)
        settings["gamma"] = gamma
        settings["elimination"] = _checks.choice("elimination", elimination, ("cell", "axis"))
        stream = new_stream(_checks.seed(seed))
        grid = self._new_grid(z, shape, low, gamma * factor, settings["price_scale"])
        slices = np.zeros((max(self._shape) if elimination == "axis" else 0, 2))
        state = _grid_steps.RoundsState(settings["dim"], stream, grid, slices)
        super().__init__(state, (_grid_steps.grid_price, _grid_steps.rounds_update), settings)

    @classmethod
    def _for_spread(cls, spread: float) -> dict[str, Any]:
        return super()._for_spread(spread) | {"gamma": None}

    @property
    def rounds(self) -> int:
        """The number of finished rounds."""
        return int(self._head().rounds)

    def _export(self) -> dict[str, Any]:
        return super()._export() | {"rounds": self.rounds}

    def _restore(self, saved: Saved) -> None:
        rounds, (places, checks, revenue) = int(saved.counts("rounds")), saved.cells(self._shape)
        in_step = checks.min() == rounds and checks.max() <= rounds + 1
        saved.require("checks", in_step, "rounds, or one more for some of the cells")
        _grid.keep_only(self._state.grid, self._shape, places, checks, revenue)
        bound(_elimination.resume_round, self._state.grid)(rounds)
