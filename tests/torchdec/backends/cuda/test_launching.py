"""How many launches and compiles a solve makes, and where they go."""

import json
import logging
import math

import pytest
import torch
from cuda_cases import assert_same_on_cuda
from kit import PBEST, assert_same, disc, generations, sphere

from torchdec import DEC, Problem, Solver, Stop, load_problem, run_study, solve
from torchdec.backends.cuda import compiler, kernels
from torchdec.backends.cuda.estimates import Effort
from torchdec.backends.cuda.gpu import gpu_at
from torchdec.run import main


@pytest.fixture
def steady_clock(monkeypatch):
    """Bursts seem to take milliseconds, as on a GPU, however busy this machine is."""
    ticks = iter(range(10**9))
    for module in ("pacing", "burst"):
        monkeypatch.setattr(f"torchdec.backends.cuda.{module}.working_time", lambda: next(ticks) / 1000)


@pytest.mark.parametrize(("problem", "method"), [(load_problem("thesis/21"), "psfdec"), (disc(), "dec")])
def test_a_recorded_solve_of_500_generations_makes_few_launches(problem, method, emulate, steady_clock):
    with emulate() as gpu:
        result = solve(
            problem, method, runs=4, device="cuda", compile=True, stop=generations(500), snapshots=(1, 5, 10)
        )
    assert (result.backend, result.generations.tolist()) == ("cuda", [500] * 4)
    assert gpu.launches < 20


def test_a_function_that_is_called_has_one_launch_for_each_call(emulate, steady_clock):
    devices = []
    problem = Problem(lambda x: devices.append(x.device.type) or sphere(x), [(-1, 1)] * 2)
    with emulate() as gpu:
        solve(problem, "de", device="cuda", stop=generations(1))  # with the check
        before, devices[:] = gpu.launches, []
        solve(problem, "de", device="cuda", stop=generations(65))
        assert gpu.launches - before == 65 + 5  # and one to begin each burst
    assert devices == ["cuda"] * 66


def test_a_network_on_the_gpu_is_the_objective(cuda):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.ReLU(), torch.nn.Linear(8, 1))
    problem = Problem(lambda x: network(x).squeeze(-1).square() + sphere(x), [(-1, 1)] * 3)
    options = {"runs": 2, "seed": 0, "dtype": "float32", "stop": generations(60)}
    expected = solve(problem, "de", **options)
    network.to("cuda")
    for device, compile in (("cuda", False), ("cuda", True), ("auto", False)):
        result = solve(problem, "de", device=device, compile=compile, **options)
        assert result.backend == "cuda"
        torch.testing.assert_close(result.fun, expected.fun)


@pytest.mark.parametrize("compile", [False, True])
def test_the_second_gpu_and_torch_s_stream_are_used(compile, emulate):
    """The stand-in refuses any other context or stream."""
    with emulate() as gpu:
        gpu.controls.streams[1] = 0xABC0
        solvers = [
            Solver(disc(), "dec", seed=0, device=each, compile=compile, stop=generations(3))
            for each in ("cuda", "cuda:1")
        ]
        while any([solver.step() for solver in solvers]):  # noqa: C419
            pass
        assert [solver.population.device.index for solver in solvers] == [0, 1]
        assert [solver.result().backend for solver in solvers] == ["cuda", "cuda"]
        assert_same(*(solver.result() for solver in solvers))


@pytest.mark.parametrize("compile", [False, True])
def test_little_shared_memory_changes_nothing(compile, emulate):
    with emulate(shared_bytes=3000):
        assert_same_on_cuda(disc(), "psfdec", runs=3, seed=0, compile=compile, stop=generations(21))


def test_runs_that_would_outlast_the_watchdog_are_launched_in_parts(emulate, monkeypatch):
    monkeypatch.setattr(Effort, "block_seconds", lambda *_: 0.009)
    with emulate(multiprocessors=1, shared_bytes=3000) as gpu:
        assert_same_on_cuda(load_problem("thesis/21"), "dec", runs=20, seed=0, stop=generations(1))
    assert gpu.launches == 1 + math.ceil(20 / 8)  # the check, and then four runs at once, twice over


