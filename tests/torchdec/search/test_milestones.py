"""A study's milestones, against a naive logger around the objective."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from kit import PBEST, RANDOM_SEARCH, assert_same, assert_same_studies, disc, generations, sphere
from stored_files import STORED

from torchdec import (
    DEC,
    SQP,
    Problem,
    Stop,
    StorageError,
    from_callable,
    load_problem,
    load_result,
    load_study,
    run_study,
    solve,
)
from torchdec.engine.driver import Driver
from torchdec.engine.setup import make_setup
from torchdec.kernels.budgets import BUDGETS
from torchdec.results.result import join_results
from torchdec.search.milestones import PRECISIONS
from torchdec.support import storage

BEST, TOLERANCE = 0.5, 0.05
LONG = Stop(max_evaluations=7000, stall_generations=0)


def outputs_at(x):
    """A part of the box has no value, and most of it is infeasible."""
    fun = torch.where(x[..., 0] < -2.5, torch.nan, sphere(x) + (3 * x[..., 2]).sin() ** 2)
    return fun, 1 - x[..., 0] - x[..., 1], x[..., 0] - x[..., 1]


def logged(log, **options):
    """The log gets f, g and h of each point, or None for each evaluation that can be no answer."""

    def objective(x):
        points = x.detach().flatten(0, 1)
        if x.requires_grad:  # a Jacobian counts as n, and its point comes in n copies
            log.extend([None] * len(points))
        else:
            is_whole = (points[:, 2] == points[:, 2].round()) | (not options.get("relax_integers"))
            rows = torch.stack(outputs_at(points), 1).tolist()
            log.extend(row if whole else None for row, whole in zip(rows, is_whole, strict=True))
        return outputs_at(x)[0]

    limits = {"inequalities": lambda x: outputs_at(x)[1], "equalities": lambda x: outputs_at(x)[2]}
    return Problem(objective, [(-3, 3)] * 3, **limits, equality_tolerance=TOLERANCE, best_known=BEST, **options)


def rank(row):
    if row is None or math.isnan(row[0]):
        return math.inf, math.inf
    violation = max(row[1], 0) + max(abs(row[2]) - TOLERANCE, 0)
    return violation, 0 if violation else row[0]


def assert_as_logged(result, log):
    assert len(log) == result.evaluations.item()
    kept = result.history.milestones
    feasible = [(number, row[0]) for number, row in enumerate(log, 1) if rank(row)[0] == 0]
    for target, precision in enumerate([*PRECISIONS, 1e-4]):
        first = next(((number, fun) for number, fun in feasible if fun - BEST <= precision), (0, math.nan))
        np.testing.assert_equal((kept.reached_at[target].item(), kept.reached_fun[target].item()), first)
    for place, budget in enumerate(BUDGETS):
        best = min(log[:budget], key=rank)
        assert [column[place].item() for column in (kept.fun, kept.inequalities, kept.equalities)] == best
        assert kept.violation[place].item() == pytest.approx(rank(best)[0], abs=1e-6 * (rank(best)[0] > 0), rel=0)


def cell_of(problem, method, **options):
    study = run_study(problem, {"it": method}, **{"runs": 1, "stop": LONG} | options)
    assert not study.failures
    return next(iter(study.results.values()))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "method", ["psfdec-sfp", "dec-pfp", "ga-pfp", "ps-filter", "auto", "sqp", PBEST, RANDOM_SEARCH]
)
def test_they_are_what_a_logger_sees(method, dtype, either_backend):
    result = cell_of(logged(log := []), method, dtype=dtype)
    assert_as_logged(result, log)
    assert result.history.milestones.reached_at[0] > 0
    assert (result.history.milestones.reached_at[-1] > 0) == result.success


@pytest.mark.parametrize("method", ["psfdec-sfp", DEC(population=700)])
def test_so_are_those_of_the_cuda_kernel(method, cuda):
    result = cell_of(logged(log := []), method, device="cuda")
    assert result.backend == "cuda"
    assert_as_logged(result, log)


def test_a_first_population_may_pass_two_budgets():
    assert_as_logged(cell_of(logged(log := []), DEC(population=5500), stop=generations(1)), log)


def test_a_jacobian_may_jump_over_a_budget():
    jumps = 0
    for seed in range(8):
        assert_as_logged(cell_of(logged(log := []), SQP(starts=40), seed=seed), log)
        jumps += log[BUDGETS[0] - 1 : BUDGETS[0] + 1] == [None, None]
    assert jumps


def test_fractional_points_only_count():
    result = cell_of(logged(log := [], integrality=[False, False, True], relax_integers=True), "auto")
    assert None in log
    assert_as_logged(result, log)


def test_a_black_box_s_are_kept_up_to_ctrl_c(keeping_milestones):
    def simulate(x):
        if len(log) == 777:
            raise KeyboardInterrupt
        log.append([each.item() for each in outputs_at(torch.from_numpy(x))])
        return log[-1][0], [log[-1][1]], [log[-1][2]]

    log, problem = [], from_callable(simulate, [(-3, 3)] * 3, equality_tolerance=TOLERANCE, best_known=BEST)
    with pytest.warns(match="(?i)interrupted"):
        assert_as_logged(solve(problem, "dec", seed=0, stop=LONG), log)


def test_float32_never_reaches_a_target_by_rounding_it_up():
    lowest = float(np.float32(1000.1))
    problem = Problem(lambda x: 0 * x[..., 0] + lowest, [(0, 1)], best_known=lowest - 1e-5)
    reached = cell_of(problem, "dec", dtype="float32", stop=generations(1)).history.milestones.reached_at[:-1, 0]
    assert reached.tolist() == [int(lowest - problem.best_known <= each) for each in PRECISIONS]


def test_a_run_with_no_finite_point_has_none(either_backend):
    problem = Problem(lambda x: x[..., 0] * math.nan, [(0, 1)], best_known=1e300)
    with pytest.warns(match="NaN"):
        kept = cell_of(problem, "dec", dtype="float32", stop=generations(6)).history.milestones
    assert not kept.reached_at.any()
    assert kept.violation.isinf().all()


@pytest.mark.parametrize("compile", [False, "auto"])
@pytest.mark.parametrize("method", ["psfdec-pfp", "auto"])
def test_they_change_no_result_and_do_not_depend_on_the_slices(method, compile, monkeypatch):
    problem, options = load_problem("cec2006/g06"), {"runs": 7, "seed": 0, "stop": LONG, "compile": compile}
    whole, plain = cell_of(problem, method, **options), solve(problem, method, **options)
    assert plain.history.milestones is None
    assert_same(whole, plain)
    monkeypatch.setattr("torchdec.study.plan._SLICE_RUNS", 2)
    assert_same(cell_of(problem, method, **options), whole)
    assert_same(whole[:3], cell_of(problem, method, **options | {"runs": 3}), runs=3)
    assert (whole.history.milestones.reached_at[-1] <= whole.evaluations_to_success).all()


def test_workers_and_files_keep_them():
    options = {"problems": ["cec2006/g06", disc()], "methods": "dec", "runs": 3, "stop": LONG}
    expected = run_study(**options)
    run_study(**options, workers=2, out="study")
    assert_same_studies(stored := load_study("study"), expected)
    assert [len(each.history.milestones.reached_at) for each in stored.results.values()] == [len(PRECISIONS) + 1, 0]


def test_a_sweep_keeps_none():
    problem = Problem(lambda x, shift: (x[..., 0] - shift) ** 2, [(0, 1)], params={"shift": [0.1, 0.2]})
    assert cell_of(problem, "dec", runs=None).history.milestones is None


def test_they_count_in_the_memory_that_a_run_takes():
    setups = [make_setup(disc(best_known=0), "dec", keeps_milestones=each) for each in (False, True)]
    driver = Driver(setups[1])
    driver.advance()
    taken = sum(each.nbytes for each in driver.result().history.milestones)
    assert setups[1].run_bytes - setups[0].run_bytes >= 2 * taken


def test_the_eager_back_end_still_reads_nothing_back():
    setup = make_setup(disc(best_known=0), "dec", runs=2, keeps_milestones=True)
    driver = Driver(replace(setup, device=torch.device("meta")))
    for _ in range(3):
        driver.advance()
    assert driver.state.live.record.milestones.at_budgets.is_meta


def test_a_model_that_maximises_and_hides_variables():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(-5, 5))
    model.gain = pyo.Objective(expr=7 - sum((model.x[k] - k) ** 2 for k in range(3)), sense=pyo.maximize)
    model.set = pyo.SOSConstraint(var=model.x, sos=1)
    model.write("model.nl")
    problem = load_problem("model.nl")
    problem.best_known = -6.0
    result = cell_of(problem, "auto", runs=2, stop=None, out="study")
    assert result.is_negated
    assert result.history.milestones.reached_fun[-1].tolist() == pytest.approx([-6, -6], abs=1e-3)
    assert next(iter(load_study("study").results.values())).history.milestones.fun[-1].tolist() == pytest.approx(
        [-6, -6]
    )


def test_older_work_has_none_and_nor_has_what_is_joined_to_it(keeping_milestones):
    shutil.copy(STORED / "format-3" / "ga.checkpoint", "old")
    old = solve(disc(), "ga", runs=2, stop=generations(5), checkpoint="old")
    new = solve(disc(), "ga", runs=2, stop=generations(5))
    assert (old.history.milestones, new.history.milestones is not None) == (None, True)
    assert join_results([new, old]).history.milestones is join_results([old, new]).history.milestones is None


def test_they_are_dropped_if_the_best_known_value_is_revised(keeping_milestones):
    first = solve(disc(best_known=-1.4), "dec", stop=generations(2), checkpoint="file")
    assert solve(disc(best_known=-1.4), "dec", stop=generations(3), checkpoint="file").history.milestones
    assert solve(disc(best_known=-1.41), "dec", stop=generations(4), checkpoint="file").history.milestones is None
    other = solve(disc(best_known=-1.41), "dec", stop=generations(2))
    assert join_results([first, other]).history.milestones is None


@pytest.mark.parametrize("kind", ["result", "checkpoint"])
def test_a_field_that_is_missing_or_of_another_shape_is_damage(kind, keeping_milestones):
    options = {"problem": disc(best_known=0), "method": "dec", "stop": generations(2), "checkpoint": "checkpoint"}
    solve(**options).save("result")
    tensors, details = storage.decode(kind, Path(kind).read_bytes(), kind)
    names = [name for name in tensors if "milestones." in name]
    assert len(names) >= 3
    for name in names:
        shorter = tensors[name][..., 1:] if kind == "checkpoint" else tensors[name][1:]
        others = {other: each for other, each in tensors.items() if other != name}
        for changed in (others, others | {name: shorter}, others | {name: tensors[name].short()}):
            Path(kind).write_bytes(storage.encode(kind, changed, details))
            with pytest.raises(StorageError, match="damaged"):
                load_result(kind) if kind == "result" else solve(**options)
