"""Whatever fails, the answer is right, and there is one warning."""

import signal
import sys
import warnings
from functools import partial

import pytest
import torch
from cuda_cases import assert_same_on_cuda
from emulated_cuda import ILLEGAL_ADDRESS, kernel_form
from kit import assert_same, disc, generations, sphere

from torchdec import DEC, Problem, Solver, Stop, from_callable, load_problem, run_study, solve
from torchdec.backends.cuda import host_copy, job, kernels
from torchdec.backends.cuda.burst import Burst
from torchdec.engine.setup import make_setup

OPTIONS = {"runs": 3, "seed": 0, "stop": Stop(max_generations=60, stall_generations=15)}


def with_one_warning(work, cause):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    (warning,) = caught
    assert cause in str(warning.message)
    return result


def falls_back(problem, method, cause, backend="eager", **options):
    options = OPTIONS | options
    result = with_one_warning(lambda: solve(problem, method, device="cuda", **options), cause)
    assert result.backend == backend
    assert_same(result, solve(problem, method, **options))


def with_faults(source):
    """One build has them all. Each shows only where a setting or the problem leads to it."""
    for right, wrong in {
        "(clipped + parent) * real(0.5)": "(clipped + parent) * real(0.4999999)",
        "job.poll_step * (total / real(pairs))": "job.poll_step * total",
        "rival.fun <= own.fun) return true": "rival.fun >= own.fun) return true",
        "return sqrt(a);": "return sqrt(a) * (1 + 0x1p-52);",
        "return tan(a);": "return tan(a) * (1 + 0x1p-51);",
        "return exp(power);": "return exp(power) + 0x1p-1074;",
        "return tanh(a);": "return tanh(a) * (1 + 1e-9);",
    }.items():
        assert right in source
        source = source.replace(right, wrong)
    return source


def through(function):
    return Problem(lambda x: sphere(function(x) - 0.5), [(0, 1)] * 2)


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize(
    "method", [DEC(repair="midpoint"), DEC(poll=True, poll_interval=50), DEC(filter=True, filter_limit=9)]
)
def test_a_wrong_kernel(method, compile, emulate):
    with emulate(edit=with_faults):
        falls_back(disc(), method, "the CPU's", compile=compile)


@pytest.mark.parametrize("function", [torch.sqrt, torch.tanh])
def test_a_wrong_operation(function, emulate):
    with emulate(edit=with_faults):
        falls_back(through(function), "de", "gives other values than the CPU's", compile=True)


def test_an_elementary_function_may_round_otherwise(emulate):
    with emulate(edit=with_faults), warnings.catch_warnings(action="error"):
        result = solve(through(torch.tan), "de", device="cuda", compile=True, seed=0, stop=generations(150))
    assert result.backend == "cuda"
    torch.testing.assert_close(result.x.tan(), torch.full_like(result.x, 0.5))


def test_so_may_one_that_underflows(emulate):
    problem = Problem(lambda x: x[..., 0].exp(), [(-745, -730)])
    with emulate(edit=with_faults), warnings.catch_warnings(action="error"):
        assert solve(problem, "de", device="cuda", compile=True, seed=0, stop=generations(3)).backend == "cuda"


@pytest.mark.parametrize("ahead", [1, 2, 3])
def test_a_failed_launch_of_a_recorded_problem(ahead, emulate):
    """That of the check, of the first burst, and of a later one."""
    with emulate() as gpu, kernel_form(False):
        gpu.fail_launch(ahead)
        falls_back(load_problem("thesis/21"), "psfdec", "cuLaunchKernel gave CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES")


def counted(calls, is_black_box):
    if is_black_box:
        return from_callable(lambda x: calls.append(1) or float(sphere(x)), [(-1, 2)] * 2)
    return Problem(lambda x: calls.append(x[..., 0].numel()) or sphere(x), [(-1, 2)] * 2)


@pytest.mark.parametrize("is_black_box", [False, True])
@pytest.mark.parametrize("ahead", range(1, 8))
def test_a_failed_launch_between_calls_costs_no_call(ahead, is_black_box, emulate):
    calls, method, options = (
        [],
        DEC(poll=True, poll_interval=2, population=9),
        {"runs": 2, "seed": 0, "stop": generations(7)},
    )
    with emulate() as gpu:
        expected = assert_same_on_cuda(counted([], is_black_box), method, **options)  # after which it checks no more
        gpu.fail_launch(ahead)
        result = with_one_warning(
            lambda: solve(counted(calls, is_black_box), method, device="cuda", **options), "eager"
        )
    assert_same(result, expected)
    assert sum(calls) == result.evaluations.sum()


