"""`python -m torchdec.run`: solve problems with methods, and print the results."""

import contextlib
import sys
from collections.abc import Sequence
from importlib.metadata import version

from .cli.options import build_parser
from .cli.shell import DONE, FAILED, INTERRUPTED, run_command, say, show
from .errors import StorageError
from .support.pausing import loading_for_good


def _run(arguments: Sequence[str] | None) -> int:
    description = (
        "Minimise each problem with each method, many runs at once. Progress goes to stderr, results to stdout."
    )
    words = sys.argv[1:] if arguments is None else list(arguments)
    options = build_parser("python -m torchdec.run", description).parse_intermixed_args(words)
    if options.warm_up:
        from .cli.warm_up import warm_up

        return warm_up()
    # Imported here, so that a mistyped flag does not wait for torch, and Ctrl-C while it loads is like any other.
    with loading_for_good() if arguments is None else contextlib.nullcontext():  # not inside a user's program
        from .cli.listing import listing
        from .cli.planning import plan_from, save_solutions, solution_files
        from .reports.document import Report
        from .reports.formats import as_json
        from .results.printing import conflicts_hint, recording_hint
        from .study.listeners import listening
        from .study.runner import Runner

    if options.list:
        show(listing(options.problems, options.equality_tolerance))
        return DONE
    if options.check_device:
        from .cli.device_check import check_device

        return check_device(options.check_device)
    if options.conflicts:
        from .cli.conflict_search import search_each

        return search_each(options)
    runner = Runner(plan_from(options), options.out, options.workers, options.scheduler, arguments=words)
    report, faults = Report(runner.study), []
    try:
        # What a problem prints must not mix with the results.
        with contextlib.redirect_stdout(sys.stderr), listening(runner, progress=True):
            runner.run()
    except StorageError as error:
        if not runner.started:
            raise
        faults.append(f"{error}; the same command goes on from there")

    files = solution_files(runner.study, options)
    try:
        save_solutions(runner.study, options)
    except StorageError as error:
        faults.append(str(error))
    results = runner.study.results
    solved = {cell.problem for cell, result in results.items() if result.feasible.any()}
    advice = next(filter(None, (conflicts_hint(results[cell]) for cell in results if cell.problem not in solved)), "")
    if options.json or (options.params and (faults or not (files or sys.stdout.isatty()))):
        sys.stdout.write(as_json(report.records()) if options.json else report.runs_csv())
        for cell, result in results.items():  # the tables have it in their notes
            if hint := recording_hint(result):
                say(f"note: {cell}: {hint}")
        if advice:
            say(f"note: {advice}")
    else:
        show(report.brief())
        if advice:
            print(advice)
        if options.params and not files:
            say("note: --csv FILE writes every row's solution")
    for fault in faults:
        say(f"error: {fault}")
    if runner.study.interrupted:
        say("interrupted" + ("; the same command goes on from here" if options.out else ""))
        return INTERRUPTED
    return FAILED if faults or runner.study.failures else DONE


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _run(arguments))


def script() -> int:
    """The command `torchdec`: a solver for Pyomo and AMPL when it is called as one, and else the same as `main`."""
    arguments = sys.argv[1:]
    if arguments in (["-v"], ["--version"]):  # Pyomo waits only five seconds for this, so torch must stay unloaded
        print(f"torchdec {version('torchdec')}")
        return DONE
    if arguments[1:2] != ["-AMPL"]:
        return main()

    def solve_model() -> int:
        from .cli.ampl import solve_stub

        return solve_stub(arguments[0], arguments[2:])

    return run_command(solve_model)


if __name__ == "__main__":
    sys.exit(main())
