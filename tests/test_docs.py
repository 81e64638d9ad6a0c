"""Every example in the README and the docs runs, and so does the one in examples/."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import deepc_fast
from deepc_fast import plots, tables

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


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


@pytest.mark.parametrize("page", list(filter(script, PAGES)), ids=lambda page: page.name)
def test_examples_on_a_page(page, python):
    assert python(script(page))


def test_the_interface_page_has_every_public_name():
    text = (ROOT / "docs" / "interface.md").read_text("utf-8")
    names = [*deepc_fast.__all__, *plots.__all__, *tables.__all__]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_computers_example_beats_a_fixed_price(capsys):
    runpy.run_path(str(ROOT / "examples" / "computers.py"))
    revenues = re.findall(r"\$ *([\d,]+)", capsys.readouterr().out)
    fixed, rounds, deepc = (int(text.replace(",", "")) for text in revenues)
    assert fixed == 8_702_953 < min(rounds, deepc)
