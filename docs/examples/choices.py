"""The cheapest beam that carries a load: a real width with no upper bound, a count, a stock size and a material."""

import torch

import torchdec

PRICE = torch.tensor([1.0, 2.9], dtype=torch.float64)
STRENGTH = torch.tensor([1.0, 2.4], dtype=torch.float64)


def cost(x):
    width, layers, thickness, wood = x.unbind(-1)
    return PRICE[wood.long()] * width * layers * thickness + 4 * layers


def limits(x):
    width, layers, thickness, wood = x.unbind(-1)
    depth = layers * thickness
    return {"carries": 900 - STRENGTH[wood.long()] * width * depth**2, "stands": depth - 4 * width}


problem = torchdec.Problem(
    cost,
    bounds={
        "width": (0, None),
        "layers": torchdec.Integer(1, 12),
        "thickness": torchdec.Choice([1.8, 2.5, 3.2]),
        "wood": torchdec.Choice(["pine", "oak"]),
    },
    inequalities=limits,
    name="beam",
)

if __name__ == "__main__":
    result = torchdec.solve(problem, runs=4, seed=0)
    print(result.best.variables)
    print(*result.optima, sep="\n")
