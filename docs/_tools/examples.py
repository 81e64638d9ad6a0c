"""Run the examples on the manual's pages. `make examples` writes in what they print and draw.

A page is one program, made of its `python` blocks, the `deepc-fast` commands in its `sh` blocks,
and the files that its `toml` blocks name in their first line. What a block prints stands in the
next block, which is marked `text output`. If the numbers come from a chaotic run, and so may differ
between processors, the mark is `text sample`. Either may end in `head=N` or `tail=N`, for the
first or last N lines.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from deepc_fast.cli._app import COMPILING

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs" / "images"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]

_EXAMPLE = re.compile(
    r"^```(?P<language>python|sh|toml)\n(?P<code>.*?)^```\n"
    r"(?:\n```text (?P<kind>output|sample)(?: head=(?P<head>\d+))?(?: tail=(?P<tail>\d+))?"
    r"\n(?P<shown>.*?)^```)?",
    re.M | re.S,
)
_NUMBER = re.compile(r"[-+]?\d(?:,?\d)*(?:\.\d*)?(?:e[-+]\d+)?")
_END = "\f"  # printed after each block


class Outcome(NamedTuple):
    """An example as it stands on its page, and what it printed."""

    example: re.Match
    printed: str


def examples_on(page):
    return list(_EXAMPLE.finditer(page.read_text("utf-8")))


def _as_python(language, code):
    if language == "python":
        return code
    if language == "toml":
        return f"__import__('pathlib').Path({code.split()[1]!r}).write_text({code!r})"
    commands = re.findall(r"^deepc-fast (.*)", code.replace("\\\n", ""), re.M)
    calls = ([sys.executable, "-m", "deepc_fast", *shlex.split(c, comments=True)] for c in commands)
    return "\n".join(f"__import__('subprocess').check_call({call!r})" for call in calls)


def run(page, folder):
    """Run a page's examples in a folder, and return their outcomes. Warnings count as printed."""
    examples = examples_on(page)
    parts = (f"{_as_python(*e.group('language', 'code'))}\nprint({_END!r})" for e in examples)
    settings = {"PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1", "COLUMNS": "100", "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(parts)],
        cwd=folder,
        env=os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=1200,
    )
    if done.returncode:
        raise RuntimeError(f"an example in {page.name} failed:\n{done.stdout}")
    outcomes = []
    for example, text in zip(examples, done.stdout.split(f"{_END}\n"), strict=False):
        lines = [f"{line.rstrip()}\n" for line in text.splitlines() if not _is_once_only(line)]
        shown = lines[-int(example["tail"] or 0) : int(example["head"] or len(lines))]
        outcomes.append(Outcome(example, "".join(shown)))
    return outcomes


def _is_once_only(line):
    return line == COMPILING or line.startswith("Matplotlib is building the font cache")


def _is_same_number(shown, printed):
    """Allow for a last digit that is rounded the other way."""
    mantissa, _, exponent = shown.partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    gap = float(shown.replace(",", "")) - float(printed.replace(",", ""))
    return abs(gap) < 1.5 * last_digit


def agrees(kind, shown, printed):
    """Tell whether the words are the same and, unless it is a sample, the numbers too."""
    words = ["".join(_NUMBER.sub("#", text).split()) for text in (shown, printed)]
    numbers = map(_is_same_number, _NUMBER.findall(shown), _NUMBER.findall(printed))
    return words[0] == words[1] and (kind == "sample" or all(numbers))


def pictures(page):
    """The names of the pictures that a page both shows and draws in an example."""
    code = "".join(example["code"] for example in examples_on(page))
    return [n for n in re.findall(r"images/([\w.-]+)\)", page.read_text("utf-8")) if n in code]


def refresh(page):
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for example, printed in reversed(run(page, folder)):
            if example["kind"]:
                text = text[: example.start("shown")] + printed + text[example.end("shown") :]
            elif printed:
                block = f"\n```text output\n{printed}```\n"
                text = text[: example.end()] + block + text[example.end() :]
        for name in pictures(page):
            shutil.copyfile(Path(folder, name), IMAGES / name)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for page in filter(examples_on, map(Path, sys.argv[1:]) if sys.argv[1:] else PAGES):
        refresh(page)
