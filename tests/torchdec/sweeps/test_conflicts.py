"""What `conflicts` finds in formulas."""

import itertools
import math
import random

import numpy as np
import pytest
import torch
from conflict_cases import CUBE, GIVES, assert_groups, four, light_truss, total
from scipy.optimize import linprog

from torchdec import (
    Choice,
    Integer,
    Problem,
    ProblemError,
    Real,
    SettingError,
    Stop,
    TorchdecWarning,
    conflicts,
    load_problem,
    solve,
)
from torchdec.sweeps.conflicts import listing
from torchdec.sweeps.conflicts.subsets import largest_open

pytestmark = pytest.mark.filterwarnings("error::torchdec.TorchdecWarning")
FOUR = Problem(total, CUBE, inequalities=four, name="four")


def found_in(bounds, inequalities=None, objective=total, compile=True, **stated):
    return conflicts(Problem(objective, bounds, inequalities=inequalities, **stated), seed=0, compile=compile)


def test_three_of_four_conflict_and_each_figure_has_its_point():
    found = conflicts(FOUR, seed=0, compile=True)
    assert_groups(found, GIVES, rel=1e-9)
    for name, x in found[0].x.items():
        values = {each: float(four(x)[each]) for each in GIVES}
        assert values.pop(name) == found[0].relaxations[name]
        assert max(values.values()) < 1e-6
    assert (len(found), found[-1:], found.feasible, found.complete) == (1, list(found), False, True)
    assert all("a search, and no proof" in str(each) and "sum  by 2000" in str(each) for each in (found, found[0]))


def test_a_truss_s_weight_conflicts_with_buckling_and_with_its_frequency():
    found = conflicts(light_truss(), seed=0)
    assert [group.names for group in found] == [("buckling", "weight"), ("f1", "weight")]
    assert [2500 + group.relaxations["weight"] for group in found] == pytest.approx([2741, 3199], abs=0.5)


def test_the_answer_is_the_same_in_any_units():
    unit, factors = 1e-6, (1e-9, 1e9, 1, 1e9)

    def scaled(x):
        return {name: factor * row for (name, row), factor in zip(four(x / unit).items(), factors, strict=True)}

    found = found_in([(0, 10 * unit)] * 3, scaled, lambda x: 1e12 * total(x))
    assert_groups(found, {name: factor * GIVES[name] for name, factor in zip(GIVES, factors, strict=False)})


def test_overlapping_groups_are_those_of_linear_programs_over_every_subset():
    rng = np.random.default_rng(4)
    slopes, limits = rng.normal(size=(8, 3)), 2 * rng.normal(size=8) - 1

    def least(lowered, held):
        return linprog(lowered, slopes[held], limits[held], bounds=(-5, 5))

    groups = []
    for subset in itertools.chain.from_iterable(itertools.combinations(range(8), size) for size in range(1, 5)):
        if not any(set(group) <= set(subset) for group in groups) and not least([0] * 3, list(subset)).success:
            groups.append(subset)
    expected = [
        {f"g{row + 1}": least(slopes[row], list(set(group) - {row})).fun - limits[row] for row in group}
        for group in groups
    ]
    assert len(groups) > 3
    assert_groups(found_in([(-5, 5)] * 3, lambda x: x @ x.new_tensor(slopes).T - x.new_tensor(limits)), *expected)


def test_sixty_requirements_are_not_enumerated():
    def limits(x):
        return [0.9 - x, x - 0.95, x**2 - 0.92, x[..., 2:5].sum(-1) - 2.6, x[..., 0] + x[..., 1] - 1.5]

    found = found_in([(0, 1)] * 20, limits)
    assert_groups(found, dict.fromkeys(["g1", "g2", "g62"], 0.3), dict.fromkeys(["g3", "g4", "g5", "g61"], 0.1))
    assert found.complete


def test_a_list_that_is_cut_short_says_so_and_still_has_the_smallest_group(monkeypatch):
    monkeypatch.setattr(listing, "MOST_GROUPS", 1)
    found = found_in(CUBE, lambda x: four(x) | {"low": x[..., 2] - 0.99})
    assert found[0].names == ("z", "low")
    found = found_in([(0, 1)] * 3, lambda x: [0.6 - x, x - 0.4])
    assert not found.complete
    assert "cut short" in str(found)


def test_the_largest_open_subsets_are_each_given_once():
    groups, met, rng = [frozenset(each) for each in ({0, 1}, {1, 2}, {3, 4, 5})], [], random.Random(0)
    while subset := largest_open(frozenset(range(7)), groups, lambda each: any(map(each.issubset, met)), rng):
        met.append(subset)
    pairs = list(itertools.combinations([3, 4, 5], 2))
    assert sorted(map(sorted, met)) == [[*first, *pair, 6] for first in ([0, 2], [1]) for pair in pairs]


