"""Each twin against its torch definition, on generated problems with holes, plateaus and odd sizes."""

import pytest
import torch
from generated_cases import CASES, GAS, METHODS, problem_of
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import assert_same, sphere

from torchdec import DE, Auto, Problem, Solver, Stop, solve

pytestmark = pytest.mark.filterwarnings("ignore:the (objective|equality)")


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
