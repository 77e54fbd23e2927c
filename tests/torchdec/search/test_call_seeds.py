"""The random numbers that a noisy problem gets."""

import numpy as np
import pytest
import torch
from scipy import stats

from torchdec import (
    DE,
    Problem,
    ProblemError,
    Solver,
    Stop,
    StorageError,
    TorchdecWarning,
    from_callable,
    from_scipy,
    solve,
)
from torchdec.catalog.params_file import read_params
from torchdec.search.rng import run_keys
from torchdec.search.seeds import CallSeeds, seeded_torch

BOX = [(-1, 1)] * 2
SHORT = {"seed": 0, "stop": Stop(max_evaluations=120)}


def call_seeds(runs=1, evaluations=0, first_run=0):
    return CallSeeds(run_keys(0, first_run, runs), torch.full((runs, 1), evaluations))


def seeds_in_a_solve(**options):
    seen = []

    def simulate(x, seed):
        seen.append(seed)
        return x @ x + np.random.default_rng(seed).normal()

    solve(from_callable(simulate, BOX, noisy=True), DE(population=10), **SHORT | options)
    return seen


def test_a_run_s_seeds_are_distinct_and_well_mixed():
    seeds = call_seeds().take(np.zeros(300_000, int))
    assert len(np.unique(seeds)) == len(seeds)
    assert 0 <= seeds.min() <= seeds.max() < 2**31
    for pairs in (seeds[::2] % 16 * 16 + seeds[1::2] % 16, (seeds[::2] >> 27) * 16 + (seeds[1::2] >> 27)):
        assert stats.chisquare(np.bincount(pairs)).pvalue > 1e-4


def test_a_seed_depends_on_the_run_and_the_number_alone():
    together = call_seeds(runs=3).take(np.array([2, 0, 2, 1, 2]))
    assert together[[2, 4]].tolist() == call_seeds(evaluations=1, first_run=2).take(np.zeros(2, int)).tolist()
    assert len(set(together)) == 5


def test_numbered_calls_share_seeds_and_still_count():
    seeds, counted = call_seeds(), call_seeds().take(np.zeros(8, int))
    with seeds.numbered(np.array([7, 7, 0])):
        assert seeds.take(np.zeros(3, int)).tolist() == counted[[7, 7, 0]].tolist()
    assert seeds.take(np.zeros(1, int)) == counted[3]


def test_a_black_box_gets_the_same_seeds_in_any_batch():
    alone = seeds_in_a_solve()
    assert {type(seed) for seed in alone} == {int}
    assert alone == seeds_in_a_solve()
    assert set(alone) < set(seeds_in_a_solve(runs=2))
    assert not set(alone) & set(seeds_in_a_solve(seed=1))


def test_a_worker_gets_seeds_and_evaluate_gives_new_ones():
    problem = from_callable(lambda x, seed: float(seed), BOX, noisy=True, timeout=60)
    seeds = torch.cat([problem.evaluate(torch.zeros(3, 2, dtype=torch.float64)).fun for _ in range(2)])
    problem.release()
    assert len(seeds.unique()) == 6


def test_seed_is_an_argument_like_any_other_unless_the_solve_gives_it():
    assert from_callable(lambda x, seed=5: float(seed), BOX).evaluate([0, 0]).fun == 5
    assert from_callable(lambda x, seed: float(seed), BOX, params={"seed": [6]}, noisy=True).evaluate([0, 0]).fun == 6
    assert from_callable(lambda x, **rest: float(len(rest)), BOX, noisy=True).evaluate([0, 0]).fun == 0
    with pytest.raises(ProblemError, match="noisy=True"):
        solve(from_callable(lambda x, seed: 0.0, BOX))


@pytest.mark.parametrize("vectorized", [False, True])
def test_scipy_s_functions_share_the_seed_of_a_call(vectorized):
    rules = [{"type": "eq", "fun": lambda x, a, seed=0: a * seed, "args": [2]}, {"type": "eq", "fun": lambda x: x[0]}]
    values = from_scipy(lambda x, seed: seed, BOX, rules, vectorized=vectorized, noisy=True).evaluate(np.zeros((3, 2)))
    assert len(values.fun.unique()) == 3
    assert torch.equal(values.equalities[:, 0], 2 * values.fun)
    assert from_scipy(lambda x, seed: seed, BOX, args=(4,), noisy=True).evaluate([0, 0]).fun == 4
    with pytest.raises(ProblemError, match="noisy=True"):
        solve(from_scipy(lambda x, seed: seed, BOX))


