"""A problem: minimise f(x) in a box, subject to g(x) <= 0 and h(x) = 0."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError, SettingError
from ..kernels.tape.opcodes import UNDEFINED
from ..support.files import PathLike
from ..support.settings import check_number
from ..support.tensors import INF, fold
from ..tape.tape import Tape
from .attached import attached_table, is_in_graph, tensors_among
from .bounds import as_tensor, read_variables, refuse_bounds
from .cheap import CheapInequalities, are_admissible
from .functions import Block, UserFunction, block_names, row_count
from .one_point import Outputs
from .raising import Call
from .requirements import Requirements
from .skipping import Skipper, skipping

DEFAULT_EQUALITY_TOLERANCE = 1e-4
_SEED_ADVICE = (
    ". With noisy=True, a black box gets a seed in each call, and a torch function needs none, since a solve seeds "
    "torch's own generator"
)

Function = Callable[..., Any]
Constraints = Function | Sequence[Function] | Mapping[str, Function] | None


class Blocks(NamedTuple):
    """What a problem's functions returned, before it is copied into one tensor."""

    objective: list[Block]
    inequalities: list[Block]
    equalities: list[Block]

    def names(self) -> "ConstraintNames":
        return ConstraintNames(block_names(self.inequalities, "g"), block_names(self.equalities, "h"))

    def stack(self) -> tuple[Tensor, int]:
        """f, then g, then h, as (1 + K + L, runs, points); and K."""
        blocks = [rows for part in self for _, rows in part]
        inequalities = sum([row_count(rows) for _, rows in self.inequalities])
        if all([rows.ndim == 2 for rows in blocks]):  # noqa: C419
            return torch.stack(blocks), inequalities
        return torch.cat([rows.flatten(0, -3) if rows.ndim > 2 else rows.unsqueeze(0) for rows in blocks]), inequalities


class ConstraintNames(NamedTuple):
    inequalities: tuple[str, ...]
    equalities: tuple[str, ...]


@dataclass(frozen=True)
class Evaluation:
    """A problem's values at points (..., n).

    `fun` and `violation` are (...), `inequalities` (..., K) and `equalities` (..., L). The violation is
    sum max(0, g) + sum max(0, |h| - tolerance), and infinite where f is not finite or a constraint is NaN.
    A black box with named `outputs` has a dict of them for each point, in one flat tuple.
    """

    fun: Tensor
    inequalities: Tensor
    equalities: Tensor
    violation: Tensor
    outputs: tuple[Outputs, ...] = ()


def total_violation(outputs: Tensor, inequalities: int, tolerance: float) -> Tensor:
    """G (runs, points) from f, g and h stacked as (1 + K + L, runs, points)."""
    fun, count = outputs[0], outputs.shape[0] - 1
    violation = fun - fun  # zero, or NaN where f is not finite
    if inequalities:
        violation += fold(outputs[1 : 1 + inequalities].relu())
    if count > inequalities:
        violation += fold(outputs[1 + inequalities :].abs().sub_(tolerance).relu())
    return violation.nan_to_num(INF, INF)


def shown_fun(fun: Tensor) -> Tensor:
    """f as users see it: infinite where it is `UNDEFINED`, as in SciPy."""
    return fun.masked_fill(fun == UNDEFINED, INF)


class Difference(NamedTuple):
    """Two values that the output of this `name` has had at `x`."""

    x: list[float]
    name: str
    first: float
    second: float


class Hidden(NamedTuple):
    """The searched problem has integers after the n variables of the `stated` one, and inequalities that tie them.

    Attributes:
        reason: what needs them, as in "SOS constraints".
        rows: the names of those inequalities. They stand for the last equalities of the stated problem.
        completed: gives points (..., n) their hidden variables.
        are_held: from whole points, the variables (..., n) that the hidden ones hold at zero.
    """

    stated: "Problem"
    reason: str
    rows: frozenset[str]
    completed: Callable[[Tensor], Tensor]
    are_held: Callable[[Tensor], Tensor]


