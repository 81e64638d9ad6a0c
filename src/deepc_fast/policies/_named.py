"""The policies that the command line and study files know by name."""

from .. import _checks
from ._base import Policy
from ._baselines import RMLP, ContextFreeUCB, FixedPrice
from ._deepc import DeepC, DeepCRounds
from ._sparse import DecoupledDeepC, SparseDeepC
from ._thompson import ThompsonPricer

POLICIES: dict[str, type[Policy]] = {
    "deepc": DeepC,
    "rounds": DeepCRounds,
    "decoupled": DecoupledDeepC,
    "sparse": SparseDeepC,
    "thompson": ThompsonPricer,
    "fixed": FixedPrice,
    "ucb": ContextFreeUCB,
    "rmlp": RMLP,
}
#: What `deepc-fast simulate` compares unless told otherwise.
COMPARED = ("deepc", "rounds", "decoupled", "sparse", "thompson")


def policy_class(name: str) -> type[Policy]:
    """Find a policy by its short name or its class's, in any letter case."""
    for short, kind in POLICIES.items():
        if isinstance(name, str) and name.casefold() in (short, kind.__name__.casefold()):
            return kind
    names = [*POLICIES, *(kind.__name__ for kind in POLICIES.values())]
    raise ValueError(f"policy cannot be {name!r}. {_checks.suggestion(name, names)}")
