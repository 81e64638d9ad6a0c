"""`make bench-tables`: time and peak memory of the table commands, as the rows grow.

Given a commit, it measures that too, in turn.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ..suites.cases import sizes
from .common import print_table
from .versions import ROOT, source_of

COMMANDS = {
    "backtest": "backtest table.csv --valuation price --seeds 1",
    "fit": "fit table.csv --price offer --sold accepted --features {features} -o model.npz",
    "quote": "quote model.npz table.csv -o prices.csv",
}


def write_table(path, rows):
    """Twenty columns: fifteen numbers, two categories, a valuation, an offer and its answer."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 15)).round(5)).add_prefix("x")
    frame["region"], frame["channel"] = (rng.choice(list("abcde"), rows) for _ in range(2))
    features = ",".join(frame.columns)
    worth = np.exp(4 + frame.x0 / 3 + rng.normal(0, 0.3, rows)).round(2)
    offer = rng.lognormal(4, 0.5, rows).round(2)
    frame.assign(price=worth, offer=offer, accepted=offer <= worth).to_csv(path, index=False)
    return features


def measure(line, folder, source):
    start, quiet = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child = subprocess.Popen(
        [sys.executable, "-m", "deepc_fast", *line.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source)},
        **quiet,
    )
    _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0, line
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{time.perf_counter() - start:.1f} s, {megabytes:,.0f} MB"


def rows_for(size, sources):
    with tempfile.TemporaryDirectory() as folder:
        features = write_table(Path(folder, "table.csv"), size)
        lines = [line.format(features=features) for line in COMMANDS.values()]
        for name, source in sources.items():
            yield f"{size:,}", name, *(measure(line, folder, source) for line in lines)


if __name__ == "__main__":
    versions = {commit: source_of(commit) for commit in sys.argv[1:]} | {"now": ROOT / "src"}
    list(rows_for(100, versions))  # compiles
    found = (row for size in sizes(1000, 10**5, 10**6) for row in rows_for(size, versions))
    print_table("Twenty columns", ("rows", "version", *COMMANDS), found)
