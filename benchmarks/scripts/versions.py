"""Two versions of the package side by side, each in a process that answers questions."""

import io
import os
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
_KEPT = ROOT / ".asv" / "sources"  # so that a commit compiles once


def _git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        sys.exit(f"git {arguments[0]} failed: {done.stderr.decode().strip()}")
    return done.stdout


def source_of(commit):
    """Return a folder with that commit's `src`."""
    tree = _git("rev-parse", f"{commit}:src").decode().strip()
    if not (folder := _KEPT / tree).exists():
        with tarfile.open(fileobj=io.BytesIO(_git("archive", tree))) as packed:
            packed.extractall(part := folder.with_suffix(".part"), filter="data")
        part.rename(folder)
    return folder


def search_path(source):
    return os.pathsep.join(map(str, (source, ROOT)))


class Worker:
    """A process that evaluates expressions in a module, with one version of the package."""

    def __init__(self, source, module, **settings):
        program = f"from {module} import *\nfor line in open(0): print(eval(line), flush=True)"
        self.process = subprocess.Popen(
            [sys.executable, "-c", program],
            env=os.environ | settings | {"PYTHONPATH": search_path(source)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def send(self, expression):
        print(expression, file=self.process.stdin, flush=True)

    def receive(self):
        return float(self.process.stdout.readline() or sys.exit("a measurement failed; see above"))

    def ask(self, expression):
        self.send(expression)
        return self.receive()

    def stop(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def then_and_now(commit, module):
    """Yield a worker for the commit, and one for the working tree."""
    workers = [Worker(source, module) for source in (source_of(commit), ROOT / "src")]
    try:
        yield workers
    finally:
        for worker in workers:
            worker.stop()
