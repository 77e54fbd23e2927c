"""CPU seconds for each form of a report, on studies of many small problems by two methods. It runs against any release.

python tests/benchmarks/reports.py [PROBLEMS ...]

Each figure is for a whole command, so it includes the start of Python and torch, which the first line gives alone.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import torchdec

FORMS = {
    **{kind: ["--format", kind] for kind in ("table", "markdown", "latex", "csv", "json", "html")},
    "--versus": ["--versus", "dec"],
    "--runs-csv": ["--runs-csv", "runs.csv"],
    "--figures": ["--figures", "figures"],
}
# The tables that torchdec.run prints at its end.
BRIEF = """import sys, torchdec, torchdec.cli.shell, torchdec.reports.document as document
torchdec.cli.shell.show(document.Report(torchdec.load_study(sys.argv[1])).brief())"""


def problem(number):
    centre = 1 + number / 100
    return torchdec.Problem(
        lambda x: ((x - centre) ** 2).sum(-1),
        [(-10, 10)] * 2,
        inequalities=lambda x: x.sum(-1) - centre,
        best_known=centre**2 / 2,
        name=f"p{number}",
    )


def seconds(folder, *arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-P", *arguments], cwd=folder, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(f"starting {seconds(folder, '-m', 'torchdec.report', '--help'):.1f}")
        print("problems", *(f"{name:>10}" for name in (*FORMS, "run's end")))
        for count in sorted(map(int, sys.argv[1:] or (100, 200, 400, 800))):
            stop = torchdec.Stop(max_generations=10)
            torchdec.run_study(map(problem, range(count)), "dec,ga", runs=5, stop=stop, out=Path(folder, "study"))
            commands = [*(["-m", "torchdec.report", "study", *each] for each in FORMS.values()), ["-c", BRIEF, "study"]]
            print(f"{count:8}", *(f"{seconds(folder, *each):10.1f}" for each in commands), flush=True)
