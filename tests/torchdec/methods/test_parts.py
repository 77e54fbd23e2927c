"""The thesis's parts against its worked examples and against plain one-run loops."""

import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from kit import generations, sphere, values_of

from torchdec import DEC, GA, PatternSearch, Problem, Solver, Stop, load_problem, solve
from torchdec.methods.filter import Filter
from torchdec.methods.penalty import Penalty, beats
from torchdec.methods.variation import repair
from torchdec.results.history import is_sampled, sampled_among

INFEASIBLE = [-3.3092, -4.8005, -4.3412, -3.1747, -3.2750], [0.8605, 3.8139, 0.3084, 1.4851, 2.0977]
MIXED = [-2.0345, -4.8005, -0.5660, -5.5079, -3.2750], [0, 3.8139, 0, 0, 2.0977]
TABLE_6_1 = [13505, 23919, 13607, 16854], [2.68, 6.8839, 5.8267, 7.5201]
TABLE_6_2 = [21913.1, 12715.2, 18035, 18055], [1.6032, 1.9188, 0, 0]  # the first two f are misprinted; these are x's


@pytest.mark.parametrize(
    ("scheme", "population", "printed"),
    [
        pytest.param("sfp", INFEASIBLE, [82.740, 376.591, 26.497, 145.336, 206.493], id="3.1"),
        pytest.param("sfp", MIXED, [-2.0345, 376.591, -0.5660, -5.5079, 206.493], id="3.2"),
        pytest.param("pfp", INFEASIBLE, INFEASIBLE[1], id="3.3"),
        pytest.param("pfp", MIXED, [-2.0345, 3.2479, -0.5660, -5.5079, 1.5317], id="3.4"),
        pytest.param("pfp", TABLE_6_1, TABLE_6_1[1], id="6.1"),
        pytest.param("pfp", TABLE_6_2, [18056.6032, 18056.9188, 18035, 18055], id="6.2"),
        pytest.param("sfp", ([500, 1, 2], [0, 1, 2]), [500, 500, 601], id="alpha above zero"),
    ],
)
def test_fitness_matches_the_worked_examples(scheme, population, printed):
    penalty = Penalty(scheme, 100)
    assert penalty.fitness(penalty.keys(values_of(*population)))[0].tolist() == pytest.approx(printed, abs=3e-3)


def test_problem_7_gives_table_3_1():
    values = load_problem("thesis/7").evaluate([(1.316, 1.9932), (0.9601, 3.8404), (1.8216, 2.5196), (0.7853, 2.3894)])
    assert values.violation.tolist() == pytest.approx(INFEASIBLE[1][:4], abs=2e-3)


def test_the_trials_of_table_6_2_win_in_spite_of_their_fitness():
    assert beats(values_of(*TABLE_6_2).keys, values_of(*TABLE_6_1).keys).tolist() == [[1, 1, 1, 1]]


def test_sfp_weighs_f_among_infeasible_points_and_a_tie_keeps_the_target():
    trial, target = values_of([0, 5, -1e9], [2, 0, 1]), values_of([300, 5, 7], [1, 0, 0])
    for scheme, expected in (("sfp", [1, 0, 0]), ("pfp", [0, 0, 0])):
        penalty = Penalty(scheme, 100)
        assert beats(penalty.keys(trial), penalty.keys(target))[0].tolist() == expected


def plain_filter(entries, offered, limit, capacity):
    for pair in offered:
        if pair[0] < math.inf and not any(old[0] <= pair[0] and old[1] <= pair[1] for old in entries):
            entries = [old for old in entries if not (pair[0] <= old[0] and pair[1] <= old[1])] + [pair]
    entries = sorted(entries)
    return (entries[:1] + [pair for pair in entries[1:] if pair[0] <= limit])[:capacity]


PAIR = st.tuples(st.sampled_from([0, 0, 1, 2, 3, 4, 5, 6, math.inf]), st.integers(-6, 6))
GENERATION = st.lists(
    st.tuples(st.lists(PAIR, min_size=7, max_size=7), st.sampled_from([0.5, 3, math.inf])), min_size=3, max_size=3
)


