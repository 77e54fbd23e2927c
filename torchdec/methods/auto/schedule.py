"""How `auto` spends a budget. The plan depends on n and the budget alone, so all runs have one population size."""

import functools
import itertools
import math
from typing import NamedTuple

from ...search.search import Rules

MOST_LANES, _VARIABLES_IN_ALL_LANES = 8, 100
_MORE_LANES = 2  # times as many, where a call costs about the same however many points it has
_ITERATIONS_PER_LANE, _ITERATIONS_FOR_TWO_LANES = 120, 60
_MEMBERS = 0.18  # over the root of evaluations x variables
_SHRINK = 6  # a cycle's first population over its last
# A cycle of so many evaluations, in so many variables, does better with more generations of fewer members.
_PATIENT_EVALUATIONS, _PATIENT_SIZE = 50_000, 20
_PATIENT_MEMBERS, _PATIENT_SHRINK = 0.08, 20
_SMALLEST, _LARGEST = 8, 2000
_SHORT_CYCLE, _LONG_CYCLE, _GROWTH = 150, 2000, 5  # the first two are evaluations for each variable


class Cycle(NamedTuple):
    """A DE search from a fresh population of `members`, which shrinks over its `generations`."""

    members: int
    generations: int
    shrink: int

    @classmethod
    def costing(cls, evaluations: float, size: int) -> "Cycle":
        is_patient = evaluations >= _PATIENT_EVALUATIONS and size >= _PATIENT_SIZE
        share, shrink = (_PATIENT_MEMBERS, _PATIENT_SHRINK) if is_patient else (_MEMBERS, _SHRINK)
        # Fewer variables get as many members as 10 do, since a small generation costs as much time as a large one;
        # and a small budget still gets 30 generations.
        wanted = max(share * math.sqrt(evaluations * max(size, 10)), 2 * _SMALLEST)
        members = int(min(wanted, _LARGEST, max(evaluations / 30, _SMALLEST)))
        last = max(members / shrink, _SMALLEST - 1)
        return cls(members, max(2, int(evaluations * math.log(members / last) / (members - last))), shrink)

    def population(self, age: int) -> int:
        """It falls geometrically with the generations, which is linearly with the evaluations."""
        last = max(self.members / self.shrink, _SMALLEST)
        return round(self.members * math.pow(last / self.members, age / self.generations))


class Position(NamedTuple):
    """A generation's place in the plan: which cycle, and how many generations into it."""

    number: int
    cycle: Cycle
    age: int

    @property
    def population(self) -> int:
        return self.cycle.population(self.age)


def default_budget(size: int) -> int:
    return min(20_000 + 10_000 * size, 500_000)


def budget_of(rules: Rules, size: int) -> int:
    """What the plan is made for, though there may be no such limit."""
    return rules.budget or default_budget(size)


def lane_count(size: int, budget: int, are_calls_shared: bool) -> int:
    """Several searches at once share the cost of each call and keep workers busy, but each gets less of the budget."""
    iterations = budget // (size + 3)
    affordable = max(iterations // _ITERATIONS_PER_LANE, 2 * (iterations >= _ITERATIONS_FOR_TWO_LANES))
    most = min(MOST_LANES, _VARIABLES_IN_ALL_LANES // size) * (_MORE_LANES if are_calls_shared else 1)
    return max(1, min(most, affordable))


def local_allowance(size: int, budget: int) -> int:
    """The evaluations that local search may use before the planned cycles are over. It gets most of a small budget."""
    return int(min(0.75 * budget, max(0.45 * budget, 1000 * size), 3000 * size + 0.1 * budget))


@functools.lru_cache(maxsize=256)
def _cycles(size: int, budget: int) -> tuple[Cycle, ...]:
    """A short cycle for easy problems, then ever longer ones, the last of which takes all that is left."""
    left = budget - local_allowance(size, budget)
    cycles: list[Cycle] = []
    for per_variable in itertools.chain([_SHORT_CYCLE], (_LONG_CYCLE * _GROWTH**power for power in itertools.count())):
        evaluations = per_variable * (size + 2)
        if 2.5 * evaluations > left:
            return (*cycles, Cycle.costing(max(left, 1), size))
        cycles.append(Cycle.costing(evaluations, size))
        left -= evaluations
    raise AssertionError("the cycles grow without limit")


def is_past_plan(position: Position, size: int, budget: int) -> bool:
    return position.number >= len(_cycles(size, budget))


@functools.lru_cache(maxsize=4096)
def position_of(generation: int, size: int, budget: int) -> Position:
    planned = _cycles(size, budget)
    for number, cycle in enumerate(planned):
        if generation < cycle.generations:
            return Position(number, cycle, generation)
        generation -= cycle.generations
    # Further cycles share whatever is left over with local search.
    extra = Cycle.costing(max(budget / 4, 1), size)
    return Position(len(planned) + generation // extra.generations, extra, generation % extra.generations)


def largest_population(size: int, budget: int) -> int:
    return max(cycle.members for cycle in _cycles(size, budget))