def told(solver, on_generation=lambda number: None):
    asked = 0
    while not solver.done:
        x, asked = solver.ask(), asked + 1
        on_generation(solver.generation)
        solver.tell(disc().objective(x), disc().inequalities(x))
    return solver.result(), asked


def test_a_failed_launch_after_tell_loses_nothing_that_was_told(emulate):
    with emulate() as gpu:
        solver = Solver(disc(), "psdec", device="cuda", **OPTIONS)
        result, asked = with_one_warning(
            lambda: told(solver, lambda number: number == 9 and gpu.fail_launch()), "eager"
        )
    expected, needed = told(Solver(disc(), "psdec", **OPTIONS))
    assert_same(result, expected)
    assert (result.backend, asked) == ("eager", needed)


def test_after_a_failure_later_solves_go_quietly_to_the_eager_back_end_on_that_gpu_alone(emulate):
    with emulate() as gpu:
        gpu.fail_launch()
        falls_back(disc(), "dec", "on cuda:0")
        with warnings.catch_warnings(action="error"):
            backends = [solve(disc(), "dec", device=each, **OPTIONS).backend for each in ("cuda", "cuda:1")]
    assert backends == ["eager", "cuda"]


@pytest.mark.parametrize(("compile", "ahead"), [(True, 1), (True, 3), (False, 3), (False, 25)])
def test_a_fault_inside_a_kernel_loses_the_gpu_but_not_the_answer(compile, ahead, emulate):
    with emulate() as gpu, kernel_form(False):
        gpu.fail_launch(ahead, ILLEGAL_ADDRESS)
        falls_back(disc(), "dec", "goes on with the CPU", backend="cpu", compile=compile, checkpoint=f"{compile}")


@pytest.mark.parametrize("ahead", [1, 2, 3])
def test_a_lost_gpu_costs_ask_and_tell_at_most_one_generation(ahead, emulate):
    def lose(generation):
        if generation == 7 and not gpu.controls.failing_launch:
            gpu.fail_launch(ahead, ILLEGAL_ADDRESS)

    with emulate() as gpu:
        solver = Solver(disc(), "psdec", device="cuda", **OPTIONS)
        result, asked = with_one_warning(lambda: told(solver, lose), "goes on with the CPU")
    expected, needed = told(Solver(disc(), "psdec", **OPTIONS))
    assert_same(result, expected)
    assert needed <= asked <= needed + 1


@pytest.mark.parametrize(("is_black_box", "most_repeated"), [(True, 2), (False, 8)])
def test_a_lost_gpu_keeps_a_checkpoint_s_work(is_black_box, most_repeated, emulate):
    """The generations that are repeated include the calls that check the checkpoint."""
    calls, method, options = [], DEC(population=9), {"seed": 0, "device": "cuda", "checkpoint": "c"}
    with emulate() as gpu:
        solve(counted([], is_black_box), method, stop=generations(100), **options)
        gpu.fail_launch(9, ILLEGAL_ADDRESS)
        further = partial(solve, counted(calls, is_black_box), method, stop=generations(120), **options)
        result = with_one_warning(further, "goes on with the CPU")
    assert_same(result, solve(counted([], is_black_box), method, seed=0, stop=generations(120)))
    assert 20 * 9 <= sum(calls) <= (20 + most_repeated) * 9


def test_a_long_solve_keeps_a_recent_copy_on_the_host(emulate, monkeypatch):
    monkeypatch.setattr(host_copy, "_LEAST_INTERVAL_SECONDS", 0)
    monkeypatch.setattr(host_copy, "_INTERVAL_PER_COPYING", 0)
    seen = []
    with emulate() as gpu, kernel_form(False):
        gpu.fail_launch(12, ILLEGAL_ADDRESS)
        falls_back(
            disc(), "psfdec", "the CPU", "cpu", compile=True, callback=lambda solver: seen.append(solver.generation)
        )
    assert seen[:13] == [*range(1, 11), 10, 11, 12]


