"""The solver alone, on plain Python functions, for a formula of its own, for tests and for tracing."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numba import types

from ..compiler.jit import Array, Arrays, address_of, brief_kernel
from ..compiler.views import ROWS, Layout
from .contract import SOLVER, Command, Derivatives, Need, Nlp, SqpOptions, send, solver_lengths
from .qp import qp_lengths
from .sqp import sqp
from .tuning import SqpTuning

_carve_solver = SOLVER.carver()


@functools.cache
def entry_of(solver: Any) -> int:
    """For an `Nlp`, of `sqp` or `delegate`."""
    return address_of(solver, SOLVER.type, types.int64)


@brief_kernel
def _send(rows: Arrays, spans: Array, command: int) -> None:
    send(_carve_solver(rows, spans), command)


@functools.lru_cache(maxsize=16)
def _layout(n: int, m: int) -> Layout:
    return Layout("solver", SOLVER, {"qp": qp_lengths(n, m - 1), "solver": solver_lengths(n, m, 0)})


def iterates(
    values: Callable[[Array], Array],
    jacobian: Callable[[Array], Array] | None,
    start: Array,
    bounds: Array,
    inequalities: int,
    widths: Array | None = None,
    tolerance_and_band: tuple[float, float] = (1e-8, 0.0),
    rooms: Sequence[float] = (),
    **options: Any,
) -> Iterator[Any]:
    """The solver's kept fields, such as "solver.x" and "solver.report", at each pause and at the end.

    They are views, which the next iteration changes.

    `values` gives f, g and h (m,) at a point (n,), and `jacobian` (m, n). `bounds` is (n, 2).
    The variables' units are their `widths` (n,), or else their ranges. With a `kkt_tolerance`, the end is judged.
    """
    outputs, (tolerance, band) = values(start), tolerance_and_band
    n, m = len(start), len(outputs)
    layout = _layout(n, m)
    rows = tuple(np.zeros(length) for length in layout.lengths.values())
    constants, kept, work = (layout.named(name, rows[ROWS.index(name)])[0] for name in ("constants", "kept", "work"))
    shape = {"size": n, "outputs": m, "inequalities": inequalities, "tolerance": tolerance, "band": band}
    constants["solver.nlp"] = Nlp.make(**shape, eps=np.finfo(float).eps, entry=entry_of(sqp))
    constants["solver.tuning"] = SqpTuning.make()
    constants["solver.rooms"][: len(rooms)] = rooms
    derivatives = Derivatives.EXACT if jacobian else Derivatives.DIFFERENCES
    kept["solver.options"] = SqpOptions.make(**{"derivatives": derivatives, "max_iterations": 500} | options)

    def violation(outputs: Array) -> float:
        broken = np.append(outputs[1 : 1 + inequalities], np.abs(outputs[1 + inequalities :]) - tolerance)
        return float(broken.clip(0).sum()) if np.isfinite(outputs).all() else np.inf

    inputs = {"x": start, "outputs": outputs, "lower": bounds[:, 0], "upper": bounds[:, 1], "floors": np.inf}
    widths = np.diff(bounds)[:, 0] if widths is None else widths
    for name, value in (inputs | {"widths": widths, "resolution": np.finfo(float).eps}).items():
        kept[f"solver.{name}"] = value
    report, command = kept["solver.report"], Command.START
    report["violation"] = violation(kept["solver.outputs"])
    awaits_verdict = options.get("kkt_tolerance", 0) > 0
    while command != Command.CONTINUE or report["request"] != Need.DONE:
        _send(rows, layout.spans, int(command))
        command, asked = Command.CONTINUE, work["solver.asked"].reshape(-1, n)[: report["asked"]]
        if report["request"] == Need.JACOBIAN and jacobian:
            work["solver.jacobian"] = jacobian(asked[0]).ravel()
        elif report["request"] == Need.VALUES:
            table = np.array([values(point) for point in asked])
            work["solver.asked_outputs"][: table.size] = table.ravel()
            work["solver.violations"][: len(table)] = list(map(violation, table))
        elif report["request"] == Need.DONE and awaits_verdict:
            command, awaits_verdict = Command.JUDGE, False
        else:
            yield kept
