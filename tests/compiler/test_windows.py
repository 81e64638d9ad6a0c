"""What would hang on Windows, tried with stand-ins for its behaviour."""

import io
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from deepc_fast._compiler import ahead, folders


def test_a_helper_loads_its_libraries_before_it_watches_its_parent(monkeypatch):
    seen = mock.Mock()
    seen.os.devnull, stdin = os.devnull, mock.Mock(buffer=io.BytesIO(pickle.dumps([(1, 2)])))
    for name in ("os", "threading", "import_module", "bound", "gc"):
        monkeypatch.setattr(ahead, name, getattr(seen, name))
    monkeypatch.setattr(sys, "stdin", stdin)
    ahead.work()
    order = [call[0] for call in seen.mock_calls]
    wanted = ["import_module", "os.dup2", "threading.Thread().start", "bound"]
    assert [name for name in order if name in wanted] == wanted
    assert seen.threading.Thread.call_args.kwargs["args"] == [seen.os.dup.return_value]


def test_a_helper_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(ahead, "_PROGRAM", "import time; time.sleep(600)")
    monkeypatch.setattr(ahead, "_PATIENCE", 0.1)
    (helpers := ahead._Helpers()).compile([])
    (process,) = helpers._started
    assert isinstance(process, subprocess.Popen) and process.returncode not in (None, 0)


def test_a_folder_that_may_not_be_written_is_tried_once(monkeypatch, tmp_path):
    assert folders._is_writable(tmp_path) and not list(tmp_path.iterdir())
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    monkeypatch.setattr(Path, "touch", touch := mock.Mock(side_effect=PermissionError))
    assert not folders._is_writable(tmp_path) and touch.call_count == 1