@given(st.lists(GENERATION, min_size=1, max_size=5), st.integers(2, 6))
def test_the_filter_matches_a_plain_loop(history, capacity):
    batched, plain = Filter.empty(torch.zeros(2, 3, 1, dtype=torch.float64), capacity), [[], [], []]
    for generation in history:
        pairs = torch.tensor([offered for offered, _ in generation], dtype=torch.float64).permute(2, 0, 1)
        limits = torch.tensor([[limit] for _, limit in generation], dtype=torch.float64)
        batched = batched.add(pairs, values_of(pairs[1], pairs[0]), limits)
        for run, (offered, limit) in enumerate(generation):
            plain[run] = plain_filter(plain[run], offered, limit, capacity)
            for held in (batched.pairs, batched.points):  # each point is its own pair, so they must have kept together
                assert [tuple(pair) for pair in held[:, run, : batched.size[run]].T.tolist()] == plain[run]


@given(st.integers(0, 10_000), st.integers(1, 4), st.sampled_from(["sfp", "pfp"]))
def test_the_poll_matches_a_plain_loop(seed, size, penalty):
    problem = Problem(lambda x: (3 * x).sin().sum(-1), [(-1, 1)] * size, inequalities=lambda x: sphere(x) - 0.5)

    def rank(point):
        values = problem.evaluate(point)
        fun, violation = float(values.fun), float(values.violation)
        return (0, fun) if violation == 0 else (1, violation if penalty == "pfp" else fun + 1e4 * violation)

    method = DEC(penalty=penalty, poll=True, poll_interval=1, population=20, poll_share=0.4, poll_step=0.7)
    polling = Solver(problem, method, runs=3, seed=seed)
    for _ in range(2):
        polling.tell(problem.evaluate(polling.ask()))
    asked = polling.ask()
    polling.tell(problem.evaluate(asked))
    plain = Solver(problem, DEC(penalty=penalty, population=20), runs=3, seed=seed)
    plain.step()

    for run, members in enumerate(plain.population):
        leaders = sorted(range(20), key=lambda member: rank(members[member]))[:8]
        directions = torch.cat([torch.eye(size), -torch.eye(size)]).double()
        outcomes = []
        for sample in itertools.combinations(leaders, 5):
            step = 0.7 * torch.pdist(members[list(sample)]).mean()
            for centre in sample:
                points = members[centre] + step * directions
                if torch.allclose(points.clamp(-1, 1), asked[run]):
                    better = [
                        k
                        for k, point in enumerate(points)
                        if point.abs().max() <= 1 and rank(point) < rank(members[centre])
                    ]
                    expected = members.index_put((torch.tensor(centre),), points[better[0]]) if better else members
                    outcomes.append((expected, 40 + (better[0] + 1 if better else 2 * size)))
        result = polling.result()
        assert result.evaluations[run] == 40 + 2 * size
        counted = result.thesis_evaluations[run]
        assert any(
            torch.allclose(polling.population[run], expected) and counted == count for expected, count in outcomes
        )


@pytest.mark.parametrize("mutation", ["rand", "best", "rand-to-best"])
def test_a_trial_is_the_mutant_of_its_equation(mutation):
    problem = Problem(sphere, [(-1, 1)] * 3)
    fixed_scale = {"scale_min": 0.25, "scale_max": 0.25, "negative_scale": False}
    solver = Solver(
        problem, DEC(population=6, mutation=mutation, crossover_rate=1, repair="clip", **fixed_scale), seed=1
    )
    solver.tell(sphere(solver.ask()))
    members, trials = solver.population[0], solver.ask()[0]
    best = members[sphere(members).argmin()]
    for target, trial in enumerate(trials):
        others = itertools.permutations([member for index, member in enumerate(members) if index != target], 3)
        base = {"rand": lambda a: a, "best": lambda a: best, "rand-to-best": lambda a: a + 0.5 * (best - a)}[mutation]
        assert any(torch.allclose(trial, (base(a) + 0.25 * (b - c)).clamp(-1, 1)) for a, b, c in others)


