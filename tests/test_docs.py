"""Every Python block of the README and the docs runs, and so does every example."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks(page, python):
    assert python("\n".join(blocks(page, "python")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_computers_example_beats_a_fixed_price(capsys):
    runpy.run_path(str(ROOT / "examples" / "computers.py"))
    revenues = re.findall(r"\$ *([\d,]+)", capsys.readouterr().out)
    fixed, rounds, deepc = (int(text.replace(",", "")) for text in revenues)
    assert fixed == 8_702_953 < min(rounds, deepc)
