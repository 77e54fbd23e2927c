"""One search for conflicts, from its first points to its answer, which holds what was established however it ends."""

from collections.abc import Callable

import torch

from ...engine.setup import Setup
from ...engine.solver import Callback
from ...methods import AnyMethod
from ...problem.blackbox import BlackBox
from .attempts import Attempts, EndedByCallback
from .black_box import BlackBoxCaller
from .budget import OutOfBudget, SearchBudget
from .callers import BatchCaller
from .evidence import Evidence
from .findings import conflict_of, note_on_feasibility, notes_on_groups
from .found import Conflict, Conflicts, Ending
from .listing import Listing


class Inquiry:
    def __init__(self, setup: Setup, method: AnyMethod, budget: SearchBudget, callback: Callback | None) -> None:
        is_costly = isinstance(setup.problem, BlackBox)
        self._caller = BlackBoxCaller(setup, method, budget) if is_costly else BatchCaller(setup, method)
        self._budget, self._callback = budget, callback
        self._evidence: Evidence | None = None
        self._listing: Listing | None = None

    def answer(self, show: Callable[[float], None]) -> Conflicts:
        """It tells `show` a guess at the share of the work that is done."""
        caller = self._caller
        attempts = Attempts(caller, self._budget, self._callback, show)
        ending = self._ending_of(attempts)
        x, groups, notes = None, list[Conflict](), list[str]()
        if (evidence := self._evidence) is not None:
            attempts.gather()  # from a solve that was cut short
            if evidence.meets(everything := evidence.demands.everything):
                place, ending = evidence.nearest(everything, everything), Ending.COMPLETE
                x, notes = torch.tensor(evidence.x[place], device="cpu"), [note_on_feasibility(evidence, place)]
            elif self._listing and self._listing.groups:
                groups = [conflict_of(each, evidence, caller.problem) for each in self._listing.groups]
                notes = notes_on_groups(evidence, caller.problem)
        return Conflicts(caller.problem.name, tuple(groups), x, ending, caller.evaluations, caller.seed, tuple(notes))

    def _ending_of(self, attempts: Attempts) -> Ending:
        try:
            return self._explore(attempts)
        except OutOfBudget:
            return Ending.BUDGET
        except EndedByCallback:
            return Ending.CALLBACK
        except KeyboardInterrupt:
            return Ending.INTERRUPTED
        finally:
            self._caller.problem.release()

    def _explore(self, attempts: Attempts) -> Ending:
        self._evidence = evidence = attempts.sample()
        if self._caller.may_solve_as_stated and not evidence.meets(evidence.demands.everything):
            attempts.solve_as_stated()
        if not len(evidence):
            return Ending.NO_VALUES
        self._listing = listing = Listing(attempts, self._caller.seed)
        if not (self._caller.may_solve_as_stated or evidence.meets(evidence.demands.everything)):
            listing.try_everything()
        is_complete = listing.complete()
        if self._budget.is_tight and listing.recheck():
            is_complete = listing.complete()
        return Ending.COMPLETE if is_complete else Ending.TOO_MANY
