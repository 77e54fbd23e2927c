"""The built-in methods' names and settings, apart from their code, so that a command reads its flags without torch."""

from dataclasses import dataclass, fields
from typing import Any

from .support.settings import Rule, Settings, setting

METHOD_NAMES = (
    "auto",
    "sqp",
    *(f"{each}-{penalty}" for each in ("ga", "dec", "fdec", "psdec", "psfdec") for penalty in ("sfp", "pfp")),
    "de",
    "ps",
    "ps-filter",
    "surrogate",
)
NAMED_BY_METHOD = ("penalty", "filter", "poll")
"""Settings that a method's name gives, so that they have no flag of their own."""

# Settings that several methods have share one flag, and so one description.
POPULATION_HELP = "members in each run's population, N"
RATE_HELP = "DE's cr, or the GA's share of crossed children"
CAPACITY_HELP = "entries that a filter holds"
LIMIT_HELP = "G_max, a number or inf; unset, the population's least positive violation (ps-filter: inf)"
MUTATIONS = ("rand", "best", "rand-to-best")
MUTATION_HELP = "DE's base vector: equation 2.2, 2.3 or 2.4"


@dataclass(frozen=True, kw_only=True)
class AutoSettings(Settings):
    local_search: bool = setting(True, bool, "let auto use local search")
    local_solver: str = setting(
        "auto", str, "auto's local solver, by default chosen by size", choices=("auto", "dense", "ipopt")
    )


@dataclass(frozen=True, kw_only=True)
class SqpSettings(Settings):
    tolerance: float = setting(
        1e-8, float, "sqp has converged where the KKT conditions hold to this", low=0, above=True
    )
    first_step: float = setting(0.02, float, "sqp's first step, as a share of each range", low=0, high=1, above=True)
    starts: int = setting(1, int, "local searches in each run of sqp, which answers with the best", low=1)


@dataclass(frozen=True, kw_only=True)
class SurrogateSettings(Settings):
    batch: int = setting(1, int, "points that surrogate proposes at a time, one for each worker", low=1, high=1000)


@dataclass(frozen=True, kw_only=True)
class PenaltySettings(Settings):
    penalty: str = setting("pfp", str, "the penalty scheme", choices=("sfp", "pfp"))
    penalty_coefficient: float = setting(10_000.0, float, "R of the SFP scheme", low=0, above=True)


@dataclass(frozen=True, kw_only=True)
class EvolutionSettings(Settings):
    population: int = setting(101, int, POPULATION_HELP, low=4, high=2**24)
    mutation: str = setting("best", str, MUTATION_HELP, choices=MUTATIONS)
    crossover: str = setting("binomial", str, "DE's crossover", choices=("binomial", "exponential"))
    crossover_rate: float = setting(0.9, float, RATE_HELP, low=0, high=1)
    scale_min: float = setting(0.4, float, "least size of F, drawn anew for each run and generation", low=0, high=2)
    scale_max: float = setting(1.0, float, "greatest size of F", low=0, high=2)
    negative_scale: bool = setting(True, bool, "give F a random sign")
    best_weight: float = setting(0.5, float, "lambda of equation 2.4", low=0, high=2)
    repair: str = setting(
        "redraw", str, "mends a coordinate that leaves the box", choices=("redraw", "clip", "reflect", "midpoint")
    )


@dataclass(frozen=True, kw_only=True)
class DecSettings(Settings):
    filter: bool = setting(False, bool, "mutate infeasible members from a filter set")
    poll: bool = setting(False, bool, "add the partial pattern search")
    filter_capacity: int = setting(64, int, CAPACITY_HELP, low=2, high=2047)
    filter_limit: float | None = setting(None, float, LIMIT_HELP, low=0, finite=False)
    filter_upkeep: bool = setting(False, bool, "keep the filter up to date after the run has stopped reading it")
    poll_interval: int = setting(10, int, "generations between polls", low=1)
    poll_share: float = setting(0.1, float, "the best share of the population that a poll draws from", low=0, high=1)
    poll_sample: int = setting(5, int, "members whose mean distance sets a poll's step", low=2, high=32)
    poll_step: float = setting(0.1, float, "a poll's step as a share of that distance, beta", low=0, above=True)


@dataclass(frozen=True, kw_only=True)
class GaSettings(Settings):
    population: int = setting(101, int, POPULATION_HELP, low=4, high=2**24)
    crossover_rate: float = setting(0.8, float, RATE_HELP, low=0, high=1)
    crossover_tries: int = setting(4, int, "draws at a child inside the box, before its better parent is taken", low=1)
    mutation_rate: float = setting(0.1, float, "the chance that the GA mutates a coordinate", low=0, high=1)
    mutation_exponent: float = setting(4.0, float, "p of the GA's mutation; larger keeps it closer", low=0, above=True)
    tournament_size: int = setting(3, int, "members in a tournament", low=1)
    elites: int = setting(1, int, "best members that pass on unchanged", low=0)


@dataclass(frozen=True, kw_only=True)
class PatternSettings(Settings):
    filter: bool = setting(False, bool, "accept any unfiltered point")
    start_points: int = setting(20, int, "random points that pattern search starts from the best of, without x0", low=1)
    mesh_size: float | None = setting(
        None, float, "the first mesh size; unset, a quarter of each variable's range", low=0, above=True
    )
    mesh_expansion: float = setting(1.0, float, "multiplies the mesh size after a success", low=1)
    mesh_contraction: float = setting(0.5, float, "multiplies the mesh size after a failure", low=0, high=1, above=True)
    mesh_tolerance: float = setting(1e-8, float, "a run has converged at this share of the first mesh size", low=0)
    filter_capacity: int = setting(64, int, CAPACITY_HELP, low=2, high=2047)
    filter_limit: float | None = setting(None, float, LIMIT_HELP, low=0, finite=False)


_KINDS = (
    AutoSettings,
    SqpSettings,
    SurrogateSettings,
    EvolutionSettings,
    PenaltySettings,
    DecSettings,
    GaSettings,
    PatternSettings,
)
METHOD_RULES: dict[str, Rule] = {
    name: rule for kind in _KINDS for name, rule in kind.rules().items() if name not in NAMED_BY_METHOD
}


def default_of(name: str) -> Any:
    """A setting's default in the first method that has it."""
    return next(each.default for kind in _KINDS for each in fields(kind) if each.name == name)
