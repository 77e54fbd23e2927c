"""A hollow cantilever: the least mass for each limit on its deflection, and the curve of one against the other."""

import torch

import torchdec

LOAD, LENGTH = 5000, 2  # N, m
DENSITY, STIFFNESS, STRENGTH = torch.tensor([[7850, 2700], [210e9, 70e9], [235e6, 110e6]], dtype=torch.float64)


def section(x):
    width, depth, wall, metal = x.unbind(-1)
    hole_width, hole_depth = width - 2 * wall, depth - 2 * wall
    return width * depth - hole_width * hole_depth, (width * depth**3 - hole_width * hole_depth**3) / 12, metal.long()


def mass(x):
    area, _, metal = section(x)
    return DENSITY[metal] * area * LENGTH


def deflection(x):  # in mm
    _, inertia, metal = section(x)
    return 1000 * LOAD * LENGTH**3 / (3 * STIFFNESS[metal] * inertia)


def safety(x):
    _, inertia, metal = section(x)
    return {
        "stress": LOAD * LENGTH * x[..., 1] / (2 * inertia * STRENGTH[metal]) - 1,
        "slender": x[..., 1] - 3 * x[..., 0],
    }


bounds = {
    "width": (0.03, 0.15),
    "depth": (0.05, 0.25),
    "wall": torchdec.Choice([0.003, 0.004, 0.006, 0.01]),
    "metal": torchdec.Choice(["steel", "aluminium"]),
}
problem = torchdec.Problem(mass, bounds, inequalities=safety, name="beam")
cases = torchdec.Problem(
    mass, bounds, inequalities=[safety, lambda x, limit: {"sag": deflection(x) - limit}], name="cases"
)

if __name__ == "__main__":
    print(torchdec.trade_off(problem, deflection, points=20, seed=0, compile=True))