def test_after_a_gpu_is_lost_all_later_work_goes_to_the_cpu(emulate, monkeypatch):
    problems = ["thesis/20", "thesis/21"]
    with emulate() as gpu:
        monkeypatch.setattr("torchdec.engine.slicing.most_runs", lambda setup: 1)
        gpu.fail_launch(1, ILLEGAL_ADDRESS)
        falls_back(disc(), "dec", "goes on with the CPU", backend="cpu")
        study = run_study(problems, ["dec", "ga"], runs=2, device="cuda", stop=generations(3))
        assert [result.device for result in study.results.values()] == ["cpu"] * 4
        assert make_setup(disc(), "ga", runs=10_000, device="auto").device.type == "cpu"


def test_an_error_from_the_compiler(emulate, monkeypatch):
    monkeypatch.setattr(kernels, "general_source", lambda dtype: "no such thing")
    with emulate():
        falls_back(disc(), "dec", "NVRTC_ERROR_COMPILATION: evolve.cu(1): error")


def test_missing_bindings(emulate, monkeypatch):
    with emulate():
        monkeypatch.setitem(sys.modules, "cuda.bindings.driver", None)
        falls_back(disc(), "dec", "install torchdec with its extra, as '.[cuda]'")


def test_the_stand_in_refuses_an_argument_that_does_not_match_the_cubin(emulate, monkeypatch):
    kernels.general_source(torch.float64)  # it is kept, with the right declaration
    monkeypatch.setitem(job._NUMBERS, "one_more", "i64")
    monkeypatch.setattr(job, "_structure", job._structure.__wrapped__)
    with emulate() as gpu:
        falls_back(disc(), "dec", "cuLaunchKernel gave CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES")
    assert not gpu.launches


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("call", [5, 6, 7, 8])
def test_an_error_in_the_function_costs_no_whole_generation(call, error, cuda):
    """Some of these calls are for polls."""

    def failing(device):
        calls = []

        def objective(x):
            calls.append(None)
            if len(calls) == call:
                raise error
            return sphere(x)

        with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
            patch.setattr("torchdec.support.interrupts.REPEAT_SECONDS", 0)
            patch.setattr("torchdec.search.evaluator.note_the_point", lambda *_: None)
            try:
                solve(Problem(objective, [(-1, 2)] * 2), method, device=device, checkpoint=device, **OPTIONS)
            except ZeroDivisionError:
                assert error is ZeroDivisionError
        return Solver(whole, method, device=device, checkpoint=device, **OPTIONS).generation

    method, whole = DEC(poll=True, poll_interval=3, filter=True), Problem(sphere, [(-1, 2)] * 2)
    assert failing("cuda") == failing("cpu") > 0
    assert_same(solve(whole, method, device="cuda", checkpoint="cuda", **OPTIONS), solve(whole, method, **OPTIONS))


@pytest.mark.filterwarnings("ignore:the solve was interrupted")
def test_ctrl_c_in_a_recorded_burst_leaves_the_burst_before(cuda, monkeypatch):
    def on_tape(burst, effort, log=None):
        real(burst, effort, log)
        if burst._numbers[0] > 20:
            signal.raise_signal(signal.SIGINT)

    real, problem, options = Burst.on_tape, load_problem("thesis/21"), {"runs": 2, "seed": 0, "device": "cuda"}
    monkeypatch.setattr("torchdec.support.interrupts.REPEAT_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(Burst, "on_tape", on_tape)
        cut = solve(problem, "dec", stop=generations(99), checkpoint="c", **options)
    assert set(cut.status) == {"interrupted"}
    assert torch.equal(cut.x, solve(problem, "dec", stop=generations(int(cut.generations[0])), **options).x)
    further = solve(problem, "dec", stop=generations(99), checkpoint="c", **options)
    assert_same(further, solve(problem, "dec", stop=generations(99), **options))


@pytest.mark.filterwarnings("ignore:the solve was interrupted")
@pytest.mark.parametrize("calls", [25, 38])
def test_ctrl_c_keeps_what_a_black_box_has_returned(calls, cuda, monkeypatch):
    """The second comes in a poll."""

    def simulate(x):
        if len(seen) == calls:
            raise KeyboardInterrupt
        seen.append(float(sphere(x)))
        return seen[-1]

    seen = []
    monkeypatch.setattr("torchdec.support.interrupts.REPEAT_SECONDS", 0)
    method = DEC(population=9, poll=True, poll_interval=3)
    result = solve(from_callable(simulate, [(-1, 2)] * 2), method, seed=0, device="cuda")
    assert (result.backend, result.evaluations.item(), result.fun.item()) == ("cuda", calls, min(seen))
