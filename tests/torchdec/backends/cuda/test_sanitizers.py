"""The kernel's source on real threads, under ThreadSanitizer and AddressSanitizer."""

import math

import pytest
import torch
from cuda_builds import build_sanitized
from cuda_cases import assert_same_on_cuda
from cuda_launches import repeat, room_parts, saving_launches
from kit import disc, generations, sphere

from torchdec import DE, DEC, Problem, Stop
from torchdec.backends.cuda.kernels import general_source

THREADS, ADDRESSES = "thread", "address,undefined"
EVERY_PART = DEC(population=40, penalty="sfp", filter=True, filter_limit=math.inf, poll=True, poll_interval=2)
SWEEP = Problem(
    lambda x, shift: sphere(x - shift[..., None]).sqrt(),
    [[(-3, 3 + run)] * 5 for run in range(2)],
    inequalities=lambda x: 1 - x,
    equalities=lambda x: x[..., 0] - x[..., 1],
    integrality=[True, True, False, False, False],
    params={"shift": [0.3, 2]},
    best_known=0,
)
CASES = [
    (SWEEP, EVERY_PART, {"compile": True, "stop": generations(4)}),
    (SWEEP, EVERY_PART, {"compile": False, "stop": generations(4)}),
    (disc(), DEC(population=270, filter=True, filter_capacity=2), {"compile": True, "stop": generations(2)}),
    (
        Problem(sphere, [(-1, 1)] * 3),
        DE(population=5, mutation="rand-to-best", crossover="exponential", repair="reflect"),
        {"compile": False, "runs": 3, "stop": Stop(stall_generations=2)},
    ),
]


def launches_of(emulate, cases, is_specialised=False):
    """Saves them as "launches", and returns their number and the last kernel's source."""
    with emulate() as gpu, saving_launches("launches"):
        for problem, method, options in cases:
            assert_same_on_cuda(problem, method, is_specialised, seed=0, **options)
    return gpu.launches, gpu.sources[-1]


@pytest.mark.parametrize("sanitizers", [THREADS, ADDRESSES])
@pytest.mark.parametrize("is_specialised", [False, True])
def test_it_is_clean(is_specialised, sanitizers, emulate, keeping_milestones):
    count, source = launches_of(emulate, CASES[:1] if is_specialised else CASES, is_specialised)
    assert repeat(build_sanitized(source, sanitizers), "launches") == f"{count} launches, 0 tensors differ\n"


def test_a_race_is_reported_without_any_one_barrier(emulate):
    _, source = launches_of(emulate, CASES[:1])
    program, barriers = build_sanitized(source, THREADS), source.count("__syncthreads();")
    assert barriers == 9
    for barrier in range(barriers):
        assert "ThreadSanitizer: data race" in repeat(program, "launches", barrier), barrier


def test_a_part_of_the_room_that_is_too_short_is_reported(emulate, monkeypatch):
    monkeypatch.setattr("cuda_launches.room_parts", lambda layout: room_parts(layout) | {layout["words_at"]: 8})
    launches_of(emulate, CASES[:1])
    assert "heap-buffer-overflow" in repeat(build_sanitized(general_source(torch.float64), ADDRESSES), "launches")
