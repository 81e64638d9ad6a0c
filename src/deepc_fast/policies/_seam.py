"""What the other layers may know of a policy. None of it is public."""

from typing import Any

from ..kernels._jit import Array
from ._base import FeatureTooLargeError
from ._briefing import (
    Briefing,
    arguments_for,
    facts_used,
    method_of,
    parameters,
    size_check,
    takes_raw_features,
)
from ._cells import CellPolicy, GridTooLargeError
from ._demand_model import DemandModel
from ._named import COMPARED, POLICIES, policy_class
from ._seller import Ledger, Seller, StoppedError
from ._thompson import MAX_FEATURES, ThompsonPricer

__all__ = [
    "COMPARED",
    "MAX_FEATURES",
    "POLICIES",
    "Briefing",
    "DemandModel",
    "FeatureTooLargeError",
    "GridTooLargeError",
    "Ledger",
    "Seller",
    "StoppedError",
    "ThompsonPricer",
    "arguments_for",
    "cell_edges",
    "facts_used",
    "method_of",
    "parameters",
    "policy_class",
    "size_check",
    "takes_raw_features",
]


def cell_edges(policy: Any) -> list[Array]:
    """Return the edges of a policy's cells on each axis, z first."""
    if not isinstance(policy, CellPolicy):
        raise TypeError("policy must be one of the paper's four, which have cells")
    return policy._edges()
