"""A run's answer, where the best point on record may owe its f to a tolerance that the user did not give."""

import numpy as np

from .archive import PointArchive
from .estimate import ProblemEstimate
from .restarts import SAME_OPTIMUM
from .space import Array


def choose_answer(archive: PointArchive, answer: int, estimate: ProblemEstimate | None, centre: int) -> int:
    """The place of the feasible point of the least merit at the best optimum, given that of the `answer` so far.

    Only an `estimate` around a `centre` at that optimum knows what an equality is worth there.
    """
    is_near = archive.distances_from(archive.points[archive.best]) < SAME_OPTIMUM
    places = np.flatnonzero(is_near & (archive.violations == 0))
    if estimate and is_near[centre] and len(places):
        return int(places[estimate.merits_at(places).argmin()])
    return answer if answer in places else archive.best


def answer_row(archive: PointArchive, answer: int) -> Array:
    """x, f, g and h (n + m,)."""
    return np.concatenate([archive.entries.points[answer], archive.outputs[answer]])
