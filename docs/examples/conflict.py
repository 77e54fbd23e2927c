"""A can that must hold a litre, fit on a shelf, and fit in a hand. No can does all three."""

from math import pi

import torchdec


def surface(x):
    radius, height = x.unbind(-1)
    return 2 * pi * radius * (radius + height)


def limits(x):
    radius, height = x.unbind(-1)
    return {"volume": 1000 - pi * radius**2 * height, "shelf": height - 10, "grip": radius - 4, "label": 5 - height}


problem = torchdec.Problem(surface, {"radius": (1, 20), "height": (1, 30)}, inequalities=limits, name="can")

if __name__ == "__main__":
    print(torchdec.conflicts(problem, seed=0))
