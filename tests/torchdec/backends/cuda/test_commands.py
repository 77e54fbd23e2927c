"""The device "auto", `--check-device cuda` and `--warm-up`."""

from concurrent.futures import Future

import pytest
import torch
from kit import assert_same, disc, generations, sphere

from torchdec import DEC, Problem, Stop, from_callable, load_problem, run_study, solve
from torchdec.backends.cuda import compiler
from torchdec.catalog.sources import find_sources
from torchdec.engine.setup import make_setup
from torchdec.run import main
from torchdec.study.plan import CellKey, Plan
from torchdec.study.pools import LocalWorkers
from torchdec.study.task import Task

RECORDED, CENTRE = load_problem("thesis/21"), torch.tensor([0.25, 0.5], dtype=torch.float64)


@pytest.mark.parametrize(
    ("problem", "method", "runs", "stop", "device"),
    [
        (load_problem("thesis/10"), "psfdec", 100, None, "cpu"),  # the main job's largest
        (RECORDED, "dec", 10_000, generations(20), "cpu"),  # over before a GPU has started
        (RECORDED, "dec", 10_000, generations(2000), "cuda"),
        (RECORDED, "dec", 100, generations(10**6), "cuda"),
        (RECORDED, "dec", 100, Stop(max_generations=10**6), "cpu"),  # it will stall long before
        (RECORDED, "dec", 100, Stop(max_seconds=60, stall_generations=0), "cuda"),
        (RECORDED, "dec", 10_000, Stop(max_seconds=1, stall_generations=0), "cpu"),
        (RECORDED, DEC(population=20), 1, generations(10**8), "cpu"),  # a core is quicker than one warp
        (disc(), "dec", 10, generations(10**6), "cpu"),  # its calls would wait for their launches
        (disc(), "dec", 100_000, None, "cuda"),
        (from_callable(sphere, [(0, 1)] * 2), "dec", 100_000, None, "cpu"),
        (disc(), "auto", 100_000, None, "cpu"),
        (disc(), "ga", 100, generations(10**6), "cpu"),
        (disc(), "ga", 10_000, None, "cuda"),
    ],
)
def test_auto_takes_cuda_where_it_should_win(problem, method, runs, stop, device, emulate, monkeypatch):
    monkeypatch.setattr("psutil.cpu_count", lambda logical: 8)
    with emulate():
        assert make_setup(problem, method, runs=runs, stop=stop, device="auto").device.type == device
    assert make_setup(problem, method, runs=runs, stop=stop, device="auto").device.type == "cpu"


@pytest.mark.parametrize("objective", [lambda x: sphere(x - CENTRE), lambda x: torch.from_numpy(sphere(x.numpy()))])
def test_auto_goes_back_to_the_cpu_for_a_function_that_works_only_there(objective, cuda, monkeypatch):
    monkeypatch.setattr("torchdec.engine.setup.should_cuda_win", lambda *_: True)
    problem, options = Problem(objective, [(0, 1)] * 2), {"runs": 2, "seed": 0, "device": "auto"}
    expected = solve(problem, "de", runs=2, seed=0, stop=generations(9))
    solve(problem, "de", stop=generations(4), checkpoint="c", **options)
    assert_same(solve(problem, "de", stop=generations(9), checkpoint="c", **options), expected)
    for methods in (["de"], ["de", "dec"]):  # the second time it checks what is stored
        study = run_study(problem, methods, stop=generations(9), out="study", **options)
    assert [result.backend for result in study.results.values()] == ["cpu", "cpu"]


def test_each_worker_keeps_to_a_gpu_of_its_own(emulate, monkeypatch):
    class InThisProcess:
        def submit(self, work, task):
            future = Future()
            future.set_result(work(task))
            return future

    monkeypatch.setattr("torchdec.study.pools.process_pool", lambda *_: InThisProcess())
    plan = Plan(sources=find_sources("thesis/20"), methods={"dec": DEC()}, device="cuda", stop=generations(2))
    task, pool = Task(plan.recipe(CellKey("thesis/20", "dec")), runs=2, seconds=600), LocalWorkers(3)
    with emulate():
        states = [pool.submit(slot, task).result().state.state for slot in range(3)]
        assert [(state.backend, state.rng_keys.device.index) for state in states] == [("cuda", k) for k in (0, 1, 0)]


@pytest.fixture
def short_check(monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    monkeypatch.setattr("torchdec.cli.device_check._TIMED_RUNS", (2,))
    monkeypatch.setattr("torchdec.cli.device_check._TIMED_SECONDS", 0.02)
    monkeypatch.setattr("torchdec.cli.device_check._INSTANCES", 3)
    monkeypatch.setattr("torchdec.cli.device_check.METHODS", {"psfdec-sfp": DEC(filter=True, poll=True, penalty="sfp")})


def test_the_check_of_a_gpu_gives_the_rates_of_each_back_end(short_check, cuda, capsys):
    assert main(["--check-device", "cuda"]) == 0
    printed = capsys.readouterr().out
    assert printed.count(" ok\n") == 3 + 3 + 1
    assert "runs cuda, recorded cuda, called eager, called cpu, recorded verdict" in " ".join(printed.split())


def test_the_check_of_a_gpu_does_not_let_the_eager_back_end_hide_a_failure(short_check, emulate, capsys):
    with emulate() as gpu:
        gpu.fail_launch()
        assert main(["--check-device", "cuda"]) == 1
    assert capsys.readouterr().out.count("CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES") == 2 + 2 + 1


def test_after_the_warm_up_nothing_is_compiled_for_the_gpu(emulate, empty_cubin_cache, monkeypatch):
    monkeypatch.setattr("torchdec.cli.warm_up.solve", lambda *_, **__: None)
    with emulate():
        assert main(["--warm-up"]) == 0
        monkeypatch.setattr(compiler, "compiled", None)
        for dtype in ("float64", "float32"):
            assert solve(RECORDED, "psfdec", device="cuda", dtype=dtype, stop=generations(1)).backend == "cuda"
