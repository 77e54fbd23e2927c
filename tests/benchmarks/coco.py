"""`auto` on COCO's bbob-constrained suite, as black boxes: how many reach the final target, 1e-8 above the optimum.

python tests/benchmarks/coco.py [--dimensions 3 10] [--instance 1]
"""

import argparse

import cocoex

import torchdec

CALLS_PER_VARIABLE = 10_000


def reaches_target(function, seed):
    problem = torchdec.from_callable(
        lambda x: (function(x), function.constraint(x)),
        list(zip(function.lower_bounds, function.upper_bounds, strict=True)),
    )
    stop = torchdec.Stop(max_evaluations=CALLS_PER_VARIABLE * function.dimension)
    result = torchdec.solve(problem, seed=seed, stop=stop, callback=lambda solver: function.final_target_hit)
    return function.final_target_hit, result.best


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[5])
    parser.add_argument("--instance", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for size in options.dimensions:
        suite, reached = cocoex.Suite("bbob-constrained", f"instances: {options.instance}", f"dimensions: {size}"), 0
        for function in suite:
            is_hit, best = reaches_target(function, options.seed)
            reached += is_hit
            if not is_hit:
                print(
                    f"missed {function.id}: f = {best.fun!r}, {best.status}, {best.evaluations:,} evaluations",
                    flush=True,
                )
        print(f"n = {size}: {reached} of {len(suite)}")


if __name__ == "__main__":
    main()