def test_a_file_of_params_needs_no_column_of_seeds(tmp_path):
    (tmp_path / "cases.csv").write_text("load\n1\n2\n")
    problem = from_callable(lambda x, load, seed: 0.0, BOX, noisy=True)
    assert list(read_params(str(tmp_path / "cases.csv"), problem).params) == ["load"]


def test_noisy_is_true_or_false():
    with pytest.raises(ProblemError, match="noisy must be True or False, not 1"):
        Problem(None, BOX, noisy=1)


def drawing(draws, **options):
    def objective(x):
        draws.append(torch.randn(x.shape[:2], dtype=x.dtype))
        return x.square().sum(-1) + draws[-1]

    return Problem(objective, BOX, **{"noisy": True} | options)


def flat(draws):
    return torch.cat([each.flatten() for each in draws])


def test_torch_s_noise_repeats_with_the_solve_and_leaves_the_user_s_generator_alone():
    first, second, before = [], [], torch.get_rng_state()
    result = solve(drawing(first), DE(population=10), runs=2, **SHORT)
    assert torch.equal(torch.get_rng_state(), before)
    torch.randn(1)
    solve(drawing(second), DE(population=10), runs=2, **SHORT)
    assert torch.equal(flat(first), flat(second))
    assert len(flat(first).unique()) == len(flat(first))
    assert result.backend == "eager"


def test_a_resumed_solve_draws_what_a_whole_one_does(tmp_path):
    whole, parts, method, file = [], [], DE(population=10), tmp_path / "solve"
    solve(drawing(whole), method, **SHORT)
    solver = Solver(drawing(parts), method, checkpoint=file, **SHORT)
    solver.step()
    solve(drawing(parts), method, checkpoint=file, **SHORT)
    assert torch.isin(flat(whole), flat(parts)).all()
    with pytest.raises(StorageError, match="noisy changed"):
        solve(drawing([], noisy=False), method, checkpoint=file, **SHORT)


def test_positions_do_not_share_the_32_bits_that_torch_keeps_of_a_seed():
    with seeded_torch(torch.device("cpu"), 0):
        ours = torch.rand(4)
        assert not torch.equal(ours, torch.rand(4, generator=torch.Generator().manual_seed(torch.initial_seed())))
        assert stats.kstest(torch.rand(10_000), "uniform").pvalue > 1e-4


def test_whoever_is_asked_keeps_their_own_generator():
    solver, before = Solver(Problem(None, BOX, noisy=True), DE(population=10), **SHORT), torch.get_rng_state()
    x = solver.ask()
    assert torch.equal(torch.get_rng_state(), before)
    values, after = torch.randn(x.shape[:2]), torch.get_rng_state()
    solver.tell(values)
    assert torch.equal(torch.get_rng_state(), after)


def test_a_noisy_problem_is_not_recorded():
    with pytest.warns(TorchdecWarning, match="not recording the problem: it is noisy"):
        solve(drawing([]), DE(population=10), compile=True, **SHORT)


@pytest.mark.parametrize(
    "noise",
    [
        torch.randn_like,
        lambda f: torch.normal(f, 1.0),
        lambda f: torch.empty_like(f).normal_(),
        lambda f: torch.nn.functional.dropout(f, 0.5),
        lambda f: torch.from_numpy(np.random.default_rng().normal(size=f.shape)),
        lambda f, own=torch.Generator(): f * torch.rand(f.shape, generator=own),  # noqa: B008
        lambda f: torch.randn(*f.shape, 5).mean(-1) + torch.randn(()).item(),
    ],
)
def test_noise_is_not_taken_for_mixing(noise):
    solve(Problem(lambda x: x.sum(-1) + noise(x.sum(-1)), BOX, noisy=True), DE(population=10), runs=3, **SHORT)
