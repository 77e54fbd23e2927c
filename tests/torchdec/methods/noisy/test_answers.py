"""What a noisy solve finds, and what it claims."""

import itertools
from collections import Counter

import numpy as np
import pytest
import torch
from noisy_cases import NOISY_CASES

import torchdec
from torchdec import Choice, Integer, Problem, Real, Stop, from_callable, solve

BOX = [(-3, 4), (-3, 4)]


def noise(x, sigma=0.1):
    return sigma * torch.randn(x.shape[:-1], dtype=x.dtype)


def bowl(x):
    return ((x - 1) ** 2).sum(-1)


def test_the_inventory_policy_is_truly_feasible_and_cheap():
    case = NOISY_CASES["inventory"]
    result = solve(case.problem(), runs=20, seed=0, stop=Stop(max_evaluations=3000))
    fun, is_feasible = case.judged(result.x)
    assert (is_feasible & (fun < 39)).sum() >= 19
    assert result.feasible.sum() >= 18
    assert (np.abs(result.fun.numpy() - fun) <= 4 * result.standard_errors[:, 0].numpy()).all()
    assert result.evaluations.tolist() == [3000] * 20


@pytest.mark.parametrize(
    ("name", "gap"), [("camel", 0.05), ("rastrigin", 0.1), ("cantilever", 0.03), ("reliability", 1.5), ("outage", 1)]
)
def test_answers_are_near_the_best_and_honest(name, gap):
    case = NOISY_CASES[name]
    result = solve(case.problem(), runs=3, seed=0, stop=Stop(max_evaluations=case.budget))
    fun, is_feasible = case.judged(result.x)
    assert is_feasible[result.feasible].all()
    assert result.feasible.sum() >= 2
    assert np.median(fun) - case.best < gap


def test_what_is_reported_is_the_mean_of_the_last_calls_whose_seeds_are_new():
    calls = []

    def simulate(x, seed):
        calls.append((tuple(x), seed, values := np.random.default_rng(seed).normal([(x**2).sum(), 1 - x[0]], 0.2)))
        return values[0], values[1:]

    result = solve(from_callable(simulate, BOX, noisy=True), seed=1, stop=Stop(max_evaluations=2000))
    assert len(calls) == int(result.evaluations) == 2000
    fresh, search = calls[-700:], calls[:-700]
    assert {x for x, _, _ in fresh} == {tuple(result.x[0].tolist())}
    values = np.array([each for _, _, each in fresh])
    assert [float(result.fun), float(result.inequalities)] == pytest.approx(values.mean(0))
    assert result.standard_errors[0].numpy() == pytest.approx(values.std(0, ddof=1) / 700**0.5, rel=0.1)
    assert len({seed for _, seed, _ in fresh} - {seed for _, seed, _ in search}) == 700
    assert len({call[:2] for call in calls}) == 2000
    assert max(Counter(seed for _, seed, _ in search).values()) == 2  # two rivals share one


def test_the_answer_is_the_same_in_other_units():
    def in_units(length, cost, load):
        def simulate(x, seed):
            errors, x = np.random.default_rng(seed).normal(size=2), x / length
            return cost * (((x - 1) ** 2).sum() + 0.1 * errors[0] + 1e6), [load * (x.sum() - 1 + 0.1 * errors[1])]

        result = solve(
            from_callable(simulate, length * np.array(BOX), noisy=True), seed=0, stop=Stop(max_evaluations=1500)
        )
        assert result.feasible
        return result.x[0] / length

    assert in_units(2.0**-30, 2.0**40, 2.0**-50).tolist() == pytest.approx(in_units(1, 1, 1).tolist(), abs=1e-3)


def test_a_constraint_that_cannot_be_shown_is_not_claimed():
    problem = Problem(bowl, BOX, inequalities=lambda x: {"level": noise(x, 1)}, noisy=True)
    result = solve(problem, runs=60, seed=0, stop=Stop(max_evaluations=40))
    assert result.feasible.sum() <= 7
    run = int((result.is_unproven[:, 0]).nonzero()[0])
    assert result.violation[run] > 0
    assert result.is_unproven.sum() > 48
    assert "NOT SHOWN to be feasible" in repr(result[run])
    assert result[run].constraints[0].state == "unproven"


