"""Noisy problems whose means are known. Each function takes NumPy points (..., n), and gives f and a list of g."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import NonlinearConstraint, differential_evolution
from scipy.special import expit, ndtr
from scipy.stats import poisson

import torchdec
from torchdec import Integer


class TorchNumbers:
    """A NumPy generator's methods with torch's random numbers, so that a solve may give many points to one call."""

    def standard_normal(self, shape):
        return torch.randn(shape, dtype=torch.float64).numpy()

    def random(self, shape):
        return torch.rand(shape, dtype=torch.float64).numpy()

    def poisson(self, means, shape):
        return torch.poisson(torch.tensor(means, dtype=torch.float64).expand(shape)).numpy()

    def binomial(self, trials, chances):
        return (self.random((trials, *chances.shape)) < chances).sum(0)


class NoisyCase(NamedTuple):
    """`draw(x, rng)` is one call, and `truth(x)` its mean. `best` is the least true f, which `least_f` finds."""

    kind: str
    bounds: list
    draw: Callable
    truth: Callable
    budget: int
    best: float

    def problem(self):
        """All points in one call, which is quick. The search is the same as for a black box."""

        def objective(x):
            f, latest[:] = self.draw(x.numpy(), TorchNumbers())
            return torch.from_numpy(np.array(f, float))

        def inequalities(x):
            return [torch.from_numpy(np.array(each, float)) for each in latest]

        latest = []
        has_constraints = len(self.truth(np.array([ends(each)[0] for each in self.bounds], float))[1]) > 0
        return torchdec.Problem(
            objective, self.bounds, inequalities=inequalities if has_constraints else None, noisy=True
        )

    def judged(self, x):
        """The true f (runs,) of answers x (runs, n), and whether each is truly feasible."""
        f, g = self.truth(np.asarray(x, float))
        return f, np.all([each <= 0 for each in g], 0) & np.ones(len(f), bool)

    def least_f(self):
        lower, upper = np.array([ends(each) for each in self.bounds], float).T
        is_whole = [isinstance(each, Integer) for each in self.bounds]
        if all(is_whole) and np.prod(upper - lower + 1) < 1e6:
            f, is_feasible = self.judged(list(itertools.product(*map(np.arange, lower, upper + 1))))
            return f[is_feasible].min()
        limits = NonlinearConstraint(lambda x: np.array([*self.truth(x.T)[1], 0 * x[0]]), -np.inf, 0)
        options = {"tol": 1e-9, "polish": False, "vectorized": True, "updating": "deferred", "maxiter": 3000}
        bounds = list(zip(lower, upper, strict=True))
        return min(
            differential_evolution(
                lambda x: self.truth(x.T)[0], bounds, constraints=limits, integrality=is_whole, rng=seed, **options
            ).fun
            for seed in range(3)
        )


def ends(bound):
    return (bound.lower, bound.upper) if isinstance(bound, Integer) else bound


def additive(truth, f_sigma, *g_sigmas):
    def draw(x, rng):
        f, g = truth(x)
        noisy = [
            value + sigma * rng.standard_normal(f.shape)
            for value, sigma in zip([f, *g], [f_sigma, *g_sigmas], strict=True)
        ]
        return noisy[0], noisy[1:]

    return draw, truth


def proportional(truth, share):
    """Of f, and of each load, where g is a load over its limit less 1."""

    def draw(x, rng):
        f, g = truth(x)
        factors = 1 + share * rng.standard_normal((1 + len(g), *f.shape))
        return f * factors[0], [(1 + each) * factor - 1 for each, factor in zip(g, factors[1:], strict=True)]

    return draw, truth


def bowl(x):
    return (x[..., 0] - 1) ** 2 + 2 * (x[..., 1] - 2) ** 2, [x.sum(-1) - 2]


def ball(x):
    weights = np.arange(1, 1 + x.shape[-1])
    return (weights * (x - 1) ** 2).sum(-1), [(x**2).sum(-1) - x.shape[-1] / 4]


def camel(x):
    a, b = x[..., 0], x[..., 1]
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2, []


def rastrigin(x):
    return ((x - 0.7) ** 2 + 3 - 3 * np.cos(2 * np.pi * (x - 0.7))).sum(-1), []


def rosenbrock(x):
    return 1 + (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1), []


def cantilever(x):
    return 0.0624 * x.sum(-1), [(np.array([61, 37, 19, 7, 1]) / x**3).sum(-1) - 1]


def vessel(x):
    """Its plates come in sixteenths of an inch."""
    shell, head, radius, length = 0.0625 * x[..., 0], 0.0625 * x[..., 1], x[..., 2], x[..., 3]
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius / shell - 1, 0.00954 * radius / head - 1, 1 - volume / 1_296_000]


@functools.cache
def _inventory_means(reorder, quantity):
    """By renewal theory, for daily demand Poisson(10), an order cost of 64, and 1 or 9 for a unit held or short."""
    demand = np.arange(200)
    chances, visits = poisson.pmf(demand, 10), np.zeros(quantity)
    visits[0] = 1 / (1 - chances[0])
    for used in range(1, quantity):
        visits[used] = visits[0] * (chances[1 : used + 1] * visits[used - 1 :: -1][:used]).sum()
    stock = reorder + quantity - np.arange(quantity)
    costs = (np.maximum(stock[:, None] - demand, 9 * (demand - stock[:, None])) * chances).sum(1)
    return (64 + visits @ costs) / visits.sum(), visits @ poisson.sf(stock, 10) / visits.sum()


def inventory(x):
    means = np.array([_inventory_means(int(s), int(q)) for s, q in x.reshape(-1, 2)]).reshape(x.shape)
    return means[..., 0], [means[..., 1] - 0.02]


def inventory_days(x, rng, warm_up=100, days=300):
    reorder, full = x[..., 0], x.sum(-1)
    stock, cost, stockouts = full, 0, 0
    for day, demand in enumerate(rng.poisson(10, (warm_up + days, *full.shape))):
        if day == warm_up:
            cost = stockouts = 0
        orders = stock <= reorder
        stock = np.where(orders, full, stock) - demand
        cost, stockouts = cost + 64 * orders + np.maximum(stock, -9 * stock), stockouts + (stock < 0)
    return cost / days, [stockouts / days - 0.02]


_DEMANDS, _PRICES = np.array([8, 15, 20, 30]), np.array([9.0, 6, 4, 3])
_SOLD = poisson.sf(np.arange(-1, 60)[:, None], _DEMANDS).cumsum(0) - 1


def newsvendor(x):
    return (2 * x - _PRICES * _SOLD[x.astype(int), np.arange(4)]).sum(-1), [x.sum(-1) - 55]


def newsvendor_day(x, rng):
    return (2 * x - _PRICES * np.minimum(x, rng.poisson(_DEMANDS, x.shape))).sum(-1), [x.sum(-1) - 55]


def reliability(x):
    return x[..., 0] ** 2 + 2 * x[..., 1] + x[..., 2] ** 2, [ndtr(3 - np.sqrt(x).sum(-1) * 1.4) - 0.03]


def reliability_trial(x, rng):
    f, (g,) = reliability(x)
    return f + 0.2 * rng.standard_normal(f.shape), [(rng.random(f.shape) < g + 0.03) - 0.03]


def _outage_parts(x):
    return 2 * x[..., 0] + (x[..., 1] - 2) ** 2, 0.3 * expit(2 - x[..., 0] - 0.5 * x[..., 1])


def outage(x):
    cost, chance = _outage_parts(x)
    return cost + 100 * chance, []


def outage_year(x, rng):
    cost, chance = _outage_parts(x)
    return cost + 100 * (rng.random(cost.shape) < chance) + 0.3 * rng.standard_normal(cost.shape), []


def spares(x):
    return x @ np.array([3.0, 2, 5]), [1 - (1 - np.array([0.3, 0.4, 0.2]) ** x).prod(-1) - 0.02]


def spares_missions(x, rng, missions=20):
    f, (g,) = spares(x)
    return f, [rng.binomial(missions, g + 0.02) / missions - 0.02]


NOISY_CASES = {
    "bowl": NoisyCase("additive", [(-3, 4)] * 2, *additive(bowl, 0.5, 0.5), 1000, 2 / 3),
    "ball": NoisyCase("additive", [(-2, 2)] * 10, *additive(ball, 2.0, 1.0), 15_000, 11.633431),
    "camel": NoisyCase("additive", [(-3, 3), (-2, 2)], *additive(camel, 0.3), 300, -1.0316285),
    "rastrigin": NoisyCase("additive", [(-4, 4)] * 3, *additive(rastrigin, 0.5), 20_000, 0),
    "rosenbrock": NoisyCase("proportional", [(-2, 2)] * 4, *proportional(rosenbrock, 0.1), 10_000, 1),
    "cantilever": NoisyCase("proportional", [(1, 20)] * 5, *proportional(cantilever, 0.05), 2000, 1.3399564),
    "vessel": NoisyCase(
        "proportional", [Integer(1, 99)] * 2 + [(10, 200)] * 2, *proportional(vessel, 0.03), 5000, 6059.7143
    ),
    "inventory": NoisyCase("simulated", [Integer(0, 40), Integer(5, 100)], inventory_days, inventory, 3000, 37.070914),
    "newsvendor": NoisyCase("simulated", [Integer(0, 50)] * 4, newsvendor_day, newsvendor, 3000, -143.88361),
    "reliability": NoisyCase("rare events", [(0.1, 5)] * 3, reliability_trial, reliability, 20_000, 6.2358132),
    "outage": NoisyCase("rare events", [(0, 8)] * 2, outage_year, outage, 10_000, 9.0227254),
    "spares": NoisyCase("rare events", [Integer(1, 10)] * 3, spares_missions, spares, 4000, 41),
}
