"""Opening a saved policy."""

import reprlib
from typing import Any

from .. import _archive, _checks, _files
from ._base import Policy
from ._cells import MAX_CELLS
from ._named import POLICIES, parameters
from ._saved import FORMAT, VERSION


def load(path: _files.PathLike, *, max_cells: int = MAX_CELLS) -> Any:
    """Open a file that `policy.save` wrote. The policy goes on with the very same prices.

    Loading runs no code from the file. One that is cut short, altered, foreign or newer raises
    ValueError, and so does one whose grid has more than `max_cells` cells.
    """
    return load_with_header(path, max_cells)[0]


def load_with_header(path: _files.PathLike, max_cells: int) -> tuple[Policy, dict[str, Any]]:
    """Return the policy, and the file's header."""
    path, max_cells = _files.as_path("path", path), _checks.integer("max_cells", max_cells, 1)
    header, arrays = _archive.read(path, FORMAT, VERSION)
    kinds = {kind.__name__: kind for kind in POLICIES.values()}
    try:
        kind = kinds[_checks.choice("policy", header.get("policy"), kinds)]
        settings = header.get("settings")
        if not isinstance(settings, dict) or {*settings} != {*parameters(kind)} - {"seed", "noise"}:
            raise ValueError(
                f"these are not a {kind.__name__}'s settings: {reprlib.repr(settings)}"
            )
        if "max_cells" in settings:  # the caller's limit holds, not the file's
            settings["max_cells"] = min(
                _checks.integer("max_cells", settings["max_cells"]), max_cells
            )
        policy = object.__new__(kind)
        policy._rebuild(settings, arrays)
    except (ValueError, TypeError) as error:
        raise _archive.DamagedFileError(f"cannot read {path} as a {FORMAT}: {error}") from None
    return policy, header
