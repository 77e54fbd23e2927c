"""Each twin against its torch definition, on generated problems with holes, plateaus and odd sizes."""

import math
import os

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import assert_same, sphere

from torchdec import DE, DEC, GA, Auto, PatternSearch, Problem, Solver, Stop, solve

pytestmark = pytest.mark.filterwarnings("ignore:the (objective|equality)")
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


def on_backend(kernels, function):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TORCHDEC_KERNELS", str(int(kernels)))
        return function()


@pytest.mark.parametrize("family", METHODS)
@settings(max_examples=60)
@given(st.data(), CASES, st.booleans())
def test_a_twin_has_the_bits_of_its_definition(family, data, case, recorded):
    method, (*shape, dtype, seed) = data.draw(METHODS[family]), case
    options = {"seed": seed, "dtype": dtype, "stop": Stop(max_generations=14, stall_generations=5, target=0.01)}
    expected = on_backend(False, lambda: solve(problem_of(method, *shape), method, **options))
    compile = recorded and dtype == torch.float64  # a tape always computes in float64
    assert_same(
        on_backend(True, lambda: solve(problem_of(method, *shape), method, compile=compile, **options)), expected
    )


def populations(problem, method, **options):
    solver, seen = Solver(problem, method, stop=Stop(stall_generations=0), **options), []
    for _ in range(3):
        solver.step()
        seen.append(solver.population)
    return seen


@given(GAS | st.just(Auto(local_search=False)), CASES, st.booleans())
def test_the_ga_and_auto_s_de_differ_only_by_how_their_elementary_functions_round(method, case, wide):
    *shape, dtype, seed = case
    is_last_whole = shape[0] == 1 and shape[-1]  # and float32 holds no wide range of integers
    problem = problem_of(method, *shape, wide=wide and method.name == "auto" and not is_last_whole)
    ours, theirs = (
        on_backend(each, lambda: populations(problem, method, seed=seed, dtype=dtype)) for each in (True, False)
    )
    for one, other in zip(ours, theirs, strict=True):
        is_close = (
            torch.isclose(one, other, rtol=1e-3, atol=1e-3)
            if dtype == torch.float32
            else torch.isclose(one, other, 1e-9, 1e-9)
        )
        # In float32 a rounding now and then decides a comparison the other way.
        assert is_close.double().mean() >= (0.9 if dtype == torch.float32 else 1)


def test_a_large_population_draws_the_same_partners():
    problem, options = Problem(sphere, [(-1, 1)]), {"seed": 0, "stop": Stop(max_generations=2)}
    assert_same(*(on_backend(each, lambda: solve(problem, DE(population=3000), **options)) for each in (True, False)))