def test_the_box_alone_may_rule_a_requirement_out():
    found = found_in(CUBE, lambda x: four(x) | {"tall": 12 - x[..., 2]})
    assert_groups(found, {"tall": 2}, GIVES)
    assert "tall was not met anywhere within the bounds" in str(found[0])


def test_an_equality_gives_what_its_tolerance_does_not_cover():
    stated = {"equalities": lambda x: {"sum": total(x) - 9, "tie": x[..., 0] - x[..., 1]}, "equality_tolerance": 0.25}
    found = found_in([(0, 10)] * 2, lambda x: {"x": x[..., 0] - 3}, **stated)
    assert_groups(found, {"x": 1.25, "sum": 2.5, "tie": 2.5})


def test_a_key_is_one_requirement_whatever_rows_it_has():
    inequalities = {"floor": lambda x: (4 - x)[..., None], "beam": lambda x: x[..., 0] - 3}
    found = found_in(CUBE, inequalities, equalities={"beam": lambda x: x[..., 1] - 1}, equality_tolerance=1e-9)
    assert_groups(found, {"floor": 3, "beam": 3})


def test_a_huge_row_does_not_hide_a_small_one_of_the_same_key():
    found = found_in([(0, 10)], lambda x: {"both": torch.cat([1e12 * (x - 20), 4 - x], -1), "most": x - 3})
    assert_groups(found, {"both": 1, "most": 1})


def test_a_row_that_is_vast_at_every_random_point_is_still_broken_by_a_little():
    found = found_in([(0, 100)] * 8, lambda x: {"product": 1.5 - x.prod(-1), "most": x - 1})
    assert_groups(found, {"product": 0.5, "most": 1.5 ** (1 / 8) - 1})


def test_unnamed_constraints_have_the_names_of_a_result():
    problem = Problem(total, CUBE, inequalities=lambda x: (x - 3)[..., None], equalities=lambda x: x[..., 1] - 5)
    (group,) = conflicts(problem, seed=0, compile=True)
    assert group.names == ("g[1, 0]", "h1")
    assert set(group.names) < set(solve(problem, stop=Stop(max_evaluations=50)).constraint_names)


@pytest.mark.parametrize(
    ("variable", "other", "gives"),
    [
        (Integer(0, 9), Integer(0, 3), (0.8, 0.3)),
        (Choice([1, 2.1, 4.7]), Real(1e-6, 1e3, log=True), (2.5, 0.2)),
        (Choice(list("abcde")), (0, 1), (0.8, 0.3)),
    ],
)
def test_only_the_kind_of_a_variable_is_in_the_way(variable, gives, other):
    found = found_in([variable, other], lambda x: {"most": x[..., 0] - 2.2, "least": 2.3 - x[..., 0] + 0 * x[..., 1]})
    assert_groups(found, dict(zip(["most", "least"], gives, strict=True)))


def test_logarithmic_and_unbounded_variables():
    bounds = [Real(1e-9, 1, log=True), (None, None)]
    found = found_in(bounds, lambda x: [x[..., 0] - 1e-7, 3e-7 - x[..., 0] * torch.exp(-(x[..., 1] ** 2))])
    assert_groups(found, {"g1": 2e-7, "g2": 2e-7})


@pytest.mark.parametrize(
    "limits",
    [
        lambda x: [((x - 7) ** 2).sum(-1) - 1e-10, 6 - x[..., 0]],
        lambda x: [(10 * (1 - torch.cos(2 * math.pi * (x - 3))) + (x - 3) ** 2).sum(-1) - 0.01, 1 - x[..., 0]],
        lambda x: [0.1 * x[..., 0] + 0.2 * x[..., 1] - 0.7, 2.1 - 0.3 * x[..., 0] - 0.6 * x[..., 1]],
        lambda x: [((x - 2) ** 2).sum(-1) - 3, ((x - 4) ** 2).sum(-1) - 3],
    ],
    ids=["tiny", "rugged", "a plane", "spheres that touch"],
)
def test_a_feasible_set_that_is_hard_to_find_is_no_conflict(limits):
    found = found_in(CUBE, limits)
    assert (found, found.feasible, bool(found)) == ([], True, False)
    assert max(map(float, limits(found.x))) < 1e-8
    assert "no conflict" in str(found)
    assert "no proof" in str(found)


@pytest.mark.parametrize("name", ["cec2006/g05", "cec2006/g21", "cec2006/g23"])
def test_a_built_in_problem_with_equalities_has_no_conflict(name):
    assert conflicts(load_problem(name), seed=0).feasible


