"""Time and memory as runs, variables, instances, generations and workers grow. Each case has a process of its own.

python tests/benchmarks/scale.py [runs variables sweep generations workers]
"""

import resource
import subprocess
import sys
import time

import torch

import torchdec


def bowl(size):
    return torchdec.Problem(lambda x: (x**2).sum(-1), [(-5, 5)] * size, inequalities=lambda x: 1 - x.sum(-1))


def fixed(count):
    return torchdec.Stop(max_generations=count, stall_generations=0)


def runs(count, method):
    torchdec.solve(bowl(10), method, runs=count, seed=0, stop=fixed(20), compile=False)


def variables(size, method):
    torchdec.solve(bowl(size), method, runs=10, seed=0, stop=fixed(20), compile=False)


def generations(count, method):
    torchdec.solve(bowl(2), method, runs=100, seed=0, stop=fixed(count), compile=False)


def sweep(count, method):
    """The point of the unit disc that is nearest to each target."""
    target = 3 * torch.rand(count, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) - 1.5
    problem = torchdec.Problem(
        lambda x, target: ((x - target) ** 2).sum(-1),
        [(-2, 2)] * 2,
        inequalities=lambda x: (x**2).sum(-1) - 1,
        params={"target": target},
    )
    error = torchdec.solve(problem, method, seed=0).x - target / target.norm(dim=-1, keepdim=True).clamp_min(1)
    return f"largest error in x {error.abs().max():.1e}"


def workers(count, method):
    def simulate(x):
        began = time.process_time()
        while time.process_time() - began < 0.02:
            pass
        return (x**2).sum(), 1 - x.sum()

    problem = torchdec.from_callable(simulate, [(-5, 5)] * 4, workers=count)
    return f"f = {torchdec.solve(problem, method, seed=0, stop=torchdec.Stop(max_evaluations=707)).best.fun!r}"


CASES = {
    runs: (["dec-pfp", "psfdec-pfp", "ga-pfp"], [100, 1000, 10_000]),
    variables: (["dec-pfp", "auto"], [10, 100, 1000]),
    sweep: (["auto", "dec-pfp"], [1000, 10_000]),
    generations: (["dec-pfp"], [500, 5000]),
    workers: (["dec-pfp", "auto"], [1, 2]),
}


def measure(case, size, method):
    torchdec.solve(bowl(2), method, stop=fixed(2))
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    note = case(size, method) or ""
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = f"{peak / 1024:6.0f} MB at peak, {(peak - before) / 1024:6.0f} added"
    print(f"{case.__name__:12} {size:6} {method:11} {seconds:7.2f} s {memory}  {note}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        measure(globals()[sys.argv[2]], int(sys.argv[3]), sys.argv[4])
    else:
        for case in [globals()[name] for name in sys.argv[1:]] or CASES:
            methods, sizes = CASES[case]
            for method in methods:
                for size in sizes:
                    subprocess.run([sys.executable, __file__, "--case", case.__name__, str(size), method], check=True)
