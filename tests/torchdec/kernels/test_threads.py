"""No result depends on how runs are shared among threads."""

import pytest
import torch
from kit import assert_same, generations

from torchdec import DEC, Problem, Stop, solve
from torchdec.kernels.compiler import tasks


def ring(**options):
    """Elementwise, so that a point's values do not depend on where it stands in a batch."""
    return Problem(
        lambda x: (x[..., 0] - 0.3) * (x[..., 0] - 0.3) + x[..., 1] * x[..., 2],
        [(-2, 2)] * 3,
        inequalities=lambda x: [1 - x[..., 0] * x[..., 0] - x[..., 1] * x[..., 1], x[..., 2] - x[..., 0] - 1],
        **options,
    )


@pytest.fixture
def three_threads():
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)


@pytest.mark.parametrize("has_openmp", [True, False])
@pytest.mark.parametrize(("method", "is_recorded"), [("psfdec-sfp", True), ("psfdec-pfp", False), ("auto", False)])
def test_threads_change_no_bit(method, is_recorded, has_openmp, monkeypatch, request):
    options = {"runs": 500 if method != "auto" else 30, "seed": 3, "compile": is_recorded}
    stop = Stop(max_generations=60, stall_generations=None if method == "auto" else 10)
    alone, shared_among = solve(ring(), method, stop=stop, **options), set()
    request.getfixturevalue("three_threads")
    if not has_openmp:
        monkeypatch.setattr(tasks, "_openmp", lambda: None)
    run = tasks.NativeTask.run
    monkeypatch.setattr(tasks.NativeTask, "run", lambda task, threads: shared_among.add(threads) or run(task, threads))
    assert_same(solve(ring(), method, stop=stop, **options), alone)
    assert max(shared_among, default=1) > 1 or (method == "auto" and not tasks.has_team())


@pytest.mark.parametrize("population", [4, 5, 8])
def test_the_smallest_populations_have_the_bits_of_the_definition(population, monkeypatch):
    method = DEC(population=population, mutation="rand-to-best", filter=True, poll=True, poll_sample=3)
    native = solve(ring(), method, runs=3, seed=1, stop=generations(25))
    monkeypatch.setenv("TORCHDEC_KERNELS", "0")
    assert_same(native, solve(ring(), method, runs=3, seed=1, stop=generations(25)))
