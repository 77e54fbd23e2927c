"""`auto` beside the winners of 2025 and 2026 on CEC 2017 at n = 30, by the median run.

    python tests/benchmarks/cec2017.py FOLDER [--runs 11] [--seed 9001] [--only 4 6]

FOLDER has the organisers' files in data/, and the final runs of RDEx and RDE26 in rdex.csv and rde26.csv. The problems
are first held against its values.json, which has f, g and h at n = 10.
"""

import argparse
import csv
import json
import os
from collections import Counter, defaultdict
from pathlib import Path
from statistics import median

import numpy as np

import torchdec
from torchdec.reports.cec2017 import mean_violations

RIVALS = {"RDEx": "rdex.csv", "RDE26": "rde26.csv"}


def check_values(folder):
    for name, points in json.loads((folder / "values.json").read_text()).items():
        for point in points:
            values = torchdec.load_problem(f"cec2017-n10/{name}").evaluate(point["x"])
            ours, theirs = (
                [values.fun, *values.inequalities, *values.equalities],
                [point["f"], *point["g"], *point["h"]],
            )
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9, err_msg=name)


def verdict(ours, theirs):
    """Each is a violation and an f."""
    if (ours[0] == 0) != (theirs[0] == 0):
        return "win" if ours[0] == 0 else "loss"
    own, other = (ours[0], theirs[0]) if theirs[0] else (ours[1], theirs[1])
    return "tie" if abs(own - other) <= 1e-3 * max(0.01, abs(other)) else "win" if own < other else "loss"


def middle(runs):
    """Of pairs of a violation and an f."""
    return sorted(runs)[len(runs) // 2]


def middles_in(path):
    """By problem."""
    runs = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        runs[row["problem"]].append((float(row["violation"]), float(row["f"])))
    return {name: middle(each) for name, each in runs.items()}


def shown(run):
    return f"{run[1]:12.6g} ({run[0]:8.3g})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=11)
    parser.add_argument("--seed", type=int, default=9001)
    parser.add_argument("--only", type=int, nargs="+", default=range(1, 29))
    options = parser.parse_args()
    os.environ["TORCHDEC_CEC2017"] = str(options.folder)
    check_values(options.folder)
    rivals = {rival: middles_in(options.folder / file) for rival, file in RIVALS.items()}
    verdicts, seconds = {rival: Counter() for rival in rivals}, []
    print("f (violation) of auto,", ", ".join(rivals))
    for name in (f"c{number:02}" for number in options.only):
        stop = torchdec.Stop(max_evaluations=600_000)
        result = torchdec.solve(
            torchdec.load_problem(f"cec2017/{name}"), runs=options.runs, seed=options.seed, stop=stop
        )
        ours, entries = middle(list(zip(mean_violations(result).tolist(), result.fun.tolist(), strict=True))), []
        for rival, theirs in rivals.items():
            verdicts[rival][verdict(ours, theirs[name])] += 1
            entries.append(f"{shown(theirs[name])} {verdict(ours, theirs[name]):4}")
        seconds.append(result.seconds / options.runs)
        shares = f"{int(result.feasible.sum())} feasible, {result.status.count('converged')} converged"
        print(name, shown(ours), *entries, f"{seconds[-1]:5.2f} s a run, {shares}", flush=True)
    for rival, counts in verdicts.items():
        print(f"against {rival}: {counts['win']} wins, {counts['tie']} ties, {counts['loss']} losses")
    print(f"a median of {median(seconds):.2f} s a run")


if __name__ == "__main__":
    main()
