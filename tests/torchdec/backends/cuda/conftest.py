import sys

collect_ignore_glob = (
    [] if sys.platform == "linux" else ["test_*.py"]
)  # the stand-in and the extra `test` are for Linux
