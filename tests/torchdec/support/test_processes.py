import sys
from types import SimpleNamespace

import loky

from torchdec.support import processes


def test_the_app_on_windows_starts_workers_without_the_posix_trackers(monkeypatch):
    monkeypatch.setattr(loky, "ProcessPoolExecutor", lambda *arguments, **options: "a pool")
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(fileno=lambda: -1))  # as in a Textual app
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setitem(sys.modules, "multiprocessing", None)
    assert processes.process_pool(2) == "a pool"
