"""The long comparison of the CUDA back end with the CPU's, bit for bit. It exits with 1 if any solve differs.

    python tests/benchmarks/cuda_bits.py [--compiled] [--cases 1000] [--seed 0]

It solves the thesis's 45 problems by its eight variants of DE, to the thesis's stopping rule, and then random tapes
with random settings. `--compiled` has each problem compiled and not interpreted, which takes a few seconds a solve.
Without a GPU it uses the emulation. On a real one, problems with functions that it rounds otherwise may differ.
"""

import argparse
import sys
from pathlib import Path

from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from torchdec import DEC, load_problem

sys.path.append(str(Path(__file__).parents[1] / "support"))
from cuda_cases import METHODS, STOPS, VARIANTS, assert_same_on_cuda, random_problem
from emulated_cuda import any_cuda


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compiled", action="store_true")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    outcomes = []

    def compare(label, problem, method, **arguments):
        try:
            assert_same_on_cuda(problem, method, options.compiled, **arguments)
            outcomes.append(True)
        except (AssertionError, Warning) as difference:
            print(f"{label} by {method}: {difference}", flush=True)
            outcomes.append(False)

    @seed(options.seed)
    @settings(max_examples=options.cases, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(METHODS, STOPS, st.integers(0, 2**40), st.sampled_from(["float64", "float32"]))
    def compare_at_random(method, stop, case, dtype):
        problem = random_problem(case, isinstance(method, DEC))
        compare(f"case {case} in {dtype} to {stop}", problem, method, seed=case, stop=stop, dtype=dtype)

    with any_cuda():
        for name in (f"thesis/{number}" for number in range(1, 46)):
            for method in VARIANTS:
                compare(name, load_problem(name), method, runs=options.runs, seed=options.seed)
        print(f"the thesis: {sum(outcomes)} of {len(outcomes)} have the same bits", flush=True)
        compare_at_random()
    print(f"with the random cases: {sum(outcomes)} of {len(outcomes)}")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
