"""`auto` beside RDEx on CEC 2017 at n = 30, by the median run. It first holds the problems against reference values.

    python tests/benchmarks/cec2017.py FOLDER [--runs 11] [--seed 9001] [--only 4 6]

FOLDER has the organisers' files in data/, values.json with f, g and h at n = 10, and RDEx's final runs in rdex.csv.
"""

import argparse
import csv
import json
import os
from collections import Counter
from pathlib import Path
from statistics import median

import numpy as np

import torchdec
from torchdec.reports.cec2017 import mean_violations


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=11)
    parser.add_argument("--seed", type=int, default=9001)
    parser.add_argument("--only", type=int, nargs="+", default=range(1, 29))
    options = parser.parse_args()
    os.environ["TORCHDEC_CEC2017"] = str(options.folder)
    check_values(options.folder)
    rows, verdicts, seconds = (
        list(csv.DictReader((options.folder / "rdex.csv").read_text().splitlines())),
        Counter(),
        [],
    )
    for name in (f"c{number:02}" for number in options.only):
        stop = torchdec.Stop(max_evaluations=600_000)
        result = torchdec.solve(
            torchdec.load_problem(f"cec2017/{name}"), runs=options.runs, seed=options.seed, stop=stop
        )
        ours = sorted(zip(mean_violations(result).tolist(), result.fun.tolist(), strict=True))
        theirs = sorted((float(row["violation"]), float(row["f"])) for row in rows if row["problem"] == name)
        middles = ours[len(ours) // 2], theirs[len(theirs) // 2]
        verdicts[verdict(*middles)] += 1
        seconds.append(result.seconds / options.runs)
        shown = [f"{fun:12.6g} ({violation:8.3g})" for violation, fun in middles]
        shares = f"{int(result.feasible.sum())} feasible, {result.status.count('converged')} converged"
        print(name, *shown, f"{verdict(*middles):4} {seconds[-1]:5.2f} s a run, {shares}", flush=True)
    print(dict(verdicts), f"a median of {median(seconds):.2f} s a run")


if __name__ == "__main__":
    main()