class Problem:
    """Minimise `objective(x)` within `bounds`, subject to `inequalities(x) <= 0` and `equalities(x) = 0`.

    Args:
        objective: takes x of shape (runs, points, n) and returns (runs, points). None if the values will come
            through `Solver.tell`.
        bounds: an entry for each variable, in a list or in a dict by name. An entry is a (lower, upper) pair, in which
            None or an infinity is no bound, or a `Real`, an `Integer` or a `Choice`. An array (runs, n, 2) gives each
            run a box of its own.
        inequalities: returns (runs, points) or (runs, points, ...), or a list or a name-keyed dict of those.
            A list or dict of such functions will do too.
        equalities: the same, for h.
        integrality: True for each variable that takes whole numbers.
        relax_integers: the functions accept fractions for integers, so `auto` may evaluate them. Answers stay whole.
        params: tensors with one row per run, or one row that all share. A function gets those that it names, as keyword
            arguments of shape (runs, 1, ...).
        equality_tolerance: an equality is met where |h| is at most this. If it is left out, that is 1e-4, but
            `auto` and `sqp` aim at h = 0.
        name: shown in results and tables.
        best_known: the best known f, for scoring. No method sees it.
        success_tolerance: a feasible run succeeds within this of `best_known`; by default 1e-4 max(1, |best_known|).
        on_error: "raise" passes on an exception of the functions, with a note of the point. "skip" counts each point at
            which they raise in `Result.failures`, and goes on. It finds them by calling with halves of the batch.
        noisy: the outputs are random, and their means are meant. A solve seeds torch's global generators for them.
    """

    default_tolerance = DEFAULT_EQUALITY_TOLERANCE
    is_black_box = False
    is_negated = False
    """It maximises, and f is the negative of its objective."""
    is_constant = False
    """It is a model whose f is known to be the same everywhere, so any feasible point ends a run."""
    initial_point: Tensor | None = None
    """A model's own start (n,), for a solve that is given no x0."""
    is_pure = False
    """Its functions are known to be plain formulas, so they may be recorded unasked, and once for all solves."""
    formula: tuple[Tape, ConstraintNames] | None = None
    """What a model file was read into, so that there is nothing to record."""
    hidden: Hidden | None = None
    """How a problem that `as_searched` gave differs from the user's."""
    rooms: Mapping[str, float] = MappingProxyType({})
    """By name, how far a model's inequalities were moved outwards. That decides what is feasible, but is not spent."""
    data_digest: str | None = None
    """Of the files that a built-in problem was read from."""
    cheap: CheapInequalities | None = None
    """A black box's inequalities of x alone. It is never called at a point that breaks one."""
    requirements: Requirements | None = None
    """What makes f, g and h of a black box's named outputs."""
    _attached_bounds: Any = None
    attached: dict[str, Tensor]
    """The very tensors given as params, if they are in a graph or on a GPU. `params` has detached copies."""

    def __init__(
        self,
        objective: Function | None,
        bounds: Any,
        *,
        inequalities: Constraints = None,
        equalities: Constraints = None,
        integrality: Any = None,
        relax_integers: bool = False,
        params: Mapping[str, Any] | None = None,
        equality_tolerance: float | None = None,
        name: str | None = None,
        best_known: float | None = None,
        success_tolerance: float | None = None,
        on_error: str = "raise",
        noisy: bool = False,
    ) -> None:
        if on_error not in ("raise", "skip"):
            raise SettingError(f"on_error must be 'raise' or 'skip', not {on_error!r}")
        self.on_error, self._skipper = on_error, Skipper()
        self.differences: list[Difference] = []  # that the checks of stored work have put down to noise
        self.objective, self.inequalities, self.equalities = objective, inequalities, equalities
        self.bounds, self.variables = read_variables(bounds, integrality)
        self._attached_bounds = bounds if any(map(is_in_graph, tensors_among(bounds))) else None
        self.integrality = self._flags(self.variables.integers)
        for flag, value in (("relax_integers", relax_integers), ("noisy", noisy)):
            if not isinstance(value, bool):
                raise ProblemError(f"{flag} must be True or False, not {value!r}")
        self.relax_integers, self.noisy = relax_integers, noisy
        self._tolerance: float | None = None
        if equality_tolerance is not None:
            self.equality_tolerance = equality_tolerance
        self.name = "problem" if name is None else str(name)
        self.best_known = None if best_known is None else check_number("best_known", best_known)
        self.success_tolerance = (
            None if success_tolerance is None else check_number("success_tolerance", success_tolerance, low=0)
        )
        self._bind({} if params is None else params)

    def _bind(self, params: Mapping[str, Any]) -> None:
        if not isinstance(params, Mapping):
            raise ProblemError("params must be a dict of tensors with one row per run")
        self.params = {name: as_tensor(value, f"params[{name!r}]") for name, value in params.items()}
        self.attached = {name: value for name, value in params.items() if _is_attached(value)}
        roles = {"objective": self.objective, "inequalities": self.inequalities, "equalities": self.equalities}
        self._functions = tuple(_wrap(functions, role, self.params) for role, functions in roles.items())
        rows = {"bounds": len(self.bounds)} if self.bounds.ndim == 3 else {}
        for name, value in self.params.items():
            if value.ndim == 0 or not len(value):
                raise ProblemError(f"params[{name!r}] must have one row per run, not shape {tuple(value.shape)}")
            if self.functions and not any(name in function.keywords for function in self.functions):
                raise ProblemError(f"no function takes params[{name!r}]; add it as an argument, as in f(x, {name})")
            rows[f"params[{name!r}]"] = len(value)
        if len({count for name, count in rows.items() if count > 1 or name == "bounds"}) > 1:
            counts = ", ".join(f"{name} has {count}" for name, count in rows.items())
            raise ProblemError(f"params and bounds need one row per run, or a param one row for all, but {counts}")
        self.instances = max(rows.values(), default=None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"attached": {}, "_attached_bounds": None}  # a graph cannot travel

    def with_params(self, params: Mapping[str, Any]) -> Self:
        """The same problem for other instances."""
        problem = copy.copy(self)
        problem._bind(params)
        problem._attached_bounds = self._attached_bounds
        return problem

    def read_again(self) -> Self:
        """With the present values of the params and bounds that are in a graph, which an optimiser changes in place."""
        problem = self.with_params(self.params | self.attached) if self.attached else self
        if self._attached_bounds is not None:
            problem = copy.copy(problem)
            problem.attached, problem._attached_bounds = self.attached, self._attached_bounds
            problem.bounds, problem.variables = read_variables(self._attached_bounds, self.integrality)
        return problem

    def bounds_in_graph(self) -> Tensor | None:
        """`bounds` as they depend on the tensors that were given for them, if any of those is in a graph."""
        return None if self._attached_bounds is None else attached_table(self._attached_bounds, self.bounds)

    @property
    def equality_tolerance(self) -> float:
        return self.default_tolerance if self._tolerance is None else self._tolerance

    @equality_tolerance.setter
    def equality_tolerance(self, tolerance: float) -> None:
        self._tolerance = check_number("equality_tolerance", tolerance, low=0)

    @property
    def is_tolerance_given(self) -> bool:
        """If so it is a part of the problem, and an answer may use all of it."""
        return self._tolerance is not None

    @property
    def has_free_points(self) -> bool:
        """Whether a method may ask for points that are no evaluations, since the function is not called for them."""
        return self.cheap is not None

    @property
    def takes_seed(self) -> bool:
        """Whether a solve gives its function the argument `seed`."""
        return False

    @property
    def functions(self) -> list[UserFunction]:
        return [function for group in self._functions for function in group]

    @property
    def size(self) -> int:
        """n, the number of variables."""
        return self.bounds.shape[-2]

    @property
    def is_real(self) -> Tensor:
        """bool (n,): the variables that take any value between their bounds."""
        return ~self._flags([*self.variables.integers, *self.variables.catalogues])

    def _flags(self, places: Sequence[int]) -> Tensor:
        flags = torch.zeros(self.size, dtype=torch.bool, device="cpu")
        flags[list(places)] = True
        return flags

    @property
    def searched_bounds(self) -> Tensor:
        """`bounds` in the coordinates that methods search."""
        return self.variables.encode(self.bounds) if self.variables.are_recoded else self.bounds

    def admits(self, x: np.ndarray) -> np.ndarray:
        """bool (k,): which of the points (k, n) meet the cheap inequalities."""
        return are_admissible(self.cheap.values(x)) if self.cheap else np.ones(len(x), bool)

    def require_box(self, needs_it: str) -> None:
        """Refuse a missing bound, for the sake of what `needs_it`."""
        reason = f"must be finite, since {needs_it} needs a box; give it one"
        reason += "" if self.noisy else ", or use the method 'auto'"
        refuse_bounds(self.bounds.isinf().any(-1), self.bounds, self.variables, reason)

    def refuse_noise(self, tool: str) -> None:
        """For a `tool` that compares single values."""
        if self.noisy:
            raise ProblemError(
                f"{tool} cannot take the noisy problem {self.name!r}; use solve, or state the problem with means over "
                "one fixed sample of random numbers"
            )

    @property
    def success_threshold(self) -> float | None:
        """A feasible f at or below this is a success."""
        if self.best_known is None:
            return None
        default = 1e-4 * max(1.0, abs(self.best_known))
        return self.best_known + (default if self.success_tolerance is None else self.success_tolerance)

    def check_params(self) -> None:
        """Refuse a function that needs an argument which `params` does not give."""
        for function in self.functions:
            for name in function.required:
                if name not in self.params and not (name == "seed" and self.takes_seed):
                    raise ProblemError(
                        f"the {function.role}{function.place} takes {name!r}, which is not in params; give "
                        f"params={{{name!r}: ...}} or a column in --params. All variables arrive together, as x"
                        + _SEED_ADVICE
                        * (name == "seed")
                    )

    def params_like(
        self, dtype: torch.dtype, device: torch.device, rows: slice | Tensor = slice(None)
    ) -> dict[str, Tensor]:
        """The params as functions get them: (runs, 1, ...), with reals in `dtype`."""
        return {
            name: value.unsqueeze(1).to(device, dtype if value.is_floating_point() else value.dtype)
            for name, value in self.params_of(rows).items()
        }

    def params_of(self, rows: slice | Tensor, params: Mapping[str, Tensor] | None = None) -> dict[str, Tensor]:
        """With a row for each of these runs. A shared one is not copied."""
        params, runs = self.params if params is None else params, self.instances or 1
        return {name: value.expand(runs, *value.shape[1:])[rows] for name, value in params.items()}

    def knowing(self, path: PathLike) -> "Problem":
        """The same problem for one solve, which takes the evaluations in the cache at `path` as evidence."""
        raise SettingError(
            f"known is the cache of a black box, and {self.name!r} is none; make it with from_callable, or give x0"
        )

    def as_searched(self) -> "Problem":
        """What a solve works on. It may have variables and rows that are `hidden` from the user."""
        return self

    @property
    def as_stated(self) -> "Problem":
        return self.hidden.stated if self.hidden else self

    def begin(self, seed: int, may_recall_seed: bool) -> int:
        """Make ready for a solve. Returns the seed to use, which a problem that keeps its evaluations may recall."""
        self._skipper.shapes = None  # the functions may have changed since the last solve
        self.differences.clear()
        return seed

    def was_begun_with_symmetric_keys(self, seed: int, telling_points: Callable[[], Tensor]) -> bool:
        """Whether it keeps evaluations of this solve from before format 4.

        `telling_points` gives some (k, n) that such a solve has asked for, and no other.
        """
        return False

    def expect(self, names: ConstraintNames) -> None:
        """Be told the constraints of a solve that goes on from a checkpoint."""
        self._skipper.expect(names)

    def confirm_answers(self, x: Tensor, params: Mapping[str, Tensor]) -> None:
        """Raise unless the functions still give the values that were looked up for the runs' answers x (runs, n)."""

    def release(self) -> None:
        """Let go of the processes and files that a solve has opened."""

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        """Run the functions at x (runs, points, n)."""
        if self.objective is None:
            raise ProblemError("this problem has no objective to call; give one, or use Solver.ask and Solver.tell")
        if self.on_error == "skip":
            return Blocks(*self._skipper.call(self._call_functions, x, params))
        return self._call_functions(x, params)

    def call_with_outputs(self, x: Tensor, params: Mapping[str, Tensor]) -> tuple[Blocks, tuple[Outputs, ...]]:
        """`call`, and the named outputs at each point if the problem has such."""
        return self.call(x, params), ()

    def call_with_seed(self, x: Tensor, params: Mapping[str, Tensor], seed: int | None) -> Blocks:
        """`call` at one point (1, 1, n). A function that `takes_seed` gets this one."""
        return self.call(x, params)

    def guarded(self, function: UserFunction) -> Call[list[Block]]:
        """For calling one function on its own, with its errors treated as `on_error` says."""
        return skipping(function) if self.on_error == "skip" else function

    def _call_functions(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        blocks, functions = Blocks([], [], []), self.functions
        for function in functions:
            returned = function(x, params)
            # A later function may write into a buffer that this one returns.
            getattr(blocks, function.role).extend(returned if function is functions[-1] else _copied(returned))
        return blocks

    def evaluate(self, x: Any) -> Evaluation:
        """The values at x (..., n). With `params`, the first axis of x is the run, or x is one point for all."""
        points = x if isinstance(x, Tensor) else as_tensor(x, "x")
        points = points if points.is_floating_point() else points.double()
        if points.shape[-1:] != (self.size,):
            raise ProblemError(f"x must have shape (..., {self.size}), not {tuple(points.shape)}")
        self.check_params()
        runs = self.instances if self.params and self.instances else 1
        if self.params and points.ndim == 1:
            points = points.expand(runs, -1)
        if self.params and len(points) != runs:
            raise ProblemError(f"params has {runs} rows, so x must have shape ({runs}, ..., {self.size})")
        batch = points if points.ndim == 3 else points.reshape(runs, -1, self.size)
        blocks, named = self.call_with_outputs(batch, self.params_like(points.dtype, points.device))
        outputs, count = blocks.stack()
        violation = total_violation(outputs, count, self.equality_tolerance).reshape(points.shape[:-1])
        outputs = outputs.movedim(0, -1).reshape(*points.shape[:-1], len(outputs))
        inequalities, equalities = outputs[..., 1 : 1 + count], outputs[..., 1 + count :]
        return Evaluation(shown_fun(outputs[..., 0]), inequalities, equalities, violation, named)

    def __repr__(self) -> str:
        instances = f", instances={self.instances}" if self.instances else ""
        return f"Problem({self.name!r}, n={self.size}{instances})"


def _is_attached(value: Any) -> bool:
    return isinstance(value, Tensor) and (is_in_graph(value) or not value.is_cpu)


def _copied(blocks: list[Block]) -> list[Block]:
    return [(name, rows.clone()) for name, rows in blocks]


def _wrap(functions: Constraints, role: str, params: Mapping[str, Tensor]) -> tuple[UserFunction, ...]:
    if functions is None:
        return ()
    if role != "objective" and isinstance(functions, Mapping):
        return tuple(UserFunction(function, role, params, str(label)) for label, function in functions.items())
    several = role != "objective" and isinstance(functions, (list, tuple))
    return tuple(UserFunction(each, role, params) for each in (functions if several else [functions]))  # type: ignore[union-attr]
