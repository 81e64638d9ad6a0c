"""What has to happen before a kernel compiles. A process that finds all in the cache skips it."""

from numba.core.compiler_lock import global_compiler_lock

from ..definitions import DEFINITIONS, Linkage
from . import templates

_registered = 0
_begun = False


def activate() -> None:
    """Try the internals out, once. Then tell Numba of the functions defined since the last call."""
    from . import linking, memory, probe, separate, vectors

    global _begun, _registered
    with global_compiler_lock:
        if not _begun:
            _begun = True  # the probe compiles too
            try:
                vectors.register_all()
                memory.register_all()
                probe.run()
            except BaseException:
                _begun = False
                raise
        for definition in DEFINITIONS[_registered:]:
            if definition.linkage is Linkage.SEPARATE:
                separate.link(definition.function)
            elif definition.linkage is not Linkage.INSTRUCTION:
                linking.link(*definition)
            _registered += 1


def deactivate() -> None:
    """Leave every call to the public backend from now on."""
    templates.in_use = False
