"""The processes that run Ipopt may die."""

import os

import psutil
import pytest
import torch
from kit import assert_same, generations, sphere, wait_until

from torchdec import Auto, Problem, TorchdecError, solve
from torchdec.solvers import running

WELLS = Problem(lambda x: sphere(x**2 - 1) + 0.1 * x.sum(-1), [(-2, 2)] * 4)


def solved():
    return solve(WELLS, Auto(local_solver="ipopt"), runs=2, seed=3, compile=True, stop=generations(3))


@pytest.fixture
def expected():
    """What this process alone gives. After that there are two cores to share."""
    alone = solved()
    torch.set_num_threads(2)
    yield alone
    torch.set_num_threads(1)
    running._drop_pool(2)


def test_a_worker_that_is_killed_between_solves_spoils_no_later_one(expected):
    assert_same(solved(), expected)
    worker = psutil.Process(next(iter(running._pool(os.getpid(), 2)._processes)))
    worker.kill()
    wait_until(lambda: not worker.is_running())
    assert_same(solved(), expected)


def test_workers_that_keep_dying_are_named_and_spoil_no_later_solve(expected, monkeypatch):
    with monkeypatch.context() as fatal:
        fatal.setattr(running, "_solve_in_worker", lambda *job: os._exit(1))
        with pytest.raises(TorchdecError, match="died 3 times"):
            solved()
    assert_same(solved(), expected)
