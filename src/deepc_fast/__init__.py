"""Contextual dynamic pricing from buy or no-buy answers, on Numba kernels."""

from . import kernels
from ._version import __version__
from .markets._market import Market
from .policies._base import Policy
from .policies._baselines import RMLP, ContextFreeUCB, FixedPrice
from .policies._deepc import DeepC, DeepCRounds
from .policies._load import load
from .policies._one_bit import one_bit_estimate
from .policies._sparse import DecoupledDeepC, SparseDeepC
from .policies._theory import regret_bound, theory_gamma
from .policies._thompson import ThompsonPricer
from .simulation._precompile import precompile
from .simulation._replay import Run, replay
from .simulation._results import SimulationResult
from .simulation._simulate import simulate
from .simulation._study import Study
from .simulation._study_result import StudyResult

__all__ = [
    "RMLP",
    "ContextFreeUCB",
    "DecoupledDeepC",
    "DeepC",
    "DeepCRounds",
    "FixedPrice",
    "Market",
    "Policy",
    "Run",
    "SimulationResult",
    "SparseDeepC",
    "Study",
    "StudyResult",
    "ThompsonPricer",
    "__version__",
    "kernels",
    "load",
    "one_bit_estimate",
    "precompile",
    "regret_bound",
    "replay",
    "simulate",
    "theory_gamma",
]