@pytest.mark.parametrize(
    ("rule", "expected"), [("clip", [0, 0.3, 1]), ("reflect", [0.2, 0.3, 0.9]), ("midpoint", [0.25, 0.3, 0.75])]
)
def test_repairs(rule, expected):
    mutant, (lower, upper) = torch.tensor([[[-0.2, 0.3, 1.1]]]).double(), torch.tensor([0.0, 1.0]).double()
    assert repair(mutant, torch.full_like(mutant, 0.5), lower, upper, rule).flatten().tolist() == pytest.approx(
        expected
    )


def test_the_stall_test_needs_its_generations_in_a_row():
    solver = Solver(Problem(None, [(0, 1)]), "dec", seed=0, stop=Stop(stall_generations=3, stall_tolerance=0.01))
    for level in (5, 4.999, 4.998, 4, 3.994, 3.988, 3.982):
        assert not solver.done
        solver.tell(torch.full(solver.ask().shape[:2], level, dtype=torch.float64))
    assert solver.result().status == ("converged",)


@pytest.mark.parametrize("elites", [1, 3])
def test_the_ga_keeps_its_elites_and_the_thesis_counts_them_again(elites):
    solver = Solver(Problem(sphere, [(-1, 1)] * 4), GA(elites=elites, mutation_rate=1), runs=4, seed=0)
    solver.step()
    for _ in range(4):
        before = sphere(solver.population).sort().values[:, :elites]
        solver.step()
        assert (sphere(solver.population).sort().values[:, :elites] <= before).all()
    result = solver.result()
    assert result.thesis_evaluations.tolist() == [606] * 4
    assert result.evaluations.tolist() == [606 - 5 * elites] * 4


def test_pattern_search_walks_through_figure_5_1():
    known = {(1, 1): 10, (2, 1): 13, (1, 2): 17, (0, 1): 14, (1, 0): 7, (1, 0.5): 5}
    solver = Solver(Problem(None, [(-5, 5)] * 2), PatternSearch(mesh_size=1), x0=[1, 1], seed=0)
    polls, centres = [], []
    for _ in range(4):
        polls.append([tuple(point) for point in solver.ask()[0].tolist()])
        solver.tell([[known.get(point, 20) for point in polls[-1]]])
        centres.append(solver.population[0, 0].tolist())
    assert polls[1:] == [
        [(2, 1), (1, 2), (0, 1), (1, 0)],
        [(2, 0), (1, 1), (0, 0), (1, -1)],
        [(1.5, 0), (1, 0.5), (0.5, 0), (1, -0.5)],
    ]
    assert centres == [[1, 1], [1, 0], [1, 0], [1, 0.5]]
    assert solver.result().thesis_evaluations.tolist() == [1 + 4 + 4 + 2]


def test_ps_filter_solves_problem_38():
    assert solve(load_problem("thesis/38"), "ps-filter", runs=100, seed=0).summary()["success"] >= 90


def test_filter_upkeep_changes_the_filter_alone():
    problem = load_problem("thesis/17")
    idle, kept = (
        solve(problem, DEC(filter=True, filter_upkeep=on), runs=4, seed=0, stop=generations(40)) for on in (False, True)
    )
    assert torch.equal(idle.x, kept.x)
    assert torch.equal(idle.history.filter_size[-1], idle.history.filter_size[20])
    assert (kept.history.filter_size[-1] > idle.history.filter_size[-1]).all()


@given(st.integers(1, 20_000), st.integers(0, 300), st.sampled_from([GA(), DEC(), DEC(poll=True, poll_interval=7)]))
def test_a_burst_s_cost_and_samples_are_those_of_its_generations(first, count, method):
    numbers = range(first, first + count)
    assert method.total_cost(numbers, 3) == sum(method.cost(number, 3) for number in numbers)
    assert sampled_among(numbers) == list(filter(is_sampled, numbers))
