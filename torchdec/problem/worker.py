"""A process that evaluates a black box for `WorkerPool`. Messages are pickles on its first stdin and stdout.

It is sent `sys.path` and the function, answers None once it is ready, and then answers each job with an `Outcome`
or an exception.
"""

import contextlib
import os
import pickle
import sys
import traceback
from typing import IO, Any, NamedTuple

import cloudpickle

from ..errors import ProblemError, describe
from ..support.processes import follow_parent
from .one_point import evaluate_point
from .reseeding import reseed_generators


class MissingModule(NamedTuple):
    """The function refers to a module that the worker cannot import, as one that was loaded from a path."""

    name: str


def send(stream: IO[bytes], message: Any) -> None:
    stream.write(cloudpickle.dumps(message))
    stream.flush()


def _portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it does not survive pickling."""
    error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return ProblemError(describe(error))
    return error


def _serve(jobs: IO[bytes], answers: IO[bytes]) -> None:
    sys.path[:], function = pickle.load(jobs)
    try:
        fn, skip, reseeds = pickle.loads(function)
    except ModuleNotFoundError as error:
        send(answers, MissingModule(error.name or ""))
        return
    except Exception as error:
        send(answers, ProblemError(f"a worker cannot load the function: {describe(error)}"))
        return
    if reseeds:
        reseed_generators()
    send(answers, None)
    while True:
        job = pickle.load(jobs)
        try:
            answer: Any = evaluate_point(fn, skip, job)
        except Exception as error:
            answer = _portable(error)
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()  # the worker is killed when it is no longer needed
        send(answers, answer)


def main() -> None:
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # the function's own programs must not read the jobs
    follow_parent(int(sys.argv[1]), quiet=False)
    with contextlib.suppress(EOFError, BrokenPipeError):
        _serve(jobs, answers)
