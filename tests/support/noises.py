"""Awkward kinds of noise, each from a mean and a NumPy generator to one value."""

import math


def _raising(mean, rng):
    if rng.random() < 0.3:
        raise RuntimeError("the mesh failed")
    return mean + 0.05 * rng.normal()


NOISES = {
    "normal": lambda mean, rng: mean + 0.05 * rng.normal(),
    "zero or one": lambda mean, rng: float(rng.random() < 0.3 + 0.1 * mean),
    "shocks": lambda mean, rng: mean + 1e3 * rng.choice([-1, 0, 1], p=[0.03, 0.94, 0.03]),
    "proportional": lambda mean, rng: mean * rng.lognormal(0, 2),
    "failures": lambda mean, rng: math.nan if rng.random() < 0.5 else mean + 0.05 * rng.normal(),
    "errors": _raising,
}
