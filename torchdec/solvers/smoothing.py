"""A solver for a formula with kinks: it solves the lifted one, and shows only the user's variables and rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..tape.lifting import Lifted
from ..tape.tape import Tape
from .job import FormulaModel, LocalJob, LocalSolution, Solve

_NO_BOUND = 1e40


class Smoothed:
    def __init__(self, model: FormulaModel, lifted: Lifted, make: Callable[[FormulaModel], Solve]) -> None:
        self._solve = make(replace(model, formula=lifted.formula, inequalities=model.inequalities + lifted.rows))
        self._kinks, self._rows = Tape(lifted.kinks), slice(model.inequalities, model.inequalities + lifted.rows)

    def __call__(self, job: LocalJob, should_stop: Callable[[], bool]) -> LocalSolution:
        """A new variable starts at its kink's value. Its unit is how far that moves when x moves by a unit."""
        size, kinks = len(job.start), np.nan_to_num(self._kinks.at(job.start, job.params), posinf=0, neginf=0)
        inwards = np.where(2 * job.start < job.lower + job.upper, 0.1, -0.1) * np.linspace(0.3, 1, size) * job.units
        moved = self._kinks.at((job.start + inwards).clip(job.lower, job.upper), job.params)
        units = np.nan_to_num(10 * np.abs(moved - kinks) + np.abs(kinks), posinf=0)
        far = np.full(len(kinks), _NO_BOUND)
        extra = {"start": kinks, "lower": -far, "upper": far, "units": np.where(units > 0, units, units.max() or 1)}
        wider = job._replace(**{name: np.append(getattr(job, name), each) for name, each in extra.items()})  # type: ignore[arg-type]
        found = self._solve(wider, should_stop)
        return found._replace(
            x=found.x[:size],
            multipliers=np.delete(found.multipliers, self._rows),
            bound_multipliers=found.bound_multipliers[:size],
            reaches=np.delete(found.reaches, self._rows),
        )
