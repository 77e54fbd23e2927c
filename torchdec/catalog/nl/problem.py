"""A model as an ordinary problem."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from ...errors import ProblemError
from ...kernels.tape.opcodes import Op
from ...problem.problem import Blocks, ConstraintNames, Hidden, Problem
from ...problem.variables import Variables
from ...support.pausing import without_collecting
from ...tape.graph import Formula, TooLarge
from ...tape.in_torch import evaluate
from ...tape.tape import Tape
from ...tape.tightening import affine_outputs
from .reader import MOST_NODES, Model, read_model
from .switches import Switches

EQUALITY_TOLERANCE = 1e-6
LARGEST_FILE = 64 << 20
# An inequality is moved outwards, since modellers expect 0.1 + 0.2 <= 0.3 to hold, and two inequalities to make an
# equality. The room is a share of its smallest term, or of 1 if that is less; but no less than a share of its limit.
_ROOM_OF_TERM, _ROOM_OF_LIMIT = 1e-9, 2e-15
_NO_BOUND = 1e20  # and beyond, as other solvers take it

Named = list[tuple[str, int]]


@dataclass(frozen=True)
class ModelFiles:
    """The contents of an .nl file, and of the .col and .row files beside it if there are any."""

    path: str
    data: bytes
    columns: bytes | None
    rows: bytes | None

    @classmethod
    def read(cls, path: str) -> "ModelFiles":
        beside = (Path(path).with_suffix(suffix) for suffix in (".col", ".row"))
        columns, rows = (_read(each) if each.is_file() else None for each in beside)
        return cls(path, _read(Path(path)), columns, rows)

    def names(self, suffix: str, count: int, spare: int = 0) -> list[str] | None:
        """A .row file has the objectives' names after the constraints', which are the `spare` ones."""
        if (data := self.columns if suffix == ".col" else self.rows) is None:
            return None
        text = data.decode("utf-8-sig", "replace").replace("\r\n", "\n").replace("\r", "\n")
        names = text.rstrip("\n").split("\n") if data.strip() else []
        if not count <= len(names) <= count + spare:
            raise ProblemError(
                f"{Path(self.path).with_suffix(suffix)} has {len(names):,} names, but {self.path} needs {count:,}; "
                "write it again, or remove it"
            )
        return names[:count]


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            if path.stat().st_size > LARGEST_FILE or len(data := file.read(LARGEST_FILE + 1)) > LARGEST_FILE:
                raise ProblemError(f"{path} is too large: the limit is {LARGEST_FILE >> 20} MB")
            return data
    except OSError as error:
        raise ProblemError(f"cannot read {path}: {error.strerror}") from None


class ModelProblem(Problem):
    """Its functions are the file's formula: a tape on the CPU, and torch operations anywhere else."""

    is_pure = True
    default_tolerance = EQUALITY_TOLERANCE
    _searched: "ModelProblem | None" = None

    @without_collecting()
    def __init__(self, files: ModelFiles) -> None:
        model = read_model(files.path, files.data)
        names, size = files.names(".col", model.header.variables), model.header.variables
        if names and len(set(names)) < size:
            repeated = next(name for name in names if names.count(name) > 1)
            raise ProblemError(f"{Path(files.path).with_suffix('.col')} names two variables {repeated!r}")
        row_names = files.names(".row", len(model.rows), spare=model.header.objectives)
        row_names = row_names or [f"c{row}" for row in range(len(model.rows))]
        try:
            if model.sets:
                self._state_with_sets(model, names, row_names, Path(files.path).stem)
            else:
                self._state(model, names, row_names, Path(files.path).stem)
        except TooLarge:
            raise ProblemError(f"{files.path} is too large: the limit is {MOST_NODES:,} distinct operations") from None

    def _state_with_sets(self, model: Model, names: list[str] | None, row_names: list[str], name: str) -> None:
        variables = Variables(model.header.variables, tuple(names) if names else None)
        switches = Switches(model, _bounds(model), lambda index: f"{name}: {variables.mention(index)}")
        stated, set_names = switches.as_stated()
        self._state(stated, names, row_names + set_names, name)
        searched, hidden_rows = switches.as_searched()
        self._searched = object.__new__(ModelProblem)
        self._searched._state(searched, None, row_names + hidden_rows, name)
        self._searched.initial_point = None  # a solve completes the stated one
        self._searched.hidden = Hidden(
            self, "SOS constraints", frozenset(hidden_rows), switches.completed, switches.are_held
        )

    def _state(self, model: Model, names: list[str] | None, row_names: list[str], name: str) -> None:
        self.header, self.is_negated = model.header, model.maximises
        size, graph, bounds = len(model.bounds), model.graph, _bounds(model)
        objective = graph.scaled(model.objective, -1 if model.maximises else 1)
        inequalities, equalities, self._row_signs, self.rooms = _constraints(model, row_names)

        def formula_of(*parts: Named) -> Formula:
            return Formula(graph.nodes, [node for part in parts for _, node in part], size)

        whole = set(model.integers)
        super().__init__(
            partial(_only_output, formula_of([("f", objective)])),
            dict(zip(names, bounds, strict=True)) if names else bounds,
            inequalities=partial(evaluate, formula_of(inequalities)) if inequalities else None,
            equalities=partial(evaluate, formula_of(equalities)) if equalities else None,
            integrality=[index in whole for index in range(size)],
            relax_integers=True,
            name=name,
        )
        self._formula = formula_of([("f", objective)], inequalities, equalities)
        self._names = ConstraintNames(*(tuple(name for name, _ in part) for part in (inequalities, equalities)))
        self.formula = Tape(self._formula), self._names
        self.is_constant = _is_constant(formula_of([("f", objective)]))
        self.initial_point = self._start(model.initial) if model.initial else None

    def as_searched(self) -> Problem:
        """With binaries for its ordered sets, and with whatever has been set on this problem since it was read."""
        if self._searched is None or self._searched.hidden is None:
            return self
        searched = copy.copy(self._searched)
        for name in ("name", "best_known", "success_tolerance", "_tolerance"):
            setattr(searched, name, getattr(self, name))
        searched.bounds = torch.cat([self.bounds, searched.bounds[self.size :]])
        searched.hidden = self._searched.hidden._replace(stated=self)
        return searched

    def _start(self, initial: dict[int, float]) -> Tensor:
        """The model's initial values, made to fit their bounds. One that is missing is zero, as in AMPL."""
        point = self.bounds.new_tensor([initial.get(index, 0) for index in range(self.size)]).nan_to_num(0, 0, 0)
        lower, upper = self.bounds.unbind(-1)
        whole = point.round().clamp(lower.ceil(), upper.floor())
        return torch.where(self.integrality, whole, point.clamp(lower, upper))

    def duals(self, multipliers: Tensor) -> list[float]:
        """From multipliers (K + L,): the change in the model's own objective for a unit rise of each row's limit."""
        duals = [0.0] * self.header.constraints
        for (row, sign), multiplier in zip(self._row_signs, multipliers.tolist(), strict=True):
            if row < len(duals):  # an ordered set's is not the file's
                duals[row] += sign * multiplier * (1 if self.is_negated else -1)
        return duals

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        """All outputs in one pass, since they share their parts."""
        rows = iter(evaluate(self._formula, x).unbind(-1))

        def take(names: Iterable[str | None]) -> list[tuple[str | None, Tensor]]:
            return [(name, next(rows)) for name in names]

        return Blocks(take([None]), *map(take, self._names))


