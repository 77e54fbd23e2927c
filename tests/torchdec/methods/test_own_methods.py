"""`Algorithm` and `External`. test_promises.py runs over them too."""

import contextlib
import itertools
import json
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import OWN_METHODS, PBEST, RANDOM_SEARCH, assert_same, assert_same_studies, disc, generations
from scipy import stats

from torchdec import (
    Algorithm,
    External,
    Integer,
    Problem,
    SettingError,
    Solver,
    Stop,
    StorageError,
    from_callable,
    load_problem,
    report,
    run,
    run_study,
    solve,
)

ROOT = Path(__file__).parents[3]


@dataclass(frozen=True)
class Scripted(Algorithm):
    asking: object = lambda state, search: search.sample(5)
    telling: object = lambda state, x, values, search: {"x": x}

    def ask(self, state, search):
        return self.asking(state, search)

    def tell(self, state, x, values, search):
        return self.telling(state, x, values, search)


def draws(**options):
    seen = []

    def ask(state, search):
        seen.append(
            torch.stack(
                [
                    search.rand(3000),
                    search.rand(3000),
                    torch.special.ndtr(search.randn(3000)),
                    (search.randint(1000, 3000) + 0.5) / 1000,
                ]
            )
        )
        return search.sample(1)

    solve(disc(), Scripted(ask), stop=generations(2), **options)
    return torch.stack(seen).double()


def test_draws_are_uniform_unrelated_and_the_same_on_both_paths(monkeypatch):
    numbers = draws(runs=4, seed=0)
    streams = torch.cat([numbers, draws(runs=4, seed=99)]).reshape(-1, 3000)
    assert stats.kstest(streams.flatten(), "uniform").pvalue > 1e-3
    assert (streams.corrcoef() - torch.eye(len(streams))).abs().max() < 0.09
    assert torch.equal(draws(runs=2, seed=0), numbers[:, :, :2])
    monkeypatch.setenv("TORCHDEC_KERNELS", "0")
    assert torch.equal(draws(runs=4, seed=0), numbers)


def test_p_may_change_and_failed_points_are_infinite():
    told = []
    method = Scripted(
        lambda state, search: 9 * search.randn(20 - search.generation, 2),
        lambda state, x, values, search: told.append((x, values, search.progress)) or {},
    )
    problem = Problem(lambda x: x[..., 0].sqrt(), [(-1, 1), Integer(0, 3)])
    assert solve(problem, method, seed=0, stop=Stop(50)).evaluations.item() == 50
    assert [(x.shape[1], progress) for x, _, progress in told] == [(20, 0), (19, 0.4)]
    x, values, _ = told[0]
    assert set(x[0, :, 1].tolist()) <= {0, 1, 2, 3}
    assert torch.equal(values.fun == torch.inf, x[..., 0] < 0)


def test_a_built_in_problem_is_evaluated_by_its_tape():
    solver = Solver(load_problem("cec2006/g06"), PBEST)
    solver.step()
    assert solver._driver.evaluator.tape


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (
            Scripted(lambda state, search: search.sample(5)[0]),
            r"shape \(5, 2\); it must return a tensor \(runs, P, n\) = \(3, P, 2\)",
        ),
        (Scripted(telling=lambda *_: None), "return were missing"),
        (
            Scripted(telling=lambda state, x, *_: {"x": x.transpose(0, 1)}),
            r"state\['x'\] is shape \(5, 3, 2\).*3 runs first",
        ),
        (Scripted(telling=lambda *_: {"count": 1}), "is a int"),
        (Algorithm, "cannot make the method"),
        (
            External(lambda evaluate, bounds, seed: evaluate(bounds[0, :1]), "short"),
            r"shape \(1,\); it takes \(2,\) or \(P, 2\)",
        ),
        (External(lambda *_: None, "idle"), "without calling evaluate"),
    ],
)
def test_a_mistake_gets_an_error_that_says_what_to_mend(method, words):
    with pytest.raises(SettingError, match=words):
        solve(disc(), method, runs=3)


def test_a_checkpoint_goes_on_to_the_same_bits_and_notices_a_change():
    options = {"runs": 3, "seed": 0, "checkpoint": "file"}
    solve(disc(), PBEST, stop=generations(4), **options)
    assert_same(
        solve(disc(), PBEST, stop=generations(9), **options), solve(disc(), PBEST, stop=generations(9), runs=3, seed=0)
    )
    with pytest.raises(StorageError, match="population was 40, and is now 30"):
        solve(disc(), replace(PBEST, population=30), stop=generations(9), **options)


def test_a_changed_state_is_refused_under_a_checkpoint():
    names = ["x"]
    method = Scripted(telling=lambda state, x, *_: dict.fromkeys(names, x))
    solve(disc(), method, stop=generations(2), checkpoint="file")
    names.append("speed")
    with pytest.raises(StorageError, match=r"now keeps a state\['speed'\]"):
        solve(disc(), method, stop=generations(4), checkpoint="file")