def test_a_requirement_is_not_met_where_it_is_nan_but_others_may_be():
    found = found_in([(0, 10)], lambda x: {"root": (x - 5).sqrt() - 1, "most": x - 3}, compile=False)
    assert_groups(found, {"root": math.inf, "most": 2}, rel=1e-3)
    assert "must go" in str(found)


def test_nothing_is_met_where_f_has_no_value():
    found = found_in([(0, 10)], lambda x: {"most": x - 3}, lambda x: total(x - 5).sqrt())
    assert_groups(found, {"most": 2}, rel=1e-3)
    assert "The objective had no value at" in str(found)
    with pytest.warns(TorchdecWarning) as caught:
        found = found_in([(0, 10)], lambda x: x - 3, lambda x: total(x - 50).sqrt())
    assert "no point had a finite objective" in str(caught[-1].message)
    assert not found.feasible


def test_one_row_of_params_and_no_objective():
    problem = Problem(None, CUBE, inequalities=lambda x, a: four(x) | {"x": a - x[..., 0]}, params={"a": [5.0]})
    assert_groups(conflicts(problem, seed=0, compile=True), {"x": 3, "y": 3, "sum": 3000})
    with pytest.raises(ProblemError, match="one instance"):
        conflicts(problem.with_params({"a": [1.0, 5.0]}))


@pytest.mark.parametrize(
    ("options", "rel"),
    [
        ({"method": "sqp", "runs": 2, "x0": [1, 1, 1], "progress": True}, 1e-6),
        ({"method": "dec-pfp", "compile": True}, 0.02),
        ({"dtype": "float32", "device": "auto", "stop": Stop(max_evaluations=5000, target=-1e9)}, 1e-3),
    ],
)
def test_the_arguments_of_solve(options, rel):
    assert_groups(conflicts(FOUR, seed=0, **options), GIVES, rel=rel)


def test_a_feasible_start_settles_it():
    needle = Problem(total, CUBE, inequalities=lambda x: (x != 1.25).double())
    assert conflicts(needle, x0=[1.25] * 3).x.tolist() == [1.25] * 3


@pytest.mark.parametrize("budget", [1, 30, 400])
@pytest.mark.parametrize("name", ["stop", "total"])
def test_a_budget_too_small_decides_nothing(name, budget):
    with pytest.warns(TorchdecWarning, match=r"the budget ran out, .* so nothing was decided"):
        found = conflicts(FOUR, seed=0, **{name: Stop(max_evaluations=budget)})
    assert (found, found.feasible, found.complete) == ([], False, False)
    assert found.evaluations <= budget
    assert "UNDECIDED" in str(found)
    assert "no proof" in str(found)


def test_a_time_limit_and_a_callback_end_the_whole_search():
    with pytest.warns(TorchdecWarning, match="the budget ran out"):
        assert conflicts(FOUR, stop=Stop(max_seconds=1e-9)) == []
    assert "The callback ended" in str(conflicts(FOUR, callback=lambda solver: True))


def test_names_stay_plain_text():
    found = found_in([(0, 1)], lambda x: {"\x1b[2J<b>": 2 - x}, name="a\nb")
    assert found[0].names == ("\x1b[2J<b>",)
    assert all("\x1b" not in str(each) and "<b>" not in each._repr_html_() for each in (found, found[0]))
    assert str(found).startswith("a\\nb: 1 conflict")


@pytest.mark.parametrize(
    ("problem", "options", "error", "message"),
    [
        ("four", {}, ProblemError, "expected a Problem"),
        (Problem(None, CUBE), {}, ProblemError, "has none"),
        (Problem(total, CUBE, inequalities=four, noisy=True), {}, ProblemError, "means over one fixed sample"),
        (FOUR, {"stop": 100}, SettingError, "stop must be a Stop"),
        (FOUR, {"total": Stop(target=1)}, SettingError, "total takes"),
        (FOUR, {"checkpoint": "file"}, SettingError, "no checkpoint"),
        (FOUR, {"known": "file"}, SettingError, "black box"),
    ],
)
def test_what_is_refused(problem, options, error, message):
    with pytest.raises(error, match=message):
        conflicts(problem, **options)


def test_only_a_result_without_a_feasible_point_suggests_it():
    hint, brief = "try torchdec.conflicts(problem) or --conflicts", Stop(max_evaluations=100)
    assert str(solve(FOUR, runs=2, stop=brief)).count(hint) == 1
    assert "conflicts" not in str(solve(Problem(total, CUBE, inequalities=lambda x: 1 - x), stop=brief))
