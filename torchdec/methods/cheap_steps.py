"""Local search beside cheap inequalities, outside which the problem has no values.

The SQP expects to step a little outside an inequality, and to correct that afterwards. Here the correction comes first,
since it costs nothing.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..kernels.multistart.phases import Phase
from ..kernels.nlp.contract import Need, SqpPhase
from ..kernels.nlp.scaling import LEAST_MAGNITUDE
from ..kernels.tape.opcodes import UNDEFINED
from ..problem.cheap import are_admissible
from ..search.evaluator import Evaluator
from ..search.host import Array, HostSearch
from ..search.search import Steps

_NEWTON_STEPS = 12
_CLEARANCE = 2.0  # steps of a difference, which must fit between a point and each cheap inequality
_LANDING = 30.0  # steps of a difference. A shorter step may end on the inequality itself, as a last one must
_STEPPING = SqpPhase.TRIAL, SqpPhase.REPAIR, SqpPhase.LAST_REPAIR
_DIFFERENCING = SqpPhase.DERIVATIVES, SqpPhase.LAST_DERIVATIVES


def _lanes_in(phases: tuple[SqpPhase, ...], kept: Array, rows: Array) -> Iterator[tuple[int, int]]:
    """The run and the place of each lane whose solver asks for values in one of these phases."""
    report, phase = kept["solver.report"][rows], kept["solver.state"]["phase"][rows]
    is_solving = np.isin(kept["lane.search"]["phase"][rows], (Phase.SOLVE, Phase.JUDGE)) & np.isin(phase, phases)
    places, lanes = (is_solving & (report["request"] == Need.VALUES) & (report["asked"] > 0)).nonzero()
    return zip(rows[places].tolist(), lanes.tolist(), strict=True)


def _differences(x: Array, own: Array, scratch: Array) -> Array:
    """(n,), about the steps by which a lane would take slopes at x."""
    units = scratch["solver.unit"]
    steps: Array = math.sqrt(own["solver.resolution"].max()) * np.abs(x).clip(LEAST_MAGNITUDE * units, units)
    return steps


def pull_steps_inside(kept: Array, work: Array, rows: Array, evaluator: Evaluator) -> None:
    """Move the point of each lane that is trying a step, in the named tables (runs, lanes) of the runs at `rows`."""
    for run, lane in _lanes_in(_STEPPING, kept, rows):
        own, scratch = kept[run, lane], work[run, lane]
        asked = scratch["solver.asked"][: len(own["solver.x"])]
        sides, differences = (own["solver.lower"], own["solver.upper"]), _differences(asked, own, scratch)
        pulled = _pulled_inside(asked, *sides, scratch["solver.unit"], differences, evaluator)
        if (np.abs(pulled - own["solver.x"]) > _LANDING * differences).any():
            asked[:] = pulled


def _pulled_inside(
    point: Array, lower: Array, upper: Array, units: Array, differences: Array, evaluator: Evaluator
) -> Array:
    """The nearest point (n,) that is clear of the cheap inequalities, by Gauss-Newton; or else the same one."""
    x, best, is_active, is_held = point, point, np.False_, units == 0
    for _ in range(_NEWTON_STEPS):
        steps = np.where(x + differences <= upper, differences, -differences)
        probes = evaluator.rounded((x + np.vstack([0 * x, np.diag(steps)])).clip(lower, upper))
        x, values = probes[0], evaluator.cheap_values(probes)
        if not np.isfinite(values).all():
            break
        steps, changes = np.diag(probes[1:]) - x, (values[1:] - values[0]).T
        clearances = _CLEARANCE * np.abs(changes).max(1)
        best = x if are_admissible(values[:1])[0] else best
        if not (is_near := values[0] > -clearances / 2).any():
            break
        is_active = is_active | is_near
        slopes = changes * units * ~is_held / np.where(steps != 0, steps, math.inf)
        sizes = np.where(slopes.any(1), np.abs(slopes).max(1), 1)
        wanted = (-clearances - values[0]) / sizes
        moved = x + units * np.linalg.lstsq((slopes / sizes[:, None])[is_active], wanted[is_active], rcond=None)[0]
        x = moved.clip(lower, upper)
        is_held = is_held | (x != moved)
    return best


def answer_lanes(
    kept: Array, work: Array, rows: Array, points: Array, owners: Array, search: HostSearch
) -> Steps[tuple[Array, Array]]:
    """As `evaluate_each`, with values that a lane can use at the points that break a cheap inequality.

    Such a point gets those inequalities and no f. From there a search finds its way inside, at no cost.
    """
    outputs, violations = yield from search.evaluate_each(points, owners)
    cheap_rows = search.rules.evaluator.cheap_rows
    cheap = outputs[cheap_rows]
    excess = cheap.clip(0).sum(0)
    if (is_barred := (excess > 0) & (excess < math.inf)).any():
        outputs[:, is_barred], violations[is_barred] = 0, excess[is_barred]
        outputs[0, is_barred], outputs[cheap_rows] = UNDEFINED, cheap
        for run, lane in _lanes_in(_DIFFERENCING, kept, rows):
            own = kept[run, lane]
            asked = own["lane.search"]["first_answer"] + np.arange(own["solver.report"]["asked"])
            if len(barred := asked[is_barred[asked]]) and own["solver.outputs"][0] != UNDEFINED:
                found = yield from _by_shifting(points[:, barred].T, own, work[run, lane], run, search)
                is_found = np.isfinite(found).all(0)
                outputs[:, barred[is_found]] = found[:, is_found]
    return outputs, violations


def _by_shifting(points: Array, own: Array, scratch: Array, run: int, search: HostSearch) -> Steps[Array]:
    """About the outputs (m, k) at a lane's points (k, n) for differences, from the same differences further inside.

    In a corner a variable may have no room on either side, and its slope would pass for zero.
    """
    x, lower, upper = own["solver.x"], own["solver.lower"], own["solver.upper"]
    differences = np.maximum(np.abs(points - x).max(0), _differences(x, own, scratch))
    inside = _pulled_inside(x, lower, upper, scratch["solver.unit"], differences, search.rules.evaluator)
    shifted = inside + (points - x)
    is_mirrored = ((shifted < lower) | (shifted > upper)).any(1)
    shifted = np.where(is_mirrored[:, None], 2 * inside - shifted, shifted).clip(lower, upper)
    outputs, _ = yield from search.evaluate_each(np.vstack([inside, shifted]).T, np.full(1 + len(points), run))
    with np.errstate(invalid="ignore"):
        found: Array = own["solver.outputs"][:, None] + (outputs[:, 1:] - outputs[:, :1]) * (1 - 2 * is_mirrored)
    return found
