"""Where a solve's effort goes: compiled tapes, a great sweep, several starts, and tables of costs under a sum.

    python tests/benchmarks/effort.py [tapes sweep starts tables] [--beside FOLDER]

FOLDER is a checkout of another release. Each case then runs in both by turns, in processes of their own.
"""

import argparse
import hashlib
import itertools
import math
import os
import resource
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import mean, median
from subprocess import PIPE, Popen

import numpy as np
import torch

import torchdec

ROOT, TURNS = Path(__file__).parents[2], 25
# A KUKA LBR iiwa 7: its links' twists in quarter turns, their offsets, and its joints' limits.
TWISTS, OFFSETS = (-1, 1, 1, -1, -1, 1, 0), (0.34, 0, 0.4, 0, 0.4, 0, 0.126)
LIMITS = torch.tensor([170, 120, 170, 120, 170, 120, 175], dtype=torch.float64).deg2rad()
OBSTACLES, RADIUS = torch.tensor([[0.35, 0.1, 0.6], [-0.2, -0.35, 0.7]], dtype=torch.float64), 0.2


def timed(*arguments, **options):
    began = time.perf_counter()
    return torchdec.solve(*arguments, **options), time.perf_counter() - began


def time_de():
    """For each line "PROBLEM RUNS" of stdin. The seed is above every run's number, so all releases draw alike."""
    stop = torchdec.Stop(max_generations=1000, stall_generations=0)
    for name, runs in map(str.split, sys.stdin):
        result, seconds = timed(torchdec.load_problem(name), "dec-pfp", runs=int(runs), seed=1000, stop=stop)
        print(seconds, hashlib.sha256(result.x.numpy().tobytes()).hexdigest()[:8], flush=True)


def tapes(checkouts):
    """A solve is too short to outlast the machine's drift, so the releases take turns at each."""
    with ExitStack() as stack:
        workers = [stack.enter_context(started(each, "time_de", stdin=PIPE, stdout=PIPE)) for each in checkouts]

        def ask(worker, line):
            print(line, file=worker.stdin, flush=True)
            seconds, digest = worker.stdout.readline().split()
            time.sleep(0.02)  # until its threads have stopped spinning
            return float(seconds), digest

        for name, runs in itertools.product(("thesis/20", "thesis/21", "thesis/10"), (1, 100)):
            turns = [[ask(worker, f"{name} {runs}") for worker in workers] for _ in range(TURNS)]
            line = f"{name}, {runs:3} runs: {median(turn[-1][0] for turn in turns):.4f} s"
            if len(workers) > 1:
                ratios = [theirs[0] / ours[0] for theirs, ours in turns]
                line += f", {median(ratios):.2f} times as fast ({ratios[0]:.2f} at first)"
                line += ", the same x" if len({digest for turn in turns for _, digest in turn}) == 1 else ", ANOTHER x"
            print(line, flush=True)


def swept(count):
    """The seconds that it takes."""
    problem = torchdec.Problem(
        lambda x, p: (x - p).square().sum(-1) + (x[..., 0] * x[..., 1]) ** 2,
        [(-2, 2)] * 4,
        inequalities=lambda x: x.square().sum(-1) - 1,
        params={"p": torch.randn(count, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))},
    )
    result, seconds = timed(problem, "sqp", compile=True, seed=0)
    assert set(result.status) == {"converged"}
    return seconds


def sweep():
    def peak():
        return f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"

    swept(10)
    before = [swept(100_000) for _ in range(5)]
    print(f"100,000 instances: {mean(before):.2f} s, {peak()}")
    if hasattr(torchdec.SQP, "starts"):  # an older release would need 18 GB
        seconds, after = swept(1_000_000), [swept(100_000) for _ in range(5)]
        print(f"1,000,000 instances: {seconds:.1f} s, {seconds / mean(before + after):.1f} times as long, {peak()}")


def joints(angles):
    """The places (..., 3, 3) of the elbow, the wrist and the hand."""
    axes, place, places = torch.eye(3, dtype=angles.dtype).unbind(), 0, []
    for angle, twist, offset in zip(angles[..., None].unbind(-2), TWISTS, OFFSETS, strict=True):
        x, y, z = axes
        x, y, place = angle.cos() * x + angle.sin() * y, angle.cos() * y - angle.sin() * x, place + offset * z
        axes = (x, twist * z, -twist * y) if twist else (x, y, z)
        places.append(place)
    return torch.stack(places[2::2], -2)


def clearances(angles):
    return RADIUS - torch.linalg.norm(joints(angles)[..., None, :] - OBSTACLES, dim=-1)


def arm(count):
    """The least turning of the joints that brings the hand to each of so many targets."""
    draws = torch.rand(16_000, 7, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    poses = (2 * draws - 1) * LIMITS
    return torchdec.Problem(
        lambda angles: angles.square().sum(-1),
        torch.stack([-LIMITS, LIMITS], 1),
        inequalities=clearances,
        equalities=lambda angles, target: joints(angles)[..., -1, :] - target,
        params={"target": joints(poses[(clearances(poses) < 0).flatten(1).all(1)][:count])[:, -1]},
    )


def starts():
    methods = {"auto": "auto", "sqp": "sqp"}
    methods |= {f"{k} starts": torchdec.SQP(starts=k) for k in (4, 8) if hasattr(torchdec.SQP, "starts")}
    for name, method in methods.items():
        torchdec.solve(arm(2), method, compile=True, seed=0)
        result, seconds = timed(arm(100), method, compile=True, seed=0)
        if name == "auto":
            best = result.fun
        near = (result.fun.where(result.feasible, math.inf) <= 1.01 * best).sum()
        print(f"{name}: {seconds:.2f} s for 100 targets, {result.feasible.sum()} feasible, {near} within 1% of auto")
    result, seconds = timed(arm(2000), method, compile=True, seed=0)
    print(f"{name}: {seconds:.2f} s for 2,000 targets, {result.feasible.sum()} feasible")


def tables():
    rises = torch.from_numpy(np.random.default_rng(4).uniform(4, 16, (8, 10)).round(1))
    problem = torchdec.Problem(
        lambda x: ((x[..., None] / 10 - torch.arange(10)).clamp(0, 1) * rises).sum((-1, -2)),
        [(0, 100)] * 8,
        equalities=lambda x: x.sum(-1) - 435,
    )
    result, seconds = timed(problem, runs=100, seed=9003)
    print(f"tables: {((result.fun - 430.15).abs() < 0.01).sum()} of 100 runs within 0.01 of 430.15, in {seconds:.1f} s")


JOBS = {each.__name__: each for each in (time_de, sweep, starts, tables)}


@contextmanager
def started(checkout, job, **pipes):
    with tempfile.TemporaryDirectory() as folder:
        for name, source in {"torchdec": "torchdec", "torchdec_problems": "problems"}.items():
            Path(folder, name).symlink_to(checkout.resolve() / source)
        command, environment = [sys.executable, __file__, "--job", job], os.environ | {"PYTHONPATH": folder}
        with Popen(command, env=environment, text=True, **pipes) as process:
            yield process


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["tapes", "sweep", "starts", "tables"])
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--job", choices=JOBS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    checkouts = [*filter(None, [options.beside]), ROOT]
    if options.job:
        JOBS[options.job]()
        return
    for case in options.cases:
        if case == "tapes":
            tapes(checkouts)
            continue
        for checkout in checkouts:
            print(f"-- {checkout}", flush=True)
            with started(checkout, case) as process:
                process.wait()


if __name__ == "__main__":
    main()
