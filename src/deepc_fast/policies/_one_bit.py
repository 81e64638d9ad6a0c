"""The one-bit estimate of Plan and Vershynin, in closed form or by a cone solver."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from .._extras import need
from ..kernels.deepc import _one_bit


def one_bit_estimate(score: ArrayLike, radius: float, solver: str = "exact") -> Array:
    r"""Estimate the direction of theta from yes-or-no answers, as the sparse policies do.

    It solves Plan and Vershynin's program,

    .. math::

        \max \; \text{score} \cdot \theta \quad \text{subject to} \quad
        \|\theta\|_1 \le \text{radius}, \; \|\theta\|_2 \le 1.

    Args:
        score: The sum of (2y - 1) x over the customers, where y is 1 for a sale and 0 for a
            refusal.
        radius: The L1 radius, which is sqrt(s) for a unit theta with s entries.
        solver: "exact" is the closed form that the policies use. Where the largest entries tie and
            the maximiser is not unique, it shares the radius equally among them. "ecos" solves the
            same program as a second-order cone problem, and needs the `ecos` extra.

    Returns:
        The maximiser, as long as `score`. A score of zero gives zero.

    Raises:
        ValueError: If an argument is out of its range.
        ImportError: If the solver is not installed.

    Examples:
        >>> from deepc_fast import one_bit_estimate
        >>> one_bit_estimate([3, -4, 0], radius=2).round(2).tolist()
        [0.6, -0.8, 0.0]
    """
    values, radius = _checks.vector("score", score), _checks.positive("radius", radius)
    if _checks.choice("solver", solver, ("exact", "ecos")) == "exact":
        return _one_bit.solve(values, radius)
    return _solve_cone(values, radius)


def _solve_cone(score: Array, radius: float) -> Array:
    """Solve over (theta, t), with -t <= theta <= t, sum t <= radius and (1, theta) in the cone."""
    ecos = need("ecos", "ecos")
    from scipy import sparse

    dim = len(score)
    if not score.any():
        return np.zeros(dim)
    # Solving for theta / unit keeps the solver's absolute tolerances meaningful at a tiny radius.
    unit, eye = min(radius, 1.0), sparse.identity(dim)
    rows = sparse.bmat(
        [[eye, -eye], [-eye, -eye], [None, np.ones((1, dim))], [np.zeros((1, dim)), None],
         [-eye, None]]
    )  # fmt: skip
    limits = np.r_[np.zeros(2 * dim), min(radius / unit, dim), 1.0, np.zeros(dim)]
    cost = np.r_[-score / np.abs(score).max(), np.zeros(dim)]
    cones = {"l": 2 * dim + 1, "q": [dim + 1]}
    tolerances = {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10}
    found = ecos.solve(cost, sparse.csc_matrix(rows), limits, cones, verbose=False, **tolerances)
    if found["info"]["exitFlag"] not in (0, 10):  # optimal, or close to it
        raise RuntimeError(f"ECOS did not solve the program: {found['info']['infostring']}")
    return np.asarray(found["x"][:dim] * unit)
