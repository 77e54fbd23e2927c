import contextlib
import sys
import weakref

from torchdec.support.printed import Printed, copying_into


def test_a_stream_that_another_thread_may_be_printing_to_outlives_a_swap():
    with contextlib.redirect_stdout(plain := sys.stdout), copying_into(Printed()):
        copying, sys.stdout = weakref.ref(sys.stdout), plain
        assert copying() is not None
