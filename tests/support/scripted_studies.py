"""Studies whose runs evaluate given points, so that every figure of a report can be worked out by hand."""

from dataclasses import replace

from torchdec import External, Problem, Stop, run_study
from torchdec.study.plan import CellKey

FAR = (1000, -1, 0)  # feasible, and above every target


def line(name="p", best_known=0, **options):
    """A point is its own f, g and h, with one more variable that tells repeats apart."""
    limits = {"inequalities": lambda x: x[..., 1], "equalities": lambda x: x[..., 2]}
    return Problem(lambda x: x[..., 0], [(-1e6, 1e6)] * 4, **limits, name=name, best_known=best_known, **options)


def script(*runs):
    """Each run is its points by their numbers, in one batch. It ends with the last, and the others are its `"else"`."""
    seeds = []

    def follow(evaluate, bounds, seed):
        seeds.extend({seed} - set(seeds))
        points = runs[seeds.index(seed)]
        last = max(points.keys() - {"else"})
        evaluate([[*points.get(number, points.get("else", FAR)), number] for number in range(1, last + 1)])

    return External(follow, "script")


def scripted(problems, methods, runs, **options):
    study = run_study(problems, methods, runs=runs, **{"stop": Stop(max_evaluations=10**6)} | options)
    assert not study.failures
    return study


def without_milestones(study, *cell):
    """As an older format has stored it."""
    result = study[cell]
    older = replace(result, history=replace(result.history, milestones=None))
    return replace(study, results=study.results | {CellKey(*cell): older})
