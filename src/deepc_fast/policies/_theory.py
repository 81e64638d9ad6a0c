"""The constants of the paper's Theorem 1, for DEEP-C with Rounds."""

import math

from .. import _checks


def theory_gamma(horizon: int, *, alpha2: float, kappa1: float, kappa2: float) -> float:
    """Return the theorem's gamma: max(10 alpha2^2, 4 kappa2^2 / ln n, 1 / (kappa1^2 ln n)).

    It serves the proof, and eliminates nothing at practical horizons.

    Args:
        horizon: n, at least 2.
        alpha2: The highest possible price.
        kappa1: The least curvature of revenue around its maximum (the paper's assumption A3).
        kappa2: The greatest.
    """
    log_n = math.log(_checks.integer("horizon", horizon, 2))
    alpha2 = _checks.positive("alpha2", alpha2)
    kappa1, kappa2 = _checks.positive("kappa1", kappa1), _checks.positive("kappa2", kappa2)
    return max(10 * alpha2**2, 4 * kappa2**2 / log_n, kappa1**-2 / log_n)


def regret_bound(
    horizon: int, dim: int, *, alpha1: float, alpha2: float, kappa1: float, kappa2: float
) -> float:
    """Return the theorem's bound on expected regret under `theory_gamma`.

    It is 16000 (alpha2 / (alpha1 kappa1))^2 kappa2^(3/2) gamma^(3/4) d^(11/4) sqrt(n) ln(n)^(7/4)
    + 5 alpha2, where `alpha1` is the lowest possible price and d is at least 1.
    """
    gamma = theory_gamma(horizon, alpha2=alpha2, kappa1=kappa1, kappa2=kappa2)
    dim, alpha1 = max(_checks.integer("dim", dim), 1), _checks.positive("alpha1", alpha1)
    if alpha1 > alpha2:
        raise ValueError(f"alpha1 must be at most alpha2, not {alpha1:g} > {alpha2:g}")
    ratio = alpha2 / (alpha1 * kappa1)
    constant = 16_000 * ratio * ratio * kappa2**1.5 * gamma**0.75 * dim**2.75
    return float(constant * math.sqrt(horizon) * math.log(horizon) ** 1.75 + 5 * alpha2)
