"""The benchmarks' own logic. Nothing here is timed."""

import ast
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.scripts import compare


def test_the_asv_suite_imports_only_what_its_environment_has():
    added = json.loads((Path(__file__).parents[1] / "asv.conf.json").read_text())["matrix"]["req"]
    allowed = {*sys.stdlib_module_names, "numpy", "numba", "deepc_fast", *added}
    paths = list((Path(__file__).parents[1] / "benchmarks" / "suites").glob("*.py"))
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    found = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    optional = [part for node in nodes if isinstance(node, ast.Try) for part in node.body]
    froms = [node for node in nodes if isinstance(node, ast.ImportFrom) and node not in optional]
    found |= {node.module for node in froms if not node.level}
    assert "deepc_fast" in found and found <= allowed and max(node.level for node in froms) <= 1


@pytest.mark.parametrize(("factor", "said"), [(1.25, "SLOWER"), (1.03, ""), (0.7, "faster")])
def test_a_change_is_told_from_noise(factor, said):
    rng = np.random.default_rng(0)
    machine = rng.lognormal(0, 0.5, (40, 1))  # which both of a pair share
    assert compare.verdict(machine * rng.lognormal(0, 0.1, (40, 2)) * [1, factor]) == said
