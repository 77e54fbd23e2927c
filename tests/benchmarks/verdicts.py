"""The long form of the test that no claim is false in any units; see tests/support/planted.py.

    python tests/benchmarks/verdicts.py [--problems 2000] [--first 10000] [--only "solve: sqp recorded"]

The slower ways of solving take a share of the problems. It exits with 1 if any claim is false.
"""

import argparse
import sys
import time
from pathlib import Path

import torch

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import planted

SHARES = {
    **{f"solve: {mode}": 1 if "sqp" in mode or mode == "auto recorded" else 0.1 for mode in planted.MODES},
    "argmin: sqp recorded": 1,
    **{f"argmin: {mode}": 0.1 for mode in ("sqp", "sqp float32", "auto recorded", "auto recorded float32")},
    "argmin: ipopt": 0.02,
    **{f"trade_off: {mode}": 0.05 for mode in ("sqp recorded", "sqp float32", "auto recorded")},
    **{f"valley: {mode}": 0.25 for mode in ("sqp recorded", "sqp by differences", "auto recorded")},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--first", type=int, default=10_000, help="the seed of the first problem")
    parser.add_argument("--only", nargs="+", choices=SHARES, default=list(SHARES))
    options, false = parser.parse_args(), 0
    torch.set_num_threads(1)
    for name in options.only:
        kind, mode = name.split(": ")
        seeds, began = range(options.first, options.first + int(SHARES[name] * options.problems)), time.perf_counter()
        outcomes = {seed: getattr(planted, f"try_{kind}")(seed, mode) for seed in seeds}
        claims = {seed: each for seed, (_, each) in outcomes.items() if each}
        solved, seconds = sum(is_solved for is_solved, _ in outcomes.values()), time.perf_counter() - began
        print(f"{name:34} {solved:5} of {len(seeds):5} solved, {len(claims)} false, {seconds:.0f} s", flush=True)
        for seed, each in claims.items():
            print(f"    seed {seed}: {'; '.join(each)}", flush=True)
        false += len(claims)
    return int(false > 0)


if __name__ == "__main__":
    sys.exit(main())
