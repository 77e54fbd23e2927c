"""A simulation that takes one NumPy point: called by torchdec, and then by a loop of one's own."""

import numpy as np

import torchdec


def simulate(x):
    plates, thickness = x
    return plates * (thickness + 0.3), {"stiffness": 10 - plates * thickness**2}


if __name__ == "__main__":
    bounds, integrality, stop = [(1, 8), (0.1, 1.5)], [True, False], torchdec.Stop(max_evaluations=500)
    problem = torchdec.from_callable(simulate, bounds, integrality=integrality, workers=2)
    print(torchdec.solve(problem, seed=0, stop=stop).best)

    solver = torchdec.Solver(torchdec.Problem(None, bounds, integrality=integrality), seed=0, stop=stop)
    while not solver.done:
        x = solver.ask().numpy()  # (runs, points, n)
        cost, limits = simulate(np.moveaxis(x, -1, 0))
        solver.tell(cost, limits)
    print(solver.result().best)
