"""The constants of the paper's Theorem 1, for DEEP-C with Rounds."""

import math

from .. import _checks


def theory_gamma(horizon: int, *, alpha2: float, kappa1: float, kappa2: float) -> float:
    r"""Return the gamma for which the paper's Theorem 1 is proved.

    .. math::

        \gamma = \max\left(10 \alpha_2^2, \; \frac{4 \kappa_2^2}{\ln n}, \;
        \frac{1}{\kappa_1^2 \ln n}\right)

    Args:
        horizon: The number of customers, n, which is at least 2.
        alpha2: The highest possible price.
        kappa1: The least curvature of revenue around its maximum (the paper's assumption A3).
        kappa2: The greatest such curvature.

    Returns:
        A gamma for `DeepCRounds`. It serves the proof, and eliminates nothing at practical
        horizons.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.
    """
    log_n = math.log(_checks.integer("horizon", horizon, 2))
    alpha2 = _checks.positive("alpha2", alpha2)
    kappa1, kappa2 = _checks.positive("kappa1", kappa1), _checks.positive("kappa2", kappa2)
    return max(10 * alpha2**2, 4 * kappa2**2 / log_n, kappa1**-2 / log_n)


def regret_bound(
    horizon: int, dim: int, *, alpha1: float, alpha2: float, kappa1: float, kappa2: float
) -> float:
    r"""Return Theorem 1's bound on the expected regret of `DeepCRounds` under `theory_gamma`.

    .. math::

        16000 \left(\frac{\alpha_2}{\alpha_1 \kappa_1}\right)^2 \kappa_2^{3/2} \gamma^{3/4}
        d^{11/4} \sqrt{n} \, (\ln n)^{7/4} + 5 \alpha_2

    Args:
        horizon: The number of customers, n, which is at least 2.
        dim: The number of features, d. Zero counts as 1.
        alpha1: The lowest possible price.
        alpha2: The highest possible price.
        kappa1: The least curvature of revenue around its maximum (the paper's assumption A3).
        kappa2: The greatest such curvature.

    Returns:
        The bound, in the units of the prices.

    Raises:
        ValueError: If an argument is out of its range.
        TypeError: If an argument has the wrong type.
    """
    gamma = theory_gamma(horizon, alpha2=alpha2, kappa1=kappa1, kappa2=kappa2)
    dim, alpha1 = max(_checks.integer("dim", dim), 1), _checks.positive("alpha1", alpha1)
    if alpha1 > alpha2:
        raise ValueError(f"alpha1 must be at most alpha2, not {alpha1:g} > {alpha2:g}")
    ratio = alpha2 / (alpha1 * kappa1)
    constant = 16_000 * ratio * ratio * kappa2**1.5 * gamma**0.75 * dim**2.75
    return float(constant * math.sqrt(horizon) * math.log(horizon) ** 1.75 + 5 * alpha2)