def test_max_seconds_ends_a_solve_that_has_no_other_limit(cuda):
    result = solve(
        load_problem("thesis/21"), "dec", runs=3, device="cuda", stop=Stop(max_seconds=0.3, stall_generations=0)
    )
    assert (result.backend, set(result.status)) == ("cuda", {"max_seconds"})


def test_the_main_job_compiles_no_problem(emulate, empty_cubin_cache, capsys):
    """It has fewer runs here, which take a GPU as long as 100 do."""
    with emulate() as gpu:
        assert main(["thesis", "--method=psfdec", "--runs=1", "--device=cuda", "--json"]) == 0
        assert len(gpu.sources) == len(list(empty_cubin_cache.glob("*.cubin"))) == 1
        effort, slowest = (Effort(runs, 101, 50, 530) for runs in (1, 100))
        assert effort.seconds(gpu_at(0)) == slowest.seconds(gpu_at(0))
    assert len(json.loads(capsys.readouterr().out)["cells"]) == 45


def test_long_work_compiles_a_problem_and_short_work_then_uses_that(emulate, empty_cubin_cache, monkeypatch):
    def sources(stop):
        with emulate() as gpu:
            Solver(load_problem("thesis/21"), "dec", device="cuda", stop=stop).step()
        return ["general" if each == kernels.general_source(torch.float64) else "own" for each in gpu.sources]

    assert sources(generations(500)) == sources(Stop(max_generations=10**7, stall_generations=100)) == ["general"]
    assert sources(generations(10**7)) == ["own"]
    monkeypatch.setattr(compiler, "compiled", None)
    assert sources(generations(500)) == ["own"]


def test_a_solve_that_goes_on_and_on_changes_to_a_compiled_kernel(emulate, monkeypatch, steady_clock):
    monkeypatch.setattr(Effort, "compiling_seconds", 1e-4)
    monkeypatch.setattr(compiler, "is_kept", lambda *_: False)
    options = {"runs": 2, "seed": 0, "stop": Stop(max_generations=80, target=0)}
    with emulate() as gpu:
        result = solve(load_problem("thesis/21"), "dec", device="cuda", **options)
    assert len(gpu.sources) == 2
    assert_same(result, solve(load_problem("thesis/21"), "dec", **options))


def test_a_damaged_cubin_is_compiled_again(empty_cubin_cache):
    source = 'extern "C" __global__ void evolve() {}'
    cubin = compiler.cubin_of(source, "sm_90")
    (path,) = empty_cubin_cache.glob("*.cubin")
    path.write_bytes(path.read_bytes()[:-9])
    assert compiler.cubin_of(source, "sm_90") == cubin != compiler.cubin_of(source, "sm_75")


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        ("ga", "GA has no CUDA kernel"),
        ("auto", "Auto has no CUDA kernel"),
        (PBEST, "AlgorithmMethod has no CUDA kernel"),
        (DEC(population=70_000, poll=True), "a run is too large for one block of threads"),
    ],
)
def test_other_methods_stay_eager_and_say_so_if_asked(method, reason, cuda, caplog):
    with caplog.at_level(logging.DEBUG, "torchdec"):
        assert solve(disc(), method, device="cuda", stop=generations(1)).backend == "eager"
    assert f"'cuda': '{reason}'" in caplog.text


def test_switching_off_the_kernels_switches_off_this_one(cuda, eager_backend):
    assert solve(disc(), "dec", device="cuda", stop=generations(1)).backend == "eager"


def test_a_study_goes_through_checkpoints_as_a_worker_s_does(cuda, monkeypatch):
    monkeypatch.setattr("torchdec.study.pools.ThisProcess.portable", True)
    monkeypatch.setattr("torchdec.study.pools.ThisProcess.turn_seconds", 0)
    found, expected = (run_study("thesis/27", "psfdec", runs=5, device=each, out=each) for each in ("cuda", "cpu"))
    (result,), (reference,) = found.results.values(), expected.results.values()
    assert result.backend == "cuda"
    assert_same(result, reference)
