"""A can of least surface that holds a litre and fits a shelf."""

from math import pi

import torchdec


def surface(x):
    radius, height = x.unbind(-1)
    return 2 * pi * radius * (radius + height)


def limits(x):
    radius, height = x.unbind(-1)
    return {"volume": 1000 - pi * radius**2 * height, "shelf": height - 10}


problem = torchdec.Problem(surface, bounds={"radius": (1, 20), "height": (1, 30)}, inequalities=limits, name="can")

if __name__ == "__main__":
    print(torchdec.solve(problem, seed=0))