def test_too_few_calls_cannot_show_that_an_event_is_rare():
    def failures(x):
        return (torch.rand(x.shape[:-1]) < torch.sigmoid(-x[..., 0])).double() - 0.01

    result = solve(
        Problem(bowl, BOX, inequalities=failures, noisy=True), runs=20, seed=0, stop=Stop(max_evaluations=100)
    )
    assert (result.inequalities < 0).any()
    assert not result.feasible.any()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_constraints_without_noise_are_met_and_not_shied_from(dtype):
    problem = Problem(
        lambda x: bowl(x) + noise(x),
        [(-3, 4)] * 3,
        inequalities=lambda x: x[..., 0] ** 2 + x[..., 1] ** 2 - 0.5,
        equalities=lambda x: x[..., 2] - x[..., 0] ** 2,
        noisy=True,
    )
    result = solve(problem, runs=4, seed=0, stop=Stop(max_evaluations=1500), dtype=dtype)
    assert result.feasible.all()
    assert (result.inequalities > -0.02).all()
    assert bowl(result.x).max() < 1.06
    assert not result.standard_errors[:, 1:].any()


def test_a_problem_that_has_no_noise_after_all_is_solved_closely():
    problem = Problem(bowl, BOX, inequalities=lambda x: x.sum(-1) - 1, noisy=True)
    result = solve(problem, seed=0, stop=Stop(max_evaluations=1000))
    assert (bool(result.feasible), float(result.fun)) == (True, pytest.approx(0.5, abs=1e-5))
    assert not result.standard_errors.any()


def test_a_noisy_equality_needs_a_tolerance_that_can_be_shown():
    def with_tolerance(tolerance):
        problem = Problem(
            bowl, BOX, equalities=lambda x: x.sum(-1) - 1 + noise(x), equality_tolerance=tolerance, noisy=True
        )
        return solve(problem, runs=3, seed=0, stop=Stop(max_evaluations=1000))

    with pytest.warns(torchdec.TorchdecWarning, match="give an equality_tolerance of at least 0.0[23]"):
        result = with_tolerance(None)
    assert not result.feasible.any()
    assert (result.x.sum(-1) - 1).abs().max() < 0.03
    result = with_tolerance(0.1)
    assert result.feasible.all()
    assert (result.x.sum(-1) - 1).tolist() == pytest.approx([0.075] * 3, abs=0.025)


@pytest.mark.parametrize("budget", [400, 3000])
def test_every_kind_of_variable(budget):
    bounds = {"n": Integer(0, 20), "size": Choice([1, 2, 5, 10]), "kind": Choice(["a", "b", "c"])}
    bounds |= {"rate": Real(1e-4, 1, log=True), "fixed": (2, 2)}

    def cost(x):
        n, size, kind, rate, _ = x.unbind(-1)
        assert (n == n.round()).all()
        return (n - 7) ** 2 / 4 + (size - 5).abs() + (kind != 1) + (rate.log10() + 2) ** 2 + noise(x)

    result = solve(Problem(cost, bounds, noisy=True), runs=3, seed=0, stop=Stop(max_evaluations=budget))
    assert result.x[:, [0, 1, 2, 4]].tolist() == [[7, 5, 1, 2]] * 3
    assert result.x[:, 3].tolist() == pytest.approx([0.01] * 3, rel=0.4)


def test_a_box_of_one_point_gives_its_mean():
    problem = Problem(lambda x: bowl(x) + noise(x, 1), [(3, 3), Integer(1, 1)], noisy=True)
    result = solve(problem, "dec", seed=0, stop=Stop(max_evaluations=2500))
    assert (float(result.fun), float(result.standard_errors)) == (
        pytest.approx(4, abs=0.08),
        pytest.approx(0.02, rel=0.1),
    )


