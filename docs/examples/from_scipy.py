"""The arguments of SciPy's differential_evolution, unchanged."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, rosen

import torchdec

problem = torchdec.from_scipy(rosen, Bounds([0, 0], [2, 2]), LinearConstraint([[1, 1]], -np.inf, 1.9))

if __name__ == "__main__":
    print(torchdec.solve(problem, seed=0).best)
