"""Where local searches start."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...search.box import Box
from ...search.rng import Draws, Stream
from ...support.tensors import take

FRESH, MEMBER, HOP, LEADER, BEST = range(5)


class Starts(NamedTuple):
    """Points (n, runs, lanes), with each one's kind and the length to give its first step, (runs, lanes)."""

    points: Tensor
    kind: Tensor
    reach: Tensor


def choose_starts(
    stream: Stream,
    box: Box,
    lanes: int,
    best: Tensor,
    members: Tensor,
    order: Tensor,
    fresh_share: Tensor,
    polish: Tensor,
) -> Starts:
    """A start for every lane: a fresh point, a member, the leading member, or a hop from `best` (n, runs, 1).

    `members` is (n, runs, N), ranked by `order`. `fresh_share` (runs, 1) is the chance of a fresh point.
    `polish` (runs, lanes) marks the lanes that must start at `best` itself.
    """
    draws = Draws(stream, 3 * box.size + 10, lanes, best.dtype)
    luck, spread = draws.uniform(2)
    kind = torch.full_like(luck, HOP, dtype=torch.int64).masked_fill(luck < fresh_share + 0.1, LEADER)
    kind = kind.masked_fill(luck < fresh_share + 0.05, MEMBER).masked_fill(luck < fresh_share, FRESH)
    kind = kind.masked_fill(polish, BEST)
    member = torch.where(kind == LEADER, order[:, :1], draws.index(members.shape[-1]))
    fresh = box.sample(draws)
    hop, distance = _hop(best, fresh, box, draws)

    points = torch.where(kind == FRESH, fresh, torch.where(kind == HOP, hop, take(members, member)))
    reach = torch.where(
        kind == FRESH,
        (spread * math.log(10)).exp() / 5,
        torch.where(kind == HOP, distance * 0.15, 0.02),
    )
    return Starts(box.snap(box.clip(torch.where(polish, best, points))), kind, reach.clamp_min(1e-4))


def _hop(best: Tensor, fresh: Tensor, box: Box, draws: Draws) -> tuple[Tensor, Tensor]:
    """`best` with one or two coordinates moved or redrawn, or with many moved; and about how far, in box widths."""
    coordinate = torch.arange(box.size, device=best.device).view(-1, 1, 1)
    style, breadth, distance = draws.uniform(3)
    chosen = (coordinate == draws.index(box.size)) | ((coordinate == draws.index(box.size)) & (breadth > 0.5))
    many = breadth > 0.85
    chosen = chosen | ((draws.uniform(box.size) < 0.5) & many)
    distance = 0.5 * (-distance * math.log(10)).exp()
    move = draws.normal(box.size)
    move = torch.where(many, move, move.sign() * (1 + 0.2 * move.abs())) * distance * box.width
    if box.integer is not None:
        move = torch.where(box.integer, move.sign() * (move.abs() * style**2).clamp_min(1), move)
    moved = torch.where(box.clip(best + move) == best, best - move, best + move)
    redrawn = style < 0.25
    return torch.where(chosen, torch.where(redrawn, fresh, moved), best), torch.where(redrawn, 0.3, distance)