def test_a_sweep_with_boxes_of_its_own():
    aims, bounds = torch.tensor([0.0, 1, 2]), torch.tensor([[[-3, 4], [0, 0]], [[-3, 4], [-1, 1]], [[3, 4], [-1, 1]]])
    problem = Problem(
        lambda x, aim: (x[..., 0] - aim) ** 2 + x[..., 1] ** 2 + noise(x), bounds, params={"aim": aims}, noisy=True
    )
    result = solve(problem, seed=0, stop=Stop(max_evaluations=1500))
    assert result.x.flatten().tolist() == pytest.approx([0, 0, 1, 0, 3, 0], abs=0.1)
    assert "f standard error" in repr(result)
    assert result.to_pandas()["f standard error"].tolist() == result.standard_errors[:, 0].tolist()


def test_calls_that_fail_at_random_or_in_a_part_of_the_box():
    def cost(x):
        return (bowl(x) + noise(x)).where((torch.rand(x.shape[:-1]) > 0.1) & (x[..., 0] < 0.5), torch.nan)

    result = solve(Problem(cost, BOX, noisy=True), runs=4, seed=0, stop=Stop(max_evaluations=1500))
    assert result.feasible.all()
    assert bowl(result.x).max() < 0.4
    assert (result.failures > 100).all()


@pytest.mark.filterwarnings("ignore:the objective is NaN")
@pytest.mark.parametrize(("method", "budget"), itertools.product(["auto", "dec"], [100, 1500]))
def test_a_function_that_always_fails(method, budget):
    result = solve(Problem(lambda x: bowl(x) * torch.nan, BOX, noisy=True), method, stop=Stop(max_evaluations=budget))
    assert (result.status, bool(result.feasible)) == (("failed",), False)


def test_the_best_of_many_runs_is_not_the_luckiest():
    result = solve(
        Problem(lambda x: noise(x, 1), [(0, 0)], noisy=True), runs=200, seed=0, stop=Stop(max_evaluations=50)
    )
    assert abs(result.best.fun) < 0.05 < 0.2 < -result.fun.min()
    assert result.summary()["min"] == result.best.fun
    shifted = torchdec.Result(**vars(result) | {"fun": result.fun + (torch.arange(200) != 17) * 5})
    assert shifted.best.run == 17


def test_a_result_that_is_not_noisy_has_no_errors():
    result = solve(Problem(bowl, BOX, inequalities=lambda x: x - 5), "dec", runs=2, stop=Stop(max_generations=1))
    assert result.standard_errors.tolist() == [[0, 0, 0]] * 2
    assert "±" not in repr(result)


@pytest.mark.parametrize(
    ("limits", "best"),
    [
        (lambda x: noise(x) - 0.015, 0),
        (lambda x: [level := x.sum(-1) - 1 + noise(x), -level - 0.03], 0.5),
        (lambda x: noise(x).where(x[..., 0] < -1, -torch.inf), 0),
    ],
    ids=["barely met everywhere", "a narrow band", "infinitely met"],
)
def test_a_margin_that_cannot_be_had_does_not_spoil_f(limits, best):
    problem = Problem(lambda x: bowl(x) + noise(x), BOX, inequalities=limits, noisy=True)
    result = solve(problem, runs=8, seed=0, stop=Stop(max_evaluations=2000))
    assert bowl(result.x).max() < best + 0.15
    assert result.feasible.sum() >= 4


def test_noise_that_grows_without_limit_towards_a_bound():
    def cost(x):
        return -torch.rand_like(x[..., 0]).log() / (1 - x[..., 0]) + 10 / x[..., 0]

    result = solve(Problem(cost, [(0.01, 0.9999)], noisy=True), runs=20, seed=0, stop=Stop(max_evaluations=5000))
    assert (1 / (1 - result.x) + 10 / result.x < 18).sum() >= 19  # the least is 17.3


def test_luck_is_no_success_and_a_constraint_without_noise_is_named():
    problem = Problem(noise, BOX, inequalities={"fits": lambda x: x[..., 0] - 9}, best_known=0, noisy=True)
    result = solve(problem, runs=30, seed=0, stop=Stop(max_evaluations=40))
    assert result.success.sum() <= 3 < 8 < (result.fun < 0).sum()
    assert "no noise was seen in fits" in repr(result)