@pytest.mark.parametrize("method", [PBEST, RANDOM_SEARCH], ids=["algorithm", "external"])
def test_black_boxes_sweeps_and_starts(method):
    box = from_callable(lambda x, a: float(((x - a) ** 2).sum()), [(0, 3)], params={"a": [1.0, 2.0]})
    result = solve(box, method, seed=0, stop=Stop(800), x0=[[1.0], [0.0]])
    assert result.x[:, 0].tolist() == [1, pytest.approx(2, abs=0.02)]
    assert result.history.fun.diff(dim=0).max() <= 0


def test_workers_give_the_same_bits():
    options = {"methods": [PBEST, RANDOM_SEARCH], "runs": 3, "stop": Stop(300)}
    assert_same_studies(run_study("thesis/20", workers=2, **options), run_study("thesis/20", **options))


def swallowing(evaluate, bounds, seed):
    for value in itertools.count():
        try:
            with contextlib.suppress(BaseException):
                evaluate([value / 1e3, 0])
        except BaseException:
            continue


def test_an_external_solver_ends_at_the_budget_though_it_swallows_everything():
    assert solve(disc(), External(swallowing, "deaf"), runs=2, stop=Stop(70)).evaluations.tolist() == [70, 70]
    with pytest.raises(ZeroDivisionError):
        solve(Problem(lambda x: 1 / 0, [(0, 1)] * 2), External(swallowing, "deaf"))


def test_the_same_point_twice_in_a_row_counts_once():
    def twice(evaluate, bounds, seed):
        values = [evaluate(x) for x in ([1, 1], np.ones((1, 2)), [0, 9], [1, 1])]
        assert (values[0].fun, values[1].inequalities.tolist(), values[2].violation) == (-2, [[1]], 3)

    result = solve(disc(), External(twice, "twice"))
    assert (result.evaluations.item(), result.best.x.tolist()) == (3, [1, 1])


@pytest.mark.filterwarnings("ignore:the study was interrupted")
def test_a_study_resumes_an_external_solver_run_by_run():
    seeds = []

    def once_interrupted(evaluate, bounds, seed):
        seeds.append(seed)
        evaluate(bounds.mean(1))
        if len(seeds) == 3:
            raise KeyboardInterrupt
        RANDOM_SEARCH.function(evaluate, bounds, seed)

    options = {"methods": External(once_interrupted, "once"), "runs": 4, "stop": Stop(50)}
    assert run_study("thesis/20", out="study", **options).interrupted
    resumed = run_study("thesis/20", out="study", **options)
    assert (len(seeds), seeds[2]) == (5, seeds[3])
    assert_same_studies(resumed, run_study("thesis/20", **options))


def test_a_study_notices_another_source_and_reports_without_it(capsys):
    source = Path(OWN_METHODS).read_text()
    Path("mine.py").write_text(source)
    arguments = ["thesis/20", "--method=mine.py:PBest,dec", "--runs=2", "--max-generations=2", "--out=study"]
    assert run.main(arguments) == 0
    Path("mine.py").write_text(source.replace("rows.gather(1,", "1 * rows.gather(1,"))
    assert run.main(arguments) == 2
    assert "pbest: the method's source was PBest (" in capsys.readouterr().err
    Path("mine.py").unlink()
    assert report.main(["study", "--output=page.html"]) == run.main(["thesis/20", "--method=ga", *arguments[2:]]) == 0


def test_the_manual_s_way_to_a_paper_s_table(capsys):
    page = (ROOT / "docs" / "own_method.md").read_text()
    assert all(block in Path(OWN_METHODS).read_text() for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    for module, arguments in re.findall(r"^    python -m torchdec\.(\w+) (.*)", page, re.MULTILINE):
        assert {"run": run, "report": report}[module].main(
            shlex.split(arguments.replace("docs/", f"{ROOT}/docs/"))
        ) == 0
    assert all(
        text in Path("versus.tex").read_text() for text in (r"\label{tab:versus}", r"\boldmath", "scipy-de mean")
    )
    if shutil.which("pdflatex"):
        subprocess.run(["pdflatex", "-halt-on-error", "versus.tex"], check=True, capture_output=True)
    capsys.readouterr()
    assert report.main(["paper", "--versus=pbest", "--format=json"]) == 0
    assert [row["problem"] for row in json.loads(capsys.readouterr().out)][-2:] == ["+/=/-", "mean rank"]


def test_a_callback_ends_an_external_solver_s_later_runs_before_they_begin():
    result = solve(disc(), RANDOM_SEARCH, runs=2, seed=0, stop=Stop(max_evaluations=90), callback=lambda solver: True)
    assert (result.status, result.evaluations.tolist()) == (("max_evaluations", "callback"), [90, 0])


@pytest.mark.filterwarnings("ignore::torchdec.TorchdecWarning")
@pytest.mark.parametrize("returned", [2, 11])
def test_ctrl_c_keeps_the_points_that_a_black_box_had_returned_to_an_external_solver(returned):
    values = []

    def function(x):
        if len(values) == returned:
            raise KeyboardInterrupt
        values.append(float(x @ x))
        return values[-1]

    best = solve(from_callable(function, [(-1, 1)] * 2), RANDOM_SEARCH, seed=0).best
    assert (best.status, best.evaluations, best.fun) == ("interrupted", returned, min(values))
