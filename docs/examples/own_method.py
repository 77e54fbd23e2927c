"""A method of one's own, and SciPy's beside it."""

from dataclasses import dataclass

import torch
from scipy.optimize import NonlinearConstraint, differential_evolution

import torchdec


def pick(rows, places):
    """Members (runs, P) of rows (runs, N, n)."""
    return rows.gather(1, places.unsqueeze(-1).expand(-1, -1, rows.shape[-1]))


@dataclass(frozen=True)
class PBest(torchdec.Algorithm):
    """Current-to-pbest DE, in which a violation up to a falling epsilon counts as none."""

    population: int = 40
    crossover_rate: float = 0.9

    def ask(self, state, search):
        if not state:
            return search.sample(self.population)
        x, size = state["x"], self.population
        by_fun = state["fun"].argsort(stable=True)
        ranked = by_fun.gather(1, self.excess(state, state["violation"], search).gather(1, by_fun).argsort(stable=True))
        leader = pick(x, ranked.gather(1, search.randint(size // 5, size)))
        move = leader - x + pick(x, search.randint(size, size)) - pick(x, search.randint(size, size))
        mutant = x + (0.6 + 0.4 * search.rand(size, 1)) * move
        mutant = mutant.clamp((x + search.lower) / 2, (x + search.upper) / 2)
        return torch.where(search.rand(*x.shape[1:]) < self.crossover_rate, mutant, x)

    def tell(self, state, x, values, search):
        fun, violation = values.fun, values.violation
        if not state:
            return {"x": x, "fun": fun, "violation": violation, "epsilon": violation.median(1, keepdim=True).values}
        new, old = self.excess(state, violation, search), self.excess(state, state["violation"], search)
        wins = (new < old) | ((new == old) & (fun <= state["fun"]))
        kept = {"fun": fun.where(wins, state["fun"]), "violation": violation.where(wins, state["violation"])}
        return state | kept | {"x": x.where(wins.unsqueeze(-1), state["x"])}

    def excess(self, state, violation, search):
        return violation.where(violation > state["epsilon"] * (1 - search.progress) ** 60, 0)


def run_scipy(evaluate, bounds, seed):
    feasible = NonlinearConstraint(lambda x: evaluate(x).violation, -float("inf"), 0)
    differential_evolution(lambda x: evaluate(x).fun, bounds, constraints=feasible, seed=seed, tol=0, polish=False)


SCIPY = torchdec.External(run_scipy, "scipy-de")

if __name__ == "__main__":
    print(torchdec.solve(torchdec.load_problem("cec2006/g06"), PBest(), runs=25, seed=0, stop=torchdec.Stop(20_000)))
