"""`auto` on shifted 10-variable Rastrigin, Ackley and Schwefel functions under a constraint.

python tests/benchmarks/rugged.py [--runs 20] [--seed 0] [--until-best-known]
"""

import argparse
import sys
from pathlib import Path

import torchdec

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from hard_problems import RUGGED_PROBLEMS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--runs", type=int, default=20)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--until-best-known", action="store_true")
parser.add_argument("--problems", nargs="+", choices=RUGGED_PROBLEMS, default=list(RUGGED_PROBLEMS))
options = parser.parse_args()
for name in options.problems:
    settings = {"runs": options.runs, "seed": options.seed, "until_best_known": options.until_best_known}
    study = torchdec.run_study(RUGGED_PROBLEMS[name](), stop=torchdec.Stop(max_evaluations=200_000), **settings)
    summary = study[name, "auto"].summary()
    print(f"{name:24} {summary['success']:4.0f}% succeed, SP {summary['success_performance'] or 0:8.0f}", flush=True)
