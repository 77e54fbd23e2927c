import sys

import pytest

from torchdec.kernels.compiler import cache

collect_ignore_glob = [] if sys.platform == "linux" else ["test_*.py"]  # the stand-in and the extra `test` need Linux


@pytest.fixture
def empty_cubin_cache(monkeypatch, tmp_path):
    """Cubins go to the folder that it gives. The CPU's kernels stay where they are."""

    def redirected(function):
        return lambda name, *more: function(str(tmp_path / name) if name.endswith(".cubin") else name, *more)

    for name in ("read_kept", "is_kept", "keep"):
        monkeypatch.setattr(cache, name, redirected(getattr(cache, name)))
    return tmp_path
