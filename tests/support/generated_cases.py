"""Strategies for methods' settings, and for problems with holes, plateaus and odd sizes."""

import math
import os

import torch
from hypothesis import strategies as st

from torchdec import DE, DEC, GA, PatternSearch, Problem

POPULATION, SHARE, PENALTY = (
    st.sampled_from([7, 16, 33, 101]),
    st.sampled_from([0.0, 0.4, 1.0]),
    st.sampled_from(["sfp", "pfp"]),
)
OPERATORS = {
    "population": POPULATION,
    "mutation": st.sampled_from(["rand", "best", "rand-to-best"]),
    "crossover": st.sampled_from(["binomial", "exponential"]),
    "crossover_rate": SHARE,
    "negative_scale": st.booleans(),
    "repair": st.sampled_from(["redraw", "clip", "reflect", "midpoint"]),
}
FILTER = {
    "filter": st.booleans(),
    "filter_capacity": st.sampled_from([2, 64]),
    "filter_limit": st.sampled_from([None, 0.3, math.inf]),
}
METHODS = {
    "de": st.builds(DE, **OPERATORS),
    "dec": st.builds(
        DEC,
        penalty=PENALTY,
        poll=st.booleans(),
        poll_interval=st.just(3),
        filter_upkeep=st.booleans(),
        **OPERATORS,
        **FILTER,
    ),
    "ps": st.builds(
        PatternSearch, mesh_size=st.sampled_from([None, 0.7]), mesh_expansion=st.sampled_from([1, 2]), **FILTER
    ),
}
GAS = st.builds(
    GA,
    penalty=PENALTY,
    population=POPULATION,
    elites=st.integers(0, 3),
    tournament_size=st.integers(1, 3),
    crossover_rate=SHARE,
    mutation_rate=SHARE,
)
DTYPES = st.sampled_from([torch.float64] if os.environ.get("NUMBA_BOUNDSCHECK") else [torch.float64, torch.float32])
CASES = st.tuples(
    st.integers(1, 7),
    st.sampled_from([math.nan, math.inf, -math.inf, 2.0]),
    st.booleans(),
    st.booleans(),
    DTYPES,
    st.integers(0, 2**40),
)


def problem_of(method, size, hole, has_ties, has_integer, wide=False):
    """Sums are written out, so that a tape rounds as torch does."""

    def objective(x, shift):
        bowl = sum((coordinate - shift) ** 2 for coordinate in x.unbind(-1))
        return torch.where(x[..., 0] > 2, hole, (4 * bowl).floor() if has_ties else bowl)

    constraints = {
        "inequalities": lambda x: [0.3 * k - 1 - x[..., k % size] for k in range(5)] + [(x[..., -1] + 2.5).sqrt() - 9],
        "equalities": lambda x: 0.1 * (x[..., 0] - x[..., -1]),
    }
    bounds = [[(-3, 2.5 + run)] * (size - 1) + [(-3, 1e9 if wide else 3)] for run in range(3)]
    return Problem(
        objective,
        bounds,
        **({} if method.unconstrained_only() else constraints),
        integrality=[has_integer] + [False] * (size - 1),
        params={"shift": [0.2, -0.7, 1.1]},
        equality_tolerance=0.1,
        best_known=1,
    )
