"""Files in general: writing them whole or not at all, and keeping their text inert."""

import codecs
import csv
import errno
import io
import json
import math
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]
#: The end of the name of a file that is still being written, or whose writer was killed.
PARTIAL = ".partial"


def as_path(name: str, value: Any) -> Path:
    """Check that an argument is a path."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {type(value).__name__}")
    return Path(value)


def check_readable(path: Path) -> int:
    """Return the size of an ordinary file. Reading a pipe or a device might never end."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{path} is not an ordinary file")
    return status.st_size


def check_writable(path: Path, *inputs: Path) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", str(path))
    if path.exists():
        check_readable(path)
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path} is an input; choose another name for the output")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` only if the block ends without an error."""
    check_writable(path)
    target = path.resolve()
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with open(partial, "xb") as file:
            if target.exists():
                os.chmod(partial, stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        error.filename, error.filename2 = (str(path) if error.errno else None), None
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark names, if there is one."""
    marks = {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
        "utf-8-sig": (codecs.BOM_UTF8,),
    }
    return next((name for name, mark in marks.items() if start.startswith(mark)), None)


def decode_marked(raw: bytes) -> str:
    """Decode UTF-8, or whatever a byte-order mark names."""
    return raw.decode(marked_encoding(raw) or "utf-8")


#: Text that a spreadsheet would run. A sign before a plain number or amount is not a formula.
FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d\s.,'%$€£¥]*(?:[eE][+-]?\d+)?$))")


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_json(value: Any) -> str:
    """Return JSON with null for each figure that does not exist."""
    return json.dumps(_finite(value), indent=2)


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write rows with the same keys, atomically."""
    text = io.StringIO()
    lines = [*rows[:1], *(_finite(row).values() for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(inert, line) for line in lines)
    with replacing(path) as file:
        file.write(text.getvalue().encode())
