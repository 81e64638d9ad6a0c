"""How a policy prints."""

import numpy as np

from .._compiler.states import is_package_state
from ._core import Core
from .persistence._save import own_class


def summary(policy: Core) -> str:
    """Show the settings that differ from the defaults, gamma, and what has been learnt."""
    ours = is_package_state(policy._state)
    kind = own_class(policy, policy._settings) if ours else type(policy)
    defaults = kind.__init__.__kwdefaults__ or {}
    settings = ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}"
        for name, value in policy._settings.items()
        if name == "gamma" or name not in defaults or not np.array_equal(defaults[name], value)
    )
    return f"<{type(policy).__name__}({settings}){policy._progress()}>"
