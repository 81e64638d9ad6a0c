"""Sparse and Decoupled DEEP-C: theta from the one-bit estimate, and a grid over z alone."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, record
from .._compiler import bound
from ..kernels.deepc import _elimination, _geometry, _sparse_steps, _union, _z_grid
from ..kernels.deepc._one_bit import Estimate, new_estimate
from ..kernels.numerics._random import new_stream
from ._cells import MAX_CELLS, CellPolicy, ZAxis, grid_settings, refuse_large_grid
from ._tuning import Span
from .persistence._saved import Saved


class _ZGridPolicy(CellPolicy):
    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return {
            "gamma": Span(0.01, 20.0),
            "theta_norm": Span(0.1, 3.0),
            "cell_width": Span(0.01, 0.25),
        }

    @classmethod
    def _plan(cls, given: dict[str, Any]) -> tuple[dict[str, Any], ZAxis]:
        """Check the arguments that size the grid."""
        settings, z = grid_settings(given)
        refuse_large_grid(np.array([z.cells]), settings["max_cells"], "Choose ")
        return settings, z

    def _new_parts(
        self, settings: dict[str, Any], z: ZAxis, sparsity: Any, gamma: Any, radius: Any, norm: Any
    ) -> tuple[_z_grid.ZGrid, Estimate]:
        dim = settings["dim"]
        settings["sparsity"] = _checks.integer("sparsity", sparsity, min(dim, 1), max(dim, 1))
        settings["gamma"] = gamma = _checks.positive("gamma", gamma)
        settings["l1_radius"] = None if radius is None else _checks.positive("l1_radius", radius)
        settings["theta_norm"] = norm = _checks.positive("theta_norm", norm)
        radius = settings["l1_radius"] or math.sqrt(settings["sparsity"])
        self._z = z
        self._domain = _geometry.BallDomain(norm * min(radius, math.sqrt(dim)), norm, z.headroom)
        return (
            _z_grid.new_z_grid(int(z.cells), z.low, z.width, gamma, settings["price_scale"]),
            new_estimate(dim, radius, norm),
        )

    @property
    def theta(self) -> Array:
        """The one-bit estimate that prices use now, times `theta_norm`."""
        with self._lock:
            return np.array(self._state.estimate.theta)

    def _head(self) -> Any:
        return self._state.z_grid.head[0]

    def _cell_records(self) -> tuple[Array, Array, Array]:
        z_grid = self._state.z_grid
        cells = z_grid.cells[: self._head().active].astype(np.int64)
        return cells[:, None], z_grid.checks[cells], z_grid.revenue[cells]

    def _active_prices(self, x: Array) -> Array:
        return _union.active_prices_on_z(self._state.z_grid, self._state.estimate.theta, x)

    def _export(self) -> dict[str, Any]:
        estimate = self._state.estimate
        support = estimate.support[: estimate.head[0].entries].astype(np.int64)
        learnt = {
            "score": estimate.score[: self.dim],
            "support": support,
            "theta": estimate.theta[support],
        }
        return super()._export() | learnt

    def _restore(self, saved: Saved) -> None:
        _z_grid.keep_only(self._state.z_grid, *saved.cells([int(self._z.cells)]))
        bound(_elimination.eliminate_z_cells, self._state.z_grid)()
        estimate = self._state.estimate
        support = saved.counts("support", None, high=self.dim - 1)
        saved.require("support", np.diff(support) > 0, "rising")
        theta, room = saved.reals("theta", len(support), low=-1e101, high=1e101), 1 + 1e-6
        within = np.linalg.norm(theta) <= room * self._settings["theta_norm"]
        within &= (
            np.abs(theta).sum() <= room * self._settings["theta_norm"] * estimate.head[0].radius
        )
        saved.require("theta", within, "within theta_norm and l1_radius")
        estimate.score[: self.dim], estimate.theta[support] = saved.reals("score", self.dim), theta
        estimate.support[: len(support)], estimate.head[0].entries = support, len(support)

    def _step_cost(self) -> int:
        return 100 + 5 * (self.dim + len(self._state.z_grid.cells))


class SparseDeepC(_ZGridPolicy):
    r"""Sparse DEEP-C: estimate theta after every answer, and run DEEP-C on z alone.

    With :math:`y_t = 1` for a sale and 0 for a refusal, the estimate is

    .. math::

        \hat\theta = \arg\max \sum_t (2 y_t - 1) \, \theta \cdot x_t
        \quad \text{subject to} \quad \|\theta\|_1 \le r, \; \|\theta\|_2 \le 1.

    A cell of z stands for the prices :math:`z e^{\hat\theta \cdot x}`. Cells are checked and
    eliminated as in `DeepC`, but their number does not grow with the features.

    Args:
        horizon: The expected number of customers, n. It sets the grid, and the policy keeps working
            past it.
        dim: The number of features in a context, d.
        sparsity: How many entries of theta are not zero, s.
        gamma: The confidence parameter. The larger it is, the later cells are eliminated.
        l1_radius: The radius r of the estimate; by default sqrt(s).
        theta_norm: The length of theta, which must be given since the estimate finds only its
            direction.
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
        Shah, Blanchet and Johari, "Semi-Parametric Dynamic Contextual Pricing", NeurIPS 2019, the
        appendix "Sparse DEEP-C".
        https://proceedings.neurips.cc/paper/2019/hash/363763e5c3dc3a68b399058c34aecf2c-Abstract.html

    Examples:
        >>> from deepc_fast import Market, SparseDeepC, replay
        >>> policy = SparseDeepC(10_000, 100, sparsity=4, seed=0)
        >>> run = replay(policy, *Market.paper(dim=100).customers(10_000))
        >>> (policy.theta > 0.2).nonzero()[0].tolist()  # the four features that matter
        [0, 1, 2, 3]
    """

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        sparsity: int,
        gamma: float = 7,
        l1_radius: float | None = None,
        theta_norm: float = 1,
        z_bounds: tuple[float, float] = (0, 1),
        cell_width: float | None = None,
        price_scale: float = 1,
        max_cells: int = MAX_CELLS,
        seed: int | None = None,
    ) -> None:
        settings, z = self._plan(locals())
        stream = new_stream(_checks.seed(seed))
        z_grid, estimate = self._new_parts(settings, z, sparsity, gamma, l1_radius, theta_norm)
        state = _sparse_steps.SparseState(settings["dim"], stream, z_grid, estimate)
        super().__init__(state, (_sparse_steps.sparse_price, _sparse_steps.sparse_update), settings)


class DecoupledDeepC(_ZGridPolicy):
    r"""Decoupled DEEP-C: explore at random, estimate theta once, and then run DEEP-C on z alone.

    The first :math:`\tau` prices are uniform. Their answers give the estimate

    .. math::

        \hat\theta = \arg\max \sum_{t \le \tau} (2 y_t - 1) \, \theta \cdot x_t
        \quad \text{subject to} \quad \|\theta\|_1 \le r, \; \|\theta\|_2 \le 1,

    which then stays fixed. The rest is as in `SparseDeepC`. `theta` is zero until exploration ends.

    Args:
        horizon: The expected number of customers, n. It sets the grid, and the policy keeps working
            past it.
        dim: The number of features in a context, d.
        sparsity: How many entries of theta are not zero, s.
        gamma: The confidence parameter. The larger it is, the later cells are eliminated.
        explore_bounds: The range of the first prices, in multiples of `price_scale`.
        explore_steps: How many answers to explore for; by default ceil(n^(2/3)).
        l1_radius: The radius r of the estimate; by default sqrt(s).
        theta_norm: The length of theta, which must be given since the estimate finds only its
            direction.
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
        Shah, Blanchet and Johari, "Semi-Parametric Dynamic Contextual Pricing", NeurIPS 2019, the
        appendix "Decoupled DEEP-C".
        https://proceedings.neurips.cc/paper/2019/hash/363763e5c3dc3a68b399058c34aecf2c-Abstract.html
    """

    @classmethod
    def _search(cls, problem: Any) -> dict[str, Any]:
        return super()._search(problem) | {
            "explore_steps": Span(50, 50 + problem.horizon // 5),
            "explore_bounds": [(0, 3), (0, 1.5)],
        }

    def __init__(
        self,
        horizon: int,
        dim: int,
        *,
        sparsity: int,
        gamma: float = 7,
        explore_bounds: tuple[float, float] = (0, 3),
        explore_steps: int | None = None,
        l1_radius: float | None = None,
        theta_norm: float = 1,
        z_bounds: tuple[float, float] = (0, 1),
        cell_width: float | None = None,
        price_scale: float = 1,
        max_cells: int = MAX_CELLS,
        seed: int | None = None,
    ) -> None:
        settings, z = self._plan(locals())
        settings["explore_bounds"] = low, high = _checks.bounds("explore_bounds", explore_bounds, 0)
        if explore_steps is None:
            settings["explore_steps"], steps = None, _geometry.explore_steps(settings["horizon"])
        else:
            settings["explore_steps"] = steps = _checks.integer("explore_steps", explore_steps)
        stream, scale = new_stream(_checks.seed(seed)), settings["price_scale"]
        z_grid, estimate = self._new_parts(settings, z, sparsity, gamma, l1_radius, theta_norm)
        explore = record(low=low * scale, high=high * scale, left=steps)
        state = _sparse_steps.DecoupledState(settings["dim"], stream, z_grid, estimate, explore)
        super().__init__(
            state, (_sparse_steps.decoupled_price, _sparse_steps.decoupled_update), settings
        )

    def _active_prices(self, x: Array) -> Array:
        explore = self._state.explore[0]
        if explore.left:
            return np.array([[explore.low, explore.high]])
        return super()._active_prices(x)

    def _export(self) -> dict[str, Any]:
        return super()._export() | {"left_to_explore": self._state.explore[0].left}

    def _restore(self, saved: Saved) -> None:
        super()._restore(saved)
        explore = self._state.explore[0]
        explore.left = saved.counts("left_to_explore", high=explore.left)
