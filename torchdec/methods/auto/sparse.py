"""`auto` on a large model. A population would find nothing, so a generation is one solve by Ipopt in each run."""

import warnings
from dataclasses import dataclass
from typing import ClassVar

from ...errors import SettingError, TorchdecWarning
from ...problem.problem import Problem
from ...search.ledger import Observation, Record
from ...search.search import Rules, Search, Steps
from ...search.stop import Stop
from ...solvers.choice import has_ipopt
from ...solvers.job import ITERATION_COST
from ...support.tensors import as_arrays, as_tensors
from ..base import Method
from .method import Auto, AutoState, position_at
from .shade import Population

_LARGE_MODEL, _LARGE_FUNCTION = 100, 151  # variables. A torch function is the likelier to be dense and rugged
_TOO_LARGE_FOR_DENSE = 301
_FIRST_POINTS = 8  # they show the scale of f
_BUDGET_ITERATIONS, _LEAST_ITERATIONS = 20_000, 3
_INSTALL = "pip install 'torchdec[sparse]'"


@dataclass(frozen=True, kw_only=True)
class SparseAuto(Auto):
    is_sparse: ClassVar[bool] = True

    def without_formula(self, problem: Problem, obstacle: str | None) -> Auto:
        if obstacle:
            _refuse_or_advise(self, problem, obstacle)
        return Auto(**vars(self))

    def default_stop(self, size: int) -> Stop:
        return Stop(max_evaluations=_BUDGET_ITERATIONS * (size + ITERATION_COST))

    def cost(self, generation: int, size: int) -> int:
        return _LEAST_ITERATIONS * (size + ITERATION_COST) if generation else _FIRST_POINTS

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        return 200 * (size + constraints)

    def start(self, search: Search) -> Steps[AutoState]:
        """Without a start it begins as a modelling language would, as near to zero as it may."""
        if search.starts is None:
            search.starts = search.box.clip(search.box.lower.new_zeros(search.box.size, search.rng_keys.shape[1], 1))
        points, values = yield from search.populate(_FIRST_POINTS, widening=1)
        return self.with_local_search(Population.of(points, values, search.rules.inequalities), search)

    def step(self, state: AutoState, search: Search) -> Steps[AutoState]:
        from ...search.host import HostSearch  # these load Numba
        from .local import advance

        local = as_arrays(state)
        with HostSearch.beside(search) as host:
            yield from advance(local, lambda: local.de.points[..., 0], host, position_at(0, search.rules), "ipopt")
        local.de.points[..., search.generation % local.de.points.shape[-1]] = host.workspace.own["solver.x"][:, 0].T  # type: ignore[attr-defined]
        return as_tensors(local)  # type: ignore[no-any-return]

    def observe(self, state: AutoState, record: Record, generation: int, rules: Rules) -> Observation:
        is_spent = record.evaluations + self.cost(1, rules.variables.size) > (rules.budget or 2**62)
        return self._with_verdict(state, is_spent, rules, may_converge=True)


def suited_to_size(method: Method, problem: Problem, lack: str | None) -> Method:
    """`lack` says why the solve will have no formula in float64, if so."""
    if type(method) is not Auto or not method.local_search or method.local_solver == "dense":
        return method
    obstacle = lack or (None if has_ipopt() else f"the extra is not installed: {_INSTALL}")
    is_large = problem.size >= (_LARGE_MODEL if problem.formula else _LARGE_FUNCTION)
    if obstacle:
        _refuse_or_advise(method, problem, obstacle)
    return SparseAuto(**vars(method)) if not obstacle and (is_large or method.local_solver == "ipopt") else method


def _refuse_or_advise(method: Auto, problem: Problem, obstacle: str) -> None:
    if method.local_solver == "ipopt":
        raise SettingError(f"local_solver='ipopt' cannot be used, since {obstacle}")
    if problem.size >= _TOO_LARGE_FOR_DENSE:
        notice = f"with {problem.size:,} variables the dense local solver is slow. Ipopt would help, but {obstacle}"
        warnings.warn(notice, TorchdecWarning, stacklevel=4)
