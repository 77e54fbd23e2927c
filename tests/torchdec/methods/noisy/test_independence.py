"""Repeats are independent, whatever a function does with its random numbers."""

import random

import numpy as np
import pytest
import torch

from torchdec import Problem, Stop, from_callable, from_scipy, solve

NUMPY = np.random.default_rng(0)
SOURCES = {
    "each point": lambda x: torch.randn_like(x[..., 0]),
    "each call": lambda x: torch.randn(()),
    "each row": lambda x: torch.randn(len(x), 1),
    "one sample for all": lambda x: torch.randn(16).sum() / 4,
    "partly shared": lambda x: 0.8 * torch.randn_like(x[..., 0]) + 0.6 * torch.randn(()),
    "partly NumPy's": lambda x: 0.8 * torch.randn_like(x[..., 0]) + 0.6 * NUMPY.normal(),
}


@pytest.mark.parametrize("params", [None, {"offset": torch.zeros(2)}])
@pytest.mark.parametrize("source", SOURCES)
def test_the_standard_error_is_right_if_a_call_s_points_share_their_noise(source, params):
    calls, noise = [], SOURCES[source]

    def cost(x, offset=0):
        calls.append(0)
        return x[..., 0] + offset + noise(x)

    result = solve(Problem(cost, [(2, 2)], params=params, noisy=True), runs=2, seed=0, stop=Stop(max_evaluations=400))
    assert result.standard_errors[:, 0].tolist() == pytest.approx([0.05] * 2, rel=0.15)
    assert result.fun.tolist() == pytest.approx([2, 2], abs=0.2)
    assert len(calls) < (40 if source == "each point" else 440)  # the runs still share their calls


def test_the_same_for_a_vectorized_black_box():
    problem = from_scipy(lambda x: x[0] + NUMPY.normal(), [(2, 2)], vectorized=True, noisy=True)
    assert float(solve(problem, stop=Stop(max_evaluations=400)).standard_errors) == pytest.approx(0.05, rel=0.2)


def test_workers_do_not_draw_the_same_numbers(tmp_path):
    held = np.random.default_rng(0), np.random.RandomState(0), random.Random(0), torch.Generator().manual_seed(0)

    def simulate(x):
        drawn = (
            held[0].random(),
            held[1].rand(),
            held[2].random(),
            float(torch.rand((), generator=held[3], dtype=float)),
        )
        with (tmp_path / "drawn").open("a") as file:
            print(*drawn, file=file)
        return sum(drawn)

    problem = from_callable(simulate, [(0, 1)], timeout=60, noisy=True)
    for _ in range(2):  # each solve starts a worker anew
        solve(problem, stop=Stop(max_evaluations=10))
    assert len(set((tmp_path / "drawn").read_text().split())) == 80
