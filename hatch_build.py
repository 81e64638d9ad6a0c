"""The hook of `make wheel`, which puts the kernels' machine code in the wheel.

It is off unless HATCH_BUILD_HOOK_ENABLE_CUSTOM is 1, so a plain install compiles nothing.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_BASELINE = """
from numba.core.codegen import get_host_cpu_features
from deepc_fast._compiler.prebuilt import baseline_for
print(baseline_for(get_host_cpu_features()) or "")
"""
_PRECOMPILE = "import deepc_fast; print(deepc_fast.precompile())"


class MachineCodeHook(BuildHookInterface):
    """Fill a new cache for the platform's baseline processor, and pack it."""

    def _python(self, program: str, **settings: str) -> str:
        """Run a program on the source. The builder's own settings would end up in the code."""
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "DEEPC_FAST_"))}
        # pip isolates a build by a `sitecustomize`, which fails if it runs on the finished path.
        found = [place for place in sys.path if not Path(place, "sitecustomize.py").exists()]
        path = os.pathsep.join([str(Path(self.root, "src")), *found])
        # The warning is that of a change to the public backend, whose code a wheel cannot hold.
        command = sys.executable, "-W", "error::RuntimeWarning", "-c", program
        environment = kept | settings | {"PYTHONPATH": path}
        return subprocess.check_output(command, env=environment, text=True).strip()

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile, and list the files."""
        if not (baseline := self._python(_BASELINE)):
            raise RuntimeError("a wheel with machine code needs an x86-64-v3 or 64-bit ARM builder")
        self._cache = tempfile.TemporaryDirectory()
        folder = self._python(
            _PRECOMPILE,
            NUMBA_CACHE_DIR=self._cache.name,
            NUMBA_CPU_NAME=baseline,
            NUMBA_CPU_FEATURES="",
            NUMBA_DISABLE_INTEL_SVML="1",  # a library that users may lack
        )
        system = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{system}")
        for path in Path(folder).glob("*.nbc"):
            target = f"deepc_fast/_compiler/machine_code/{path.name}"
            build_data["force_include"][str(path)] = target

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Delete the cache."""
        self._cache.cleanup()
