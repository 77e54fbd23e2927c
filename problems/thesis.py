"""The 45 problems of Kajee-Bagdadi (2007), as suites."""

from torchdec import Benchmark, Suite

from .definition import Definition, benchmark
from .published import literature, published, read_table
from .thesis_a import A
from .thesis_b import B

_PRINTED_BEST = {int(row["problem"]): float(row["best_known"]) for row in read_table("thesis_problems.csv")}


def _benchmarks(definitions: dict[int, Definition], group: str) -> list[Benchmark]:
    return [
        benchmark(
            f"thesis/{number}",
            definitions[number],
            own_tolerance=0.001 if number == 9 else 0.01,
            group=group,
            same_as="thesis/19" if number == 25 else None,
            # This rule gives every SR of Tables 7.34 and 7.41. Problems 26 and 39 sit exactly on the limit.
            solved_at=_PRINTED_BEST[number] + 0.005 + 1e-9,
        )
        for number in sorted(definitions)
    ]


def _suite(description: str, benchmarks: list[Benchmark]) -> Suite:
    return Suite(description=description, benchmarks=benchmarks, published=published, literature=literature())


SET_A = _suite("problems 1 to 33 of the thesis", _benchmarks(A, "thesis-a"))
SET_B = _suite("problems 34 to 45 of the thesis", _benchmarks(B, "thesis-b"))
THESIS = _suite("the 45 problems of Kajee-Bagdadi (2007)", [*SET_A.benchmarks, *SET_B.benchmarks])
