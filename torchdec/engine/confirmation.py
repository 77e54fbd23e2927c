"""Holding a recorded problem's best points against its own functions, and giving them the functions' values.

A tape may round otherwise than torch, and an answer often lies on a constraint to the last bit. So each answer is
evaluated once more, uncounted, and one that is then outside by a rounding error is moved inside by about as little.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..search.evaluator import Evaluator, Instances, flat_params
from ..search.ledger import Point
from ..search.recording import first_disagreement
from ..support.tensors import INF, on_host, take
from ..support.text import number, plain, vector

_DOUBLINGS = {torch.float64: 20, torch.float32: 8}  # of a move, from one rounding error. It must stay the same answer
_FIRST_CHECK = 16  # the generation after which a user's tape is first held against the functions
_NEAR = 2.0**16  # rounding errors within which a constraint counts as active


class Confirmation(NamedTuple):
    """`best` is packed as in a `Record`. `disagreement` says where the tape is wrong, if it is."""

    best: Tensor
    disagreement: str | None


def next_check(evaluator: Evaluator, generation: int) -> int | None:
    """The first generation after this one at which a solve under way confirms its best points: at each doubling."""
    if evaluator.tape is None or evaluator.problem.is_pure:
        return None
    return max(_FIRST_CHECK, 1 << max(generation, 0).bit_length())


def confirm(best: Tensor, evaluator: Evaluator, instances: Instances) -> Confirmation:
    """For the packed best points (2 + n + 1 + K + L, runs, 1) of a `Record`, which have the tape's values.

    The result is on the CPU.
    """
    best, instances = on_host((best, instances))
    _, violation, points, replayed = Point.of(best.clone(), instances.box.size)
    with torch.no_grad():
        values = evaluator.values(evaluator.call_at_home(points, instances.params))
        packed = torch.cat([values.keys, points, values.outputs])
        if disagreement := _disagreement(points, replayed, values.outputs, evaluator, instances):
            return Confirmation(packed, disagreement)
        if len(rows := ((violation == 0) & (values.violation > 0))[:, 0].nonzero()[:, 0]):
            packed[:, rows] = _moved_inside(points[:, rows], replayed[:, rows], evaluator, instances.select(rows))
    return Confirmation(packed, None)


def _disagreement(
    points: Tensor, replayed: Tensor, outputs: Tensor, evaluator: Evaluator, instances: Instances
) -> str | None:
    """The tapes of our own formulas are held against them by the tests instead."""
    assert evaluator.tape
    assert evaluator.names
    problem = evaluator.problem
    if problem.is_pure or not (
        place := first_disagreement(evaluator.tape, points, instances.params, replayed, outputs)
    ):
        return None
    name = ("f", *evaluator.names.inequalities, *evaluator.names.equalities)[place[0]]
    x = problem.variables.decode(points)[:, place[1], 0].tolist()
    return (
        f"the tape disagrees with the problem's functions: at x = {vector(x, 6)} it has {plain(name)} = "
        f"{number(float(replayed[place]), 12)}, and they give {number(float(outputs[place]), 12)}"
    )


def _moved_inside(points: Tensor, outputs: Tensor, evaluator: Evaluator, instances: Instances) -> Tensor:
    """The nearest feasible point along a few inward directions, packed; or the point itself if there is none."""
    assert evaluator.tape
    box, runs = instances.box, points.shape[1]
    x = np.ascontiguousarray(points[..., 0].T.double().numpy())
    jacobians = evaluator.tape.jacobians(x, flat_params(instances.params, runs), np.arange(runs))
    jacobians = np.nan_to_num(jacobians, posinf=0, neginf=0)
    is_real = evaluator.problem.is_real.view(-1, 1, 1).expand_as(points)
    lengths = 2.0 ** torch.arange(_DOUBLINGS[points.dtype], dtype=points.dtype, device="cpu")
    tries = [points]
    for movable in (is_real & (points > box.lower) & (points < box.upper), is_real):
        moves = [
            _inward(x[run], outputs[1:, run, 0].numpy(), jacobians[run, 1:] * movable[:, run, 0].numpy(), evaluator)
            for run in range(runs)
        ]
        tries.append(box.clip(points + torch.from_numpy(np.stack(moves, 1)).to(points.dtype).unsqueeze(-1) * lengths))
    candidates = torch.cat(tries, -1)
    values = evaluator.values(evaluator.call_at_home(candidates, instances.params))
    chosen = torch.where(values.violation == 0, (candidates - points).abs().amax(0), INF).argmin(-1, keepdim=True)
    return take(torch.cat([values.keys, candidates, values.outputs]), chosen)


def _inward(x: np.ndarray, constraints: np.ndarray, slopes: np.ndarray, evaluator: Evaluator) -> np.ndarray:
    """A move (n,) that takes each active constraint about one rounding error further inside."""
    is_equality = np.arange(len(constraints)) >= evaluator.inequalities
    excess = np.where(is_equality, np.abs(constraints) - evaluator.problem.equality_tolerance, constraints)
    sides = slopes * np.where(is_equality, np.sign(constraints), 1)[:, None]
    rounding = np.finfo(constraints.dtype).eps * (np.abs(sides) @ np.abs(x) + np.abs(constraints))
    rounding = np.maximum(rounding, np.finfo(constraints.dtype).eps ** 1.5 * np.abs(sides).max(1))
    active = (excess > -_NEAR * rounding) & (rounding > 0)
    move: np.ndarray = np.linalg.lstsq(sides[active] / rounding[active, None], -np.ones(active.sum()), rcond=None)[0]
    return move
