"""The can again, for many volumes and shelves at once."""

from math import pi

import torch

import torchdec


def surface(x):
    radius, height = x.unbind(-1)
    return 2 * pi * radius * (radius + height)


def limits(x, volume, shelf):
    radius, height = x.unbind(-1)
    return {"holds": volume - pi * radius**2 * height, "fits": height - shelf}


problem = torchdec.Problem(surface, [(1, 20), (1, 30)], inequalities=limits, name="cans")

if __name__ == "__main__":
    volume = torch.linspace(100, 2000, 200, dtype=torch.float64)
    result = torchdec.solve(problem.with_params({"volume": volume, "shelf": torch.full_like(volume, 10)}), seed=0)
    exact_height = (2 * (volume / (2 * pi)) ** (1 / 3)).clamp_max(10)
    print(f"largest error in height: {(result.x[:, 1] - exact_height).abs().max():.4f}")
