"""When to reorder, and how much: the least cost for a shop that runs out on at most 2% of its days."""

import numpy as np

import torchdec


def simulate(x, seed):
    reorder_at, quantity = x.tolist()
    stock, cost, stockouts = reorder_at + quantity, 0, 0
    for demand in np.random.default_rng(seed).poisson(10, 300).tolist():
        if stock <= reorder_at:
            stock, cost = reorder_at + quantity, cost + 64
        stock -= demand
        cost += max(stock, -9 * stock)
        stockouts += stock < 0
    return {"cost": cost / 300, "stockouts": stockouts / 300}


bounds = {"reorder_at": torchdec.Integer(0, 40), "quantity": torchdec.Integer(5, 100)}
problem = torchdec.from_callable(
    simulate, bounds, minimize="cost", require={"stockouts": (None, 0.02)}, noisy=True, name="shop"
)

if __name__ == "__main__":
    print(torchdec.solve(problem, seed=0, stop=torchdec.Stop(max_evaluations=3000)))