def _only_output(formula: Formula, x: Tensor) -> Tensor:
    return evaluate(formula, x)[..., 0]


def _is_constant(formula: Formula) -> bool:
    if (form := affine_outputs(formula)[0]) is not None:
        return not any(factor for index, factor in form.items() if index >= 0)
    return all(formula.nodes[place].op != Op.INPUT for place in formula.order)


def _bounds(model: Model) -> list[tuple[float, float]]:
    bounds = [
        (-math.inf if lower <= -_NO_BOUND else lower, math.inf if upper >= _NO_BOUND else upper)
        for lower, upper in model.bounds
    ]
    for index in model.header.binaries:
        bounds[index] = max(bounds[index][0], 0), min(bounds[index][1], 1)
    return bounds


def _smallest_terms(model: Model) -> list[float]:
    """For each node, a guess at the size of its smallest term. A variable counts as 1 unless its range is less."""
    sizes: list[float] = []
    for op, operands, value in model.graph.nodes:
        parts = [sizes[each] for each in operands]
        if op in (Op.INPUT, Op.CONSTANT):
            sizes.append(abs(value) if op == Op.CONSTANT else min(1, max(map(abs, model.bounds[int(value)]))))
        elif op in (Op.MUL, Op.DIV):
            sizes.append(parts[0] * parts[1] if op == Op.MUL else parts[0] / (parts[1] or 1))
        else:
            sizes.append(min(filter(None, parts), default=0))
    return sizes


def _constraints(model: Model, names: list[str]) -> tuple[Named, Named, list[tuple[int, int]], dict[str, float]]:
    """The names and nodes of g and of h, the row and sign of each, and the rooms of g. A range is two inequalities."""
    graph, inequalities, equalities, g_signs, h_signs = model.graph, [], [], [], []
    smallest, rooms = _smallest_terms(model), {}
    for place, (name, row, (lower, upper)) in enumerate(zip(names, model.rows, model.limits, strict=True)):
        if lower == upper:
            equalities.append((name, graph.shifted(row, -lower)))
            h_signs.append((place, 1))
            continue
        both_sides = ("lower", -1, lower), ("upper", 1, upper)
        sides = [(side, sign, limit) for side, sign, limit in both_sides if math.isfinite(limit)]
        for side, sign, limit in sides:
            room = max(_ROOM_OF_TERM * min(1, smallest[row] or 1, abs(limit) or 1), _ROOM_OF_LIMIT * abs(limit))
            node = graph.shifted(graph.scaled(row, sign), -sign * limit - room)
            inequalities.append((f"{name} ({side})" if len(sides) == 2 else name, node))
            g_signs.append((place, sign))
            rooms[inequalities[-1][0]] = -sign * limit - (-sign * limit - room)  # as it was rounded
    return inequalities, equalities, g_signs + h_signs, rooms
