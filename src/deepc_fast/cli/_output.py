"""Printing. Nothing that passes through here is read as markup or as a terminal code."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from .. import _files
from .._extras import need

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Workers = Annotated[int | None, typer.Option(help="Threads.  [default: every processor]")]
Seed = Annotated[int, typer.Option(help="Fixes every random draw.")]


def _plain(text: str) -> str:
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(*lines: str) -> None:
    """Print lines of the result; with none, an empty line."""
    print(*map(_plain, lines), sep="\n")


def note(text: str) -> None:
    """Print a line beside the result, on standard error."""
    sys.stdout.flush()
    print(_plain(text), file=sys.stderr)


def format_number(value: float, digits: int = 1) -> str:
    """Format a number, or a dash where there is none."""
    return f"{value:,.{digits}f}" if math.isfinite(value) else "-"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print aligned columns."""
    say(*aligned(header, rows, left))


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> list[str]:
    """Return the lines of a table, never cut short. The first `left` columns are text."""
    texts = []
    lines = [[_plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [
            cell + gap if place < left else gap + cell
            for place, (cell, gap) in enumerate(zip(line, gaps, strict=True))
        ]
        texts.append("  ".join(cells).rstrip())
    return texts


def print_json(value: Any) -> None:
    """Print strict JSON, with null for a figure that does not exist."""
    print(_files.strict_json(value))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. The bar shows on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    columns = TextColumn(_plain(label), markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=1)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def figure_file(
    path: Path, panels: int, inches: tuple[float, float] | None = None
) -> Iterator[Any]:
    """Yield a row of axes, and write their figure atomically in the format of the name's end."""
    size = inches or (2 + 4 * panels, 4.2)
    drawn = need("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    yield drawn.subplots(1, panels, squeeze=False)[0]
    with _files.replacing(path) as file:
        drawn.savefig(file, format=path.suffix[1:].lower(), dpi=110)


SUMMARY_HEADER = ("regret", "s.e.", "s.d.", "95th", "98th", "expected", "of oracle")


def summary_cells(summary: dict[str, Any]) -> list[str]:
    """Format a summary under `SUMMARY_HEADER`."""
    regret = (
        format_number(summary[key]) for key in ("mean", "se", "sd", "p95", "p98", "expected_mean")
    )
    return [*regret, format_number(100 * summary["oracle_share"]) + "%"]
