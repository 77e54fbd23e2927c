"""A network learns where to aim, through an optimum that keeps its answers inside a disc and outside a hole."""

import torch

import torchdec


def distance(x, aim):
    return ((x - aim) ** 2).sum(-1)


def ring(x):
    square = (x**2).sum(-1)
    return {"rim": square - 4, "hole": 1 - square}


problem = torchdec.Problem(distance, [(-3, 3)] * 2, inequalities=ring)

if __name__ == "__main__":
    torch.manual_seed(0)
    angles = 6 * torch.rand(64, 1)
    wanted = (1.5 + 0.5 * (2 * angles).sin()) * torch.cat([angles.cos(), angles.sin()], -1)
    net = torch.nn.Sequential(torch.nn.Linear(1, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2))
    optimiser, last, losses = torch.optim.Adam(net.parameters(), 0.03), None, []
    for _ in range(80):
        optimum = torchdec.argmin(problem.with_params({"aim": net(angles - 3)}), "sqp", x0=last, seed=0)
        loss = ((optimum.x - wanted) ** 2).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        last = optimum.result.x
        losses.append(loss.item())
    print(f"the loss went from {losses[0]:.2f} to {losses[-1]:.2f}")
