"""A noisy problem's checkpoint or study is refused for a change, and never for its noise."""

import numpy as np
import pytest
import torch
from kit import sphere
from noises import NOISES

from torchdec import DEC, Problem, Stop, StorageError, from_callable, run_study, solve
from torchdec.problem.recheck import find_change

BOX = [(-1, 1)] * 2
OPTIONS = {"runs": 2, "seed": 0, "stop": Stop(max_evaluations=100)}
pytestmark = pytest.mark.filterwarnings("ignore:skipping points")


def with_checkpoint(problem):
    return solve(problem, DEC(population=10), checkpoint="stored", **OPTIONS)


def in_study(problem):
    return run_study(problem, DEC(population=10), out="stored", **OPTIONS)


def seeded(shift):
    def simulate(x, seed, load):
        return x @ x + load + np.random.default_rng(seed).normal() + 1e-6 * shift

    return from_callable(simulate, BOX, params={"load": [0.0, 50.0]}, noisy=True)


def unseeded(shift, rng=np.random.default_rng(0)):  # noqa: B008
    return from_callable(lambda x: (x @ x, x[0] - 2 + 0.01 * rng.normal() + shift), BOX, noisy=True)


def in_torch(shift):
    return Problem(lambda x: sphere(x) + 0.01 * torch.randn(x.shape[:2], dtype=x.dtype) + shift, BOX, noisy=True)


@pytest.mark.parametrize("store", [with_checkpoint, in_study])
@pytest.mark.parametrize("make", [seeded, unseeded, in_torch])
def test_only_a_change_is_refused(store, make):
    store(make(0))
    before = torch.get_rng_state()
    store(make(0))
    assert torch.equal(torch.get_rng_state(), before)
    with pytest.raises(StorageError, match="more than their noise"):
        store(make(1))


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_awkward_noise_is_no_change(noise):
    rng = np.random.default_rng(0)
    problem = from_callable(lambda x: noise(x @ x, rng), BOX, noisy=True, on_error="skip")
    stored = solve(problem, DEC(population=10), **OPTIONS).stored_points()
    assert not any(find_change(problem, [stored], torch.device("cpu")) for _ in range(30))


def test_noise_that_a_whole_batch_shares_is_no_change():
    problem = Problem(lambda x: sphere(x) + torch.randn(()), BOX, noisy=True)
    for seed in range(10):
        stored = solve(problem, DEC(population=10), **OPTIONS | {"seed": seed}).stored_points()
        assert not find_change(problem, [stored], torch.device("cpu"))
