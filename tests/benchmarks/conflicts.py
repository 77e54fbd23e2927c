"""How long `conflicts` takes, and how often it is right where the answer is known.

Each CEC 2006 problem gets a cap on f, just above or just below its best known value. The first has no conflict. In the
second the cap conflicts with the problem's own constraints, and must give exactly the difference.
"""

import statistics
import sys
import time
import warnings
from pathlib import Path

import torch

import torchdec

sys.path.append(str(Path(__file__).parents[1] / "support"))
from conflict_cases import CUBE, four, light_truss, total

SEEDS, GAP = range(3), 1e-3
PROBLEMS = [f"cec2006/g{number:02}" for number in range(1, 25) if number != 20]  # which has no known feasible point


def timed(name, problem, **options):
    seconds, evaluations = [], []
    for seed in (0, *SEEDS):  # the first loads the kernels
        began = time.perf_counter()
        evaluations.append(torchdec.conflicts(problem, seed=seed, **options).evaluations)
        seconds.append(time.perf_counter() - began)
    print(f"{name}: {statistics.median(seconds[1:]):.1f} s, {statistics.median(evaluations[1:]):,} evaluations")


def capped(problem, cap):
    def part(name):
        return lambda x: {name: getattr(problem.evaluate(x), name)}

    inequalities = [part("inequalities")] * bool(problem.inequalities)
    return torchdec.Problem(
        lambda x: 0 * x[..., 0],
        problem.bounds,
        inequalities=[*inequalities, lambda x: {"cap": problem.objective(x) - cap}],
        equalities=problem.equalities and part("equalities"),
    )


def as_black_box(problem):
    def function(x):
        values = problem.evaluate(torch.from_numpy(x))
        return values.fun.item(), values.inequalities.numpy(), values.equalities.numpy()

    return torchdec.from_callable(function, problem.bounds)


def tally(name, verdict):
    verdicts = {each: [verdict(torchdec.load_problem(each), seed) for seed in SEEDS] for each in PROBLEMS}
    flat = [one for each in verdicts.values() for one in each]
    missed = {problem: each for problem, each in verdicts.items() if set(each) != {"right"}}
    print(f"{name}: {flat.count('right')} right of {len(flat)}; {missed}", flush=True)


def on_feasible(found):
    return "right" if found.feasible else "false conflict" if found else "undecided"


def with_loose_cap(problem, seed):
    cap = problem.best_known + GAP * abs(problem.best_known)
    return on_feasible(torchdec.conflicts(capped(problem, cap), seed=seed, compile=True))


def with_tight_cap(problem, seed):
    gap = GAP * abs(problem.best_known)
    found = torchdec.conflicts(capped(problem, problem.best_known - gap), seed=seed, compile=True)
    gives = max((group.relaxations.get("cap", 0) for group in found), default=0)
    return "right" if abs(gives / gap - 1) < 0.01 else f"{gives / gap:.3g} times the gap"


def with_few_calls(problem, seed):
    stop = torchdec.Stop(max_evaluations=60 * (problem.size + 2))
    return on_feasible(torchdec.conflicts(as_black_box(problem), seed=seed, stop=stop))


if __name__ == "__main__":
    warnings.simplefilter("ignore", torchdec.TorchdecWarning)
    timed("four limits", torchdec.Problem(total, CUBE, inequalities=four))
    black_box = torchdec.from_callable(lambda x: (x.sum(), four(x)), CUBE)
    timed("the same as a black box", black_box, stop=torchdec.Stop(max_evaluations=200))
    timed("truss", light_truss())
    tally("a cap that can be met", with_loose_cap)
    tally("a cap that cannot", with_tight_cap)
    tally("no cap, as a black box with 60 (n + 2) calls", with_few_calls)
