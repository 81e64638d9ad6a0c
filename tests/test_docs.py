"""The examples in the README, the manual, the notebook and examples/ run, and links lead home."""

import re
import runpy

import nbclient
import nbformat
import pytest

import deepc_fast
from deepc_fast import kernels, plots, tables
from docs._tools import examples
from docs._tools.examples import PAGES, ROOT


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.parent != ROOT))
        for page in filter(examples.examples_on, PAGES)
    ],
)
def test_a_page_shows_what_its_examples_print_and_draw(page, tmp_path):
    for example, printed in examples.run(page, tmp_path):
        shown = example["shown"] or ""
        assert examples.agrees(example["kind"], shown, printed), f"{example[0]}\nbut:\n{printed}"
    assert {path.name for path in tmp_path.glob("*.png")} == set(examples.pictures(page))


@pytest.mark.parametrize(
    ("printed", "as_output", "as_sample"),
    [
        ("regret  1,820.8 of 2e-05", True, True),
        ("regret 1,821.7 of 2e-05", False, True),
        ("regret -1,820.7 of 2e-05", False, True),
        ("regret 1,820.7 of 5e-05", False, True),
        ("profit 1,820.7 of 2e-05", False, False),
        ("regret nan of 2e-05", False, False),
        ("", False, False),
    ],
)
def test_a_stale_output_is_noticed(printed, as_output, as_sample):
    assert examples.agrees("output", "regret 1,820.7 of 2e-05", printed) == as_output
    assert examples.agrees("sample", "regret 1,820.7 of 2e-05", printed) == as_sample


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    """Its last cell asserts what its text claims."""
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "docs" / "beyond-the-model.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.rst").read_text("utf-8")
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
