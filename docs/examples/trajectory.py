"""A mass is moved from rest to rest with the least effort, in 334 steps: 1,000 variables and 668 equalities."""

import sys

import torch
from torch.nn.functional import pad

import torchdec

STEPS, DISTANCE = 334, 0.1


def states(x):
    position, speed, force = x.split([STEPS - 1, STEPS - 1, STEPS], -1)
    return pad(pad(position, (1, 0)), (0, 1), value=DISTANCE), pad(speed, (1, 1)), force


def effort(x):
    return states(x)[2].square().sum(-1) / STEPS


def dynamics(x):
    position, speed, force = states(x)
    return [position.diff() - (speed[..., 1:] + speed[..., :-1]) / (2 * STEPS), speed.diff() - force / STEPS]


problem = torchdec.Problem(effort, [(-2, 2)] * (2 * STEPS - 2) + [(-5, 5)] * STEPS, equalities=dynamics)

if __name__ == "__main__":
    best = torchdec.solve(problem, compile=True, seed=0).best
    print(f"effort {best.fun:.6f}, {best.status}")
    if sys.argv[-1].endswith(".svg"):
        from matplotlib.figure import Figure

        figure = Figure((7, 2), layout="constrained")
        for axes, name, values in zip(
            figure.subplots(1, 3), ("position", "speed", "force"), states(best.x), strict=True
        ):
            axes.plot(torch.linspace(0, 1, len(values)), values)
            axes.set(title=name, xlabel="time")
        figure.savefig(sys.argv[-1])
