"""The asv suite, and the cases that every benchmark shares.

asv imports all of this folder in an environment that has only the package, at any commit since
ba3a8c5. So it may use NumPy, Numba and the public interface, and skips what a commit lacks.
"""

import os

# asv installs each commit in the same place. With a cache for each, none compiles twice.
if {"ASV_ENV_DIR", "ASV_COMMIT"} <= os.environ.keys():
    _folder = os.path.join(os.environ["ASV_ENV_DIR"], "numba", os.environ["ASV_COMMIT"][:12])
    os.environ.setdefault("NUMBA_CACHE_DIR", _folder)
