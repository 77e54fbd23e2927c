"""Finding out whether `compile=True` would have shortened a solve, without calling the user's functions for it.

The call that the check for mixing watches is also noted in a `FunctionLog`. If the solve then proves long, the recorder
is tried on that log, and its formula is held against values that the functions have given.
"""

import warnings

import torch
from torch import Tensor

from ..backends.state import SolveState
from ..results.printing import LONG_SECONDS, NOTABLE_CALLING
from ..search.evaluator import Evaluator, Instances, Watched, flat_params, params_at
from ..search.ledger import Point
from ..search.recording import first_disagreement
from ..support.tensors import on_host
from ..tape.in_torch import evaluate
from ..tape.tape import Tape
from .prepared import Prepared
from .setup import Setup

_MOST_EFFORT = 0.2  # for one try, as a share of the solve's seconds
_CHECKED_ANSWERS = 32


def _speaks_for_the_rest(setup: Setup) -> bool:
    """Of a solve in slices, only those do in which the count of runs reaches a power of two.

    So the tries are few, and the last of them comes after half of the solve.
    """
    return setup.first_run.bit_length() < (setup.first_run + setup.runs).bit_length()


class Outlook:
    """`share` is that of the seconds which went to calls of the functions, once they are known to be recordable."""

    def __init__(self) -> None:
        self.share: float | None = None
        self._next_try = LONG_SECONDS / 2

    @staticmethod
    def begin(prepared: Prepared) -> None:
        """Before the first call."""
        setup = prepared.setup
        is_open = setup.compile == "auto" and not prepared.evaluator.tape and prepared.can_replay
        prepared.evaluator.keeps_a_call = is_open and not setup.problem.noisy and _speaks_for_the_rest(setup)

    def update(self, prepared: Prepared, state: SolveState, seconds: float, is_last_chance: bool) -> None:
        """`is_last_chance` if the solve will go on from a checkpoint, which does not hold the log."""
        setup, evaluator = prepared.setup, prepared.evaluator
        if state.live.record.best is None or not seconds:
            return
        share = min(evaluator.seconds / seconds, 1.0)
        so_far = seconds * (setup.first_run + setup.runs) / setup.runs  # if the earlier slices were like this one
        so_far += setup.earlier_seconds
        if self.share is None:
            is_due = is_last_chance or (share >= NOTABLE_CALLING and so_far >= self._next_try)
            if not (is_due and evaluator.watched):
                return
            self._next_try = 2 * so_far  # a callback may ask for a result in every generation
            best = state.standing.answers(setup.problem.size).best
            if not _is_recordable(evaluator, best, prepared.instances, _MOST_EFFORT * max(so_far, LONG_SECONDS / 2)):
                return
        self.share = share


def _is_recordable(evaluator: Evaluator, best: Tensor, instances: Instances, seconds: float) -> bool:
    assert evaluator.watched
    log, batch, points, params, _ = evaluator.watched
    try:
        with warnings.catch_warnings(action="ignore"):  # the call itself has given them
            formula = log.formula(
                points[:, :1, :1].clone(), [each[:1].clone() for each in params.values()], batch, seconds
            )
    except Exception:  # a refusal, or anything else: a hint is not worth a long solve's result
        return False
    points, params, expected = _known_values(evaluator.watched, best, instances)
    numbers = torch.from_numpy(flat_params(params, points.shape[1])).to(points.dtype)
    replayed = evaluate(formula, points[..., 0].T, numbers).T[..., None]
    return replayed.shape == expected.shape and not first_disagreement(
        Tape(formula), points, params, replayed, expected
    )


def _known_values(watched: Watched, best: Tensor, instances: Instances) -> tuple[Tensor, dict[str, Tensor], Tensor]:
    """Points (n, k, 1) with their params and outputs: random ones, and answers, which show if later calls differed."""
    points, params, outputs = on_host((watched.points, watched.params, watched.outputs))
    _, violation, answers, values = Point.of(best.cpu(), len(points))
    rows = violation[:, 0].isfinite().nonzero()[:_CHECKED_ANSWERS, 0]
    later = on_host(params_at(instances.params, rows))
    return (
        torch.cat([points.flatten(1)[..., None], answers[:, rows]], 1),
        {name: torch.cat([each.repeat_interleave(points.shape[2], 0), later[name]]) for name, each in params.items()},
        torch.cat([outputs.flatten(1)[..., None], values[:, rows]], 1),
    )
