"""Reading the answer off the evidence, so that each figure in it is that of an evaluated point."""

import numpy as np
import torch

from ...problem.problem import Problem
from ...problem.requirements import Reading
from ...support.text import counted
from .demands import Subset
from .evidence import Evidence
from .found import Conflict


def conflict_of(group: Subset, evidence: Evidence, problem: Problem) -> Conflict:
    conflict = Conflict({}, {}, {})
    for member in sorted(group):
        name, place = evidence.demands.names[member], evidence.nearest(frozenset([member]), group - {member})
        conflict.relaxations[name] = float(evidence.excesses[place, member])
        conflict.x[name] = torch.tensor(evidence.x[place], device="cpu")
        if problem.requirements:
            conflict.readings[name] = _broken_limits(member, place, evidence, problem)
    return conflict


def _broken_limits(member: int, place: int, evidence: Evidence, problem: Problem) -> list[Reading]:
    """Each limit of an output that the point at `place` breaks, with the entry that breaks it most."""
    assert problem.requirements
    demands, outputs = evidence.demands, evidence.outputs[place]
    limits = [each for each in problem.requirements.limits if each.output == demands.names[member]]
    rows, excesses = (demands.owners == member).nonzero()[0], demands.row_excesses(outputs[None])[0]
    readings = []
    for limit, own in zip(limits, np.split(rows, len(limits)), strict=True):
        if excesses[worst := own[excesses[own].argmax()]] > 0:
            value = limit.value_at(float(outputs[1 + worst]))
            readings.append(Reading(limit.output, value, limit.relation, limit.bound))
    return readings


def note_on_feasibility(evidence: Evidence, place: int) -> str:
    if (evidence.excesses[place] <= 0).all():
        return "A point was found that meets every requirement."
    return "A point was found that meets every requirement to within rounding. Some may leave no room between them."


def notes_on_groups(evidence: Evidence, problem: Problem) -> list[str]:
    """What else takes part in every group, as the bounds do."""
    notes = ["The cheap inequalities were held throughout, as the bounds were."] if problem.cheap else []
    if evidence.failures:
        notes.append(f"The objective had no value at {counted(evidence.failures, 'point')}, which meet no requirement.")
    return notes
