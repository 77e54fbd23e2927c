"""Integers that must all differ."""

import math

import torch

from torchdec import Integer, Problem, Stop, solve


def ordering(objective, count):
    first, second = torch.triu_indices(count, count, 1)
    differ = lambda x: 1 - (x[..., first] - x[..., second]).abs()  # noqa: E731
    return Problem(objective, [Integer(0, count - 1)] * count, inequalities=differ)


def test_jobs_are_given_to_people_at_the_least_cost():
    job = torch.arange(12)
    problem = ordering(lambda person: ((7 * job + 13 * person + 5 * job * person) % 23 + 1).sum(-1), 12)
    assert (solve(problem, runs=5, seed=0, compile=True).fun == 39).sum() >= 3


def test_a_tour_of_points_on_a_circle_goes_round_it():
    place = torch.randperm(14, generator=torch.Generator().manual_seed(0)).double() * math.pi / 14

    def length(x):
        half_angles = place[x.long()]
        return 2 * (half_angles - half_angles.roll(1, -1)).sin().abs().sum(-1)

    result = solve(ordering(length, 14), runs=3, seed=0, stop=Stop(max_evaluations=60_000))
    assert result.feasible.all()
    assert result.fun.median() < 28 * math.sin(math.pi / 14) + 1e-9
