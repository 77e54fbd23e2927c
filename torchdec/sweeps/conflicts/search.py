"""`conflicts`: the smallest groups of requirements that are not met together, and how far each member must give."""

import copy
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.setup import Setup, make_setup
from ...engine.solver import Callback, progress_of
from ...errors import ProblemError, SettingError, TorchdecWarning
from ...methods import AnyMethod
from ...problem.adapters import from_callable
from ...problem.problem import Problem
from ...search.stop import Stop
from ...support.interrupts import Interrupts
from .budget import SearchBudget
from .callers import NoAdmissibleDesign
from .found import Conflicts, Ending
from .inquiry import Inquiry


def conflicts(
    problem: Problem,
    method: AnyMethod = "auto",
    *,
    stop: Stop | None = None,
    total: Stop | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    **options: Any,
) -> Conflicts:
    """The groups of requirements that were not met together, though any one could be dropped; the smallest first.

    A requirement is a key of the constraints' dict, an output in `require`, or else one unnamed constraint. Each group
    has `names`, and `relaxations`: by name, the least that it alone must give, in its own units. The sequence is empty
    if a feasible point is found, and also, with a warning, if nothing could be decided. It is a search, and no proof.

    Ctrl-C returns the groups that are established, with a warning.

    Args:
        stop: its `max_evaluations` and `max_seconds` limit the whole search, and not each run. By default a black box
            gets the evaluations of one solve, and any other problem those of twenty.
        total: the same two limits, under the name that `trade_off` has for them.
        runs: the runs that try each subset.

    The other arguments are those of `solve`, but for `checkpoint` and `snapshots`.
    """
    if options.pop("checkpoint", None) is not None or options.pop("snapshots", None):
        raise SettingError("conflicts takes no checkpoint and no snapshots; give a black box a cache, to pay only once")
    if not isinstance(stop, Stop | None):
        raise SettingError(f"stop must be a Stop, such as Stop(max_evaluations=10_000), not {stop!r}")
    setup = make_setup(_analysable(problem), method, **options)
    with Interrupts(problem.objective) as interrupts, progress_of(problem.name, progress) as show:
        try:
            found = Inquiry(setup, method, SearchBudget(setup, stop or Stop(), total), callback).answer(show)
        except NoAdmissibleDesign as fault:
            found = _among_cheap_inequalities(setup, show)
            if found.feasible:
                raise ProblemError(str(fault)) from None
    if found.ending == Ending.INTERRUPTED:
        interrupts.absorbed("the search for conflicts")
    elif found.ending in (Ending.BUDGET, Ending.NO_VALUES):
        sentence = found.ending.sentence(bool(found))
        warnings.warn(sentence[0].lower() + sentence[1:], TorchdecWarning, stacklevel=2)
    return found


def _among_cheap_inequalities(setup: Setup, show: Callable[[float], None]) -> Conflicts:
    """Where no design meets them, the simulator cannot be called. They are then the requirements, and cost nothing."""
    stated = setup.problem

    def cheap_alone(x: np.ndarray) -> tuple[float, object]:
        assert stated.cheap
        values = stated.cheap.function(x)
        if not isinstance(values, Mapping):  # each is then a requirement of its own
            values = dict(zip(stated.cheap.names, np.ravel(values), strict=True))
        return 0.0, values

    problem = from_callable(cheap_alone, stated.bounds, name=stated.name)
    problem.variables, problem.integrality = stated.variables, stated.integrality
    own = make_setup(problem, "auto", seed=setup.seed)
    found = Inquiry(own, "auto", SearchBudget(own, Stop(), None), None).answer(show)
    return replace(found, evaluations=0, notes=("No design met the cheap inequalities, so only those were searched.",))


def _analysable(problem: Problem) -> Problem:
    """The problem, with an objective if it had none; or else the reason why it will not do."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, not {type(problem).__name__}; see Problem and load_problem")
    problem.refuse_noise("conflicts")
    if (problem.instances or 1) > 1:
        raise ProblemError(f"conflicts takes one instance, and {problem.name!r} has {problem.instances}; give one row")
    if problem.objective is not None:
        return problem
    if not problem.functions:
        raise ProblemError(
            "conflicts calls the constraints, and this problem has none; give them, or use from_callable"
        )
    problem = copy.copy(problem)
    problem.objective = lambda x: x.new_zeros(x.shape[:2])
    return problem.with_params(problem.params)
