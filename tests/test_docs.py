"""The examples in the README, the manual, the notebook and examples/ run, and links lead home."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import deepc_fast
from deepc_fast import kernels, plots, tables

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def script(page):
    """A page as one program: its Python, its `deepc-fast` commands, and its named TOML files."""
    parts = []
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            parts.append(text)
        elif language == "toml":
            parts.append(f"import pathlib; pathlib.Path({text.split()[1]!r}).write_text({text!r})")
        elif language == "sh":
            for line in re.findall(r"^deepc-fast (.*)", text, re.M):
                words = [sys.executable, "-m", "deepc_fast", *shlex.split(line, comments=True)]
                parts.append(f"import subprocess; subprocess.run({words!r}, check=True)")
    return "\n".join(parts)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.parent != ROOT))
        for page in filter(script, PAGES)
    ],
)
def test_examples_on_a_page(page, python):
    printed = python(script(page))
    shown = re.findall(
        r"^```python\n[^`]*```\n\n```text\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    )
    assert printed and (page.name != "stock.md" or len(shown) == 4)
    for output in shown:  # but for its digits, which may differ between processors
        assert re.sub(r"[\d.]+", "0", output) in re.sub(r"[\d.]+", "0", printed)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    """Its last cell asserts what its text claims."""
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "docs" / "beyond-the-model.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


@pytest.mark.parametrize("page", ["interface.md", "reference.rst"])
def test_a_list_of_public_names_is_whole(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    names = {name for module in (deepc_fast, kernels, plots, tables) for name in module.__all__}
    assert {name for name in names if not re.search(rf"\b{name}\b", text)} <= {"__version__"}


def test_the_version_is_the_same_everywhere():
    assert f"version: {deepc_fast.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    release = deepc_fast.__version__.rpartition(".")[0]
    assert f" to {release}\n" in (ROOT / "docs" / "upgrading.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_computers_example_beats_a_fixed_price(capsys):
    runpy.run_path(str(ROOT / "examples" / "computers.py"))
    revenues = re.findall(r"\$ *([\d,]+)", capsys.readouterr().out)
    fixed, rounds, deepc = (int(text.replace(",", "")) for text in revenues)
    assert fixed == 8_702_953 < min(rounds, deepc)
