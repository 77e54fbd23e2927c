"""A model's ordered sets in two forms: a row that says whether a point keeps a set, and binaries that make it so.

A set with w windows gets w - 1 binaries, its *switches*, of which number j is 1 if the window lies beyond place j. So
they fall from 1 to 0, changing one moves the window by a place, and branching on one cuts the set in two.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...errors import ProblemError
from ...kernels.tape.opcodes import Op
from ...tape.graph import Formula
from ...tape.tightening import affine_outputs, tightened
from .ordered_sets import OrderedSet
from .reader import Limits, Model

# A member's rows let it pass its bound by this share, so that they never bind with it and take its multiplier.
_MARGIN = 1e-3


class Switches:
    """`bounds` are the variables', and `mention` names one of them for an error."""

    def __init__(self, model: Model, bounds: list[Limits], mention: Callable[[int], str]) -> None:
        self._model, self._bounds = model, bounds
        self._reach = _implied_bounds(model, bounds)
        for each in model.sets:
            for member in each.members:
                if math.isinf(self._size(member)):
                    raise ProblemError(
                        f"{mention(member)} is in the {each.name}, so it needs finite bounds, "
                        "and the constraints imply none; give it a lower and an upper one"
                    )

    def _size(self, member: int) -> float:
        return max(map(abs, self._reach[member]))

    def as_stated(self) -> tuple[Model, list[str]]:
        """The model with an equality for each set, and their names."""
        sets = self._model.sets
        return self._with_rows([(self._stray(each), (0.0, 0.0)) for each in sets]), [each.name for each in sets]

    def _stray(self, ordered: OrderedSet) -> int:
        """The largest member outside the best window. As in other rows, one counts as 1 unless its range is less."""
        graph = self._model.graph
        sizes = [
            graph.scaled(graph.apply(Op.ABS, graph.leaf(Op.INPUT, member)), 1 / (min(1, self._size(member)) or 1))
            for member in ordered.members
        ]

        def largest_so_far(nodes: Sequence[int]) -> list[int]:
            return list(itertools.accumulate(nodes, lambda a, b: graph.apply(Op.MAX, a, b), initial=graph.constant(0)))

        before, after = largest_so_far(sizes), largest_so_far(sizes[::-1])[::-1]
        outside = (graph.apply(Op.MAX, before[first], after[first + ordered.width]) for first in range(ordered.windows))
        return graph.chain(Op.MIN, outside)

    def as_searched(self) -> tuple[Model, list[str]]:
        """The model with the switches after its variables and with their inequalities, and the names of those."""
        graph, size = self._model.graph, len(self._bounds)
        rows: list[tuple[int, Limits]] = []
        names: list[str] = []
        for each in self._model.sets:
            switches = [graph.leaf(Op.INPUT, size + place) for place in range(each.windows - 1)]
            own = self._rows_of(each, switches)
            rows += [(row, (-math.inf, 0.0)) for row in own]
            names += [f"{each.name}, hidden row {place}" for place in range(len(own))]
            size += len(switches)
        added = range(len(self._bounds), size)
        bounds, integers = [*self._bounds, *[(0.0, 1.0)] * len(added)], [*self._model.integers, *added]
        return replace(self._with_rows(rows), bounds=bounds, integers=integers), names

    def _rows_of(self, ordered: OrderedSet, switches: list[int]) -> list[int]:
        graph = self._model.graph
        rows = [graph.apply(Op.SUB, later, earlier) for earlier, later in itertools.pairwise(switches)]
        padded = [graph.constant(1)] * ordered.width + switches + [graph.constant(0)] * ordered.width
        for place, member in enumerate(ordered.members):
            is_in_window = graph.apply(Op.SUB, padded[place], padded[place + ordered.width])
            for sign, bound in zip((-1, 1), self._reach[member], strict=True):
                if sign * bound > 0:
                    share = graph.scaled(graph.leaf(Op.INPUT, member), 1 / (bound * (1 + _MARGIN)))
                    rows.append(graph.apply(Op.SUB, share, is_in_window))
        return rows

    def _with_rows(self, rows: list[tuple[int, Limits]]) -> Model:
        model = self._model
        nodes, limits = [node for node, _ in rows], [limits for _, limits in rows]
        return replace(model, rows=model.rows + nodes, limits=model.limits + limits)

    def completed(self, x: Tensor) -> Tensor:
        """Points (..., n) with their switches after them, set for the windows that hold the most."""
        parts = [x]
        for each in self._model.sets:
            shares = x[..., list(each.members)].abs() / x.new_tensor([self._size(one) or 1 for one in each.members])
            window = shares.unfold(-1, each.width, 1).sum(-1).argmax(-1, keepdim=True)
            parts.append((window > torch.arange(each.windows - 1, device=x.device)).to(x.dtype))
        return torch.cat(parts, -1)

    def are_held(self, x: Tensor) -> Tensor:
        """bool (..., n): the members that the switches of points (..., n + switches) hold at zero."""
        first = len(self._bounds)
        held = torch.zeros_like(x[..., :first], dtype=torch.bool)
        for each in self._model.sets:
            window = x[..., first : first + each.windows - 1].sum(-1, keepdim=True)
            places = torch.arange(len(each.members), device=x.device)
            held[..., list(each.members)] |= (places < window) | (places >= window + each.width)
            first += each.windows - 1
        return held


def _implied_bounds(model: Model, bounds: list[Limits]) -> list[Limits]:
    """Pyomo's piecewise-linear weights have no upper bound, but they sum to 1.

    Such rows go first, since a model that is infeasible as a whole, or very large, implies nothing.
    """
    size, members = len(bounds), {member for each in model.sets for member in each.members}
    forms = affine_outputs(Formula(model.graph.nodes, model.rows, size))
    of_members = [row for row, form in enumerate(forms) if form and form.keys() - {-1} <= members]
    box, graph = np.array(bounds, float), model.graph
    for rows in (of_members, range(len(model.rows))):
        sides = [
            graph.scaled(graph.shifted(model.rows[row], -limit), sign)
            for row in rows
            for sign, limit in zip((-1, 1), model.limits[row], strict=True)
            if math.isfinite(limit)
        ]
        if not np.isfinite(box[list(members)]).all():
            box = tightened(Formula(graph.nodes, [graph.constant(0), *sides], size), box, [False] * size, len(sides), 0)
    return [(lower, upper) for lower, upper in box.tolist()]
