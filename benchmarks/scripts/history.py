"""Draw two of the dashboard's graphs from asv's results: give the folder for the picture."""

import json
import subprocess
import sys
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure

from .versions import ROOT

#: Each graph's benchmark, the parameters to show, and the factor to its unit.
GRAPHS = {
    "The longest step in a million customers, ms": (
        "dashboard.Pauses.track_longest_step",
        ("'ThompsonPricer'", "2", "1000000"),
        1,
    ),
    "A pricer with 200 answers, kB resident": (
        "dashboard.SmallPricer.track_resident",
        ("200",),
        1e-3,
    ),
}


def measured(benchmark, parameters):
    """Return the benchmark's value at each commit that has one, oldest first."""
    found = {}
    for path in (ROOT / ".asv" / "results").glob("*/*-*.json"):
        run = json.loads(path.read_text())
        row = dict(zip(run["result_columns"], run["results"].get(benchmark, ()), strict=False))
        if row.get("result"):
            values = dict(zip(product(*row["params"]), row["result"], strict=True))
            found[run["commit_hash"]] = values.get(parameters)
    commits = subprocess.check_output(["git", "rev-list", "--reverse", "HEAD"], cwd=ROOT, text=True)
    return {commit[:7]: found[commit] for commit in commits.split() if found.get(commit)}


if __name__ == "__main__":
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, title in zip(figure.subplots(1, 2), GRAPHS, strict=True):
        *chosen, factor = GRAPHS[title]
        values = measured(*chosen)
        bars = axes.bar(list(values), [factor * value for value in values.values()], width=0.6)
        axes.bar_label(bars, fmt="%.3g")
        axes.set(title=title, xlabel="commit")
        axes.margins(y=0.1)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(sys.argv[1], "dashboard.png"), dpi=110)
