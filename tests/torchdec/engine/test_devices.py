"""The GPU path. Meta tensors stand in for a GPU: they have no values to read, and here a CPU tensor is an error."""

from dataclasses import replace

import pytest
import torch
from kit import CONSTRAINED_METHODS, EVERY_METHOD, assert_same, bumpy, disc, generations, sphere
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torchdec import (
    DEC,
    Problem,
    ProblemError,
    SettingError,
    Solver,
    Stop,
    TorchdecWarning,
    from_callable,
    load_problem,
    run_study,
    solve,
)
from torchdec.backends.eager import DEVICE_CHECK_INTERVAL, EagerBackend
from torchdec.catalog.sources import find_sources
from torchdec.catalog.suites import find_benchmarks
from torchdec.engine.devices import resolve_device, resolve_dtype
from torchdec.engine.driver import Driver
from torchdec.engine.setup import make_setup
from torchdec.methods import METHODS
from torchdec.reports.rho import count_feasible
from torchdec.run import main
from torchdec.study.plan import CellKey, Plan

THESIS_METHODS = [name for name in EVERY_METHOD if name not in ("auto", "sqp", "surrogate")]


class NoHostTensors(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = [each for each in tree_leaves((args, kwargs, result)) if isinstance(each, torch.Tensor)]
        assert all(each.is_meta or each.ndim == 0 for each in tensors), function
        return result


def setup_of(problem, method, runs=6, stop=None, x0=None):
    options = {"seed": 0, "device": "cpu", "dtype": None, "compile": False, "snapshots": (1, 5)}
    return make_setup(problem, method, runs=runs, stop=stop, x0=x0, **options)


def problem_for(method):
    return load_problem("thesis/27") if method in CONSTRAINED_METHODS else bumpy(integrality=[True, False, False])


def run_to_end(driver):
    while not driver.done:
        driver.advance()
    return driver.result()


@pytest.mark.parametrize("method", THESIS_METHODS)
def test_a_generation_reads_nothing_back_and_makes_no_cpu_tensor(method):
    setup = setup_of(problem_for(method), method, stop=Stop(target=-1e9, max_evaluations=10**6))
    driver = Driver(replace(setup, device=torch.device("meta")))
    driver.advance()  # copies the problem's constants to the device
    with NoHostTensors():
        for _ in range(DEVICE_CHECK_INTERVAL - 2):
            driver.advance()
    with pytest.raises(RuntimeError, match="meta"):  # the look at which runs have ended
        driver.advance()


@pytest.mark.parametrize("suite", ["thesis", "cec2006", "engineering"])
def test_a_problem_s_constants_live_on_the_device(suite):
    for benchmark in find_benchmarks(suite):
        problem = benchmark.build(None)
        x = torch.empty(2, 5, problem.size, device="meta")
        problem.evaluate(x)
        with NoHostTensors():
            assert problem.evaluate(x).violation.is_meta


def launches(method, runs=2, size=3, constraints=2):
    """In a generation on average, over enough of them for a poll."""
    launched, count = [], DEVICE_CHECK_INTERVAL - 2

    class Counter(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            launched.extend([] if function.is_view else [function])
            return function(*args, **(kwargs or {}))

    limits = (lambda x: x[..., :1].expand(-1, -1, constraints)) if method in CONSTRAINED_METHODS else None
    setup = setup_of(Problem(sphere, [(-1, 1)] * size, inequalities=limits), method, runs=runs)
    driver = Driver(replace(setup, device=torch.device("meta")))
    driver.advance()
    with Counter():
        for _ in range(count):
            driver.advance()
    return len(launched) / count


@pytest.mark.parametrize("method", ["psfdec-sfp", "dec-pfp", "ga-pfp", "de", "ps", "ps-filter"])
def test_a_generation_s_launches_do_not_grow_with_the_runs_or_the_variables(method):
    """A GPU waits for each launch, so a loop over any of them would undo it. Sums take a launch for each doubling."""
    small = launches(method)
    assert launches(method, runs=90) == small > 0
    assert launches(method, size=48, constraints=32) < 1.1 * small


@pytest.mark.parametrize("method", THESIS_METHODS)
def test_looking_less_often_changes_no_result(method, eager_backend, monkeypatch):
    stop = Stop(max_generations=70, stall_generations=5, stall_tolerance=0.3)
    setup = setup_of(problem_for(method), method, stop=stop)
    expected = run_to_end(Driver(setup))
    monkeypatch.setattr(EagerBackend, "check_interval", lambda *_: DEVICE_CHECK_INTERVAL)
    assert_same(run_to_end(Driver(setup)), expected)
    assert len(set(expected.generations.tolist())) > 1


@pytest.mark.parametrize("method", ["psfdec", "auto"])
def test_a_split_batch_gives_what_the_whole_does(method, monkeypatch):
    options = {"runs": 7, "seed": 0, "stop": Stop(stall_generations=4), "x0": torch.linspace(-1, 1, 14).view(7, 2)}
    whole = solve(disc(), method, **options)
    monkeypatch.setattr("torchdec.engine.slicing.most_runs", lambda setup: 3)
    assert_same(solve(disc(), method, **options), whole)


@pytest.mark.parametrize("compile", ["auto", True])
@pytest.mark.filterwarnings("ignore::torchdec.TorchdecWarning")
def test_a_black_box_is_not_called_for_a_run_that_has_ended(compile, cuda):
    calls = []
    problem = from_callable(lambda x: calls.append(None) or float(sphere(x)), [(-1, 1)] * 2)
    stop = Stop(stall_generations=2, stall_tolerance=1e-3)
    results = [
        solve(problem, "dec", runs=4, seed=0, stop=stop, compile=compile, device=each) for each in ("cpu", "cuda")
    ]
    assert sum(result.evaluations.sum() for result in results) == len(calls)
    assert Driver(replace(setup_of(problem, "ga"), device=torch.device("cuda"))).backend.check_interval(False) == 1


@pytest.mark.parametrize("method", [DEC(repair="clip"), "auto"])
def test_nothing_rests_on_what_mps_lacks(method, monkeypatch):
    monkeypatch.setenv("TORCHDEC_KERNELS", "0")

    class LikeMps(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            used.add(function.overloadpacket.__name__.rstrip("_"))
            return function(*args, **(kwargs or {}))

    problem, used = Problem(lambda x: x.sum(-1), [(0.1, 77.7)] * 3, equalities=lambda x: 0 * x[..., 0]), set()
    with LikeMps():
        result = solve(problem, method, runs=20, seed=0, dtype="float32", stop=generations(40))
    assert "gather" in used
    assert not used & {"kthvalue", "lerp"}  # it lacks the first, and its rounding of the second can leave the box
    assert (result.x.double() >= 0.1).all()


def test_the_check_of_a_device_runs_the_eager_back_end_and_finds_a_fault(monkeypatch, capsys):
    monkeypatch.setattr("torchdec.cli.device_check._TIMED_RUNS", (1, 30))
    monkeypatch.setattr("torchdec.cli.device_check._TIMED_SECONDS", 0.02)
    assert main(["--check-device", "cpu"]) == 0
    assert capsys.readouterr().out.count(" ok\n") == len(EVERY_METHOD) + 3
    monkeypatch.setattr("torchdec.cli.device_check.METHODS", {"dec-pfp": DEC()})
    monkeypatch.setattr("torchdec.methods.de.beats", lambda keys, rivals: (keys > rivals).any(0))
    assert main(["--check-device", "cpu"]) == 1
    assert "differs from the CPU" in capsys.readouterr().out


def test_the_estimate_of_memory_uses_the_number_of_constraints(monkeypatch):
    monkeypatch.setattr("torchdec.engine.devices.free_bytes", lambda device: 20_000_000)
    assert len(solve(disc(), "dec", runs=10, stop=generations(1))) == 10
    with pytest.raises(SettingError, match="lower runs"):
        solve(Problem(sphere, [(0, 1)], inequalities=lambda x: x.expand(-1, -1, 1000)), "dec", runs=10)


@pytest.mark.parametrize("method", ["auto", "psfdec", "ga", "ps-filter"])
def test_torch_s_default_device_does_not_reach_the_result(method):
    options = {"runs": 2, "seed": 0, "stop": generations(11)}
    with torch.device("meta"):
        result = solve(disc(), method, checkpoint="c", **options)
        result.save("result")
        study = run_study(disc(), method, out="study", **options)
    for each in (result, *study.results.values()):
        assert_same(each, solve(disc(), method, **options))


def test_rho_follows_a_problem_s_constants_to_their_device(monkeypatch):
    tried = []

    def count_on(device, problem, samples):
        tried.append(device.type)
        return len(problem.evaluate(torch.zeros(samples, 1, device=device)).fun)

    monkeypatch.setattr("torchdec.reports.rho._count_on", count_on)
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda check_available: torch.device("meta"))
    weights = torch.ones(1, device="meta")
    assert count_feasible(Problem(lambda x: (x * weights).sum(-1), [(0, 1)]), 5) == 5
    assert tried == ["cpu", "meta"]


def test_workers_on_one_gpu_share_its_memory(monkeypatch):
    recipe = Plan(sources=find_sources("thesis/20"), methods={"dec": DEC()}).recipe(CellKey("thesis/20", "dec"))
    setup = replace(recipe.setup(), device=torch.device("cuda:0"))
    for module in ("engine.devices", "study.plan"):
        monkeypatch.setattr(f"torchdec.{module}.free_bytes", lambda device: 800 * setup.run_bytes)
    assert [recipe.most_runs(setup, workers) for workers in (1, 4)] == [400, 100]


def test_compile_only_records_and_the_eager_back_end_says_that_it_cannot_replay_on_a_gpu(monkeypatch, eager_backend):
    monkeypatch.delattr(torch, "compile")
    setup = make_setup(disc(), "dec", seed=0, compile=True)
    on_cpu, on_gpu = Driver(setup), Driver(replace(setup, device=torch.device("meta")))
    on_cpu.advance()
    with pytest.warns(
        TorchdecWarning, match="not recording the problem: the eager back end cannot replay a tape on meta"
    ):
        on_gpu.advance()
    on_gpu.advance()
    assert on_cpu.evaluator.tape
    assert (on_gpu.evaluator.tape, on_gpu.state.generation) == (None, 1)


@pytest.mark.parametrize("method", ["ga", "dec"])
def test_ask_gives_no_points_of_runs_that_have_ended(method, cuda):
    """Not after `step`, nor after a checkpoint that was made between two looks."""

    def asked(device):
        options = {"runs": 8, "seed": 2, "device": device, "stop": Stop(stall_generations=3, max_generations=5)}
        solve(disc(), few, checkpoint=device, **options)
        options["stop"] = Stop(stall_generations=3)
        stepped, resumed = Solver(disc(), few, **options), Solver(disc(), few, checkpoint=device, **options)
        for _ in range(5):
            stepped.step()
        return len(stepped.ask()), len(resumed.ask())

    few = replace(METHODS[f"{method}-pfp"], population=8)
    assert asked("cuda") == asked("cpu") < (8, 8)


def test_constants_on_another_device_are_named_as_the_cause(cuda):
    centre = torch.ones(2, dtype=torch.float64)
    with pytest.raises(ProblemError, match="x is on cuda, but the problem computes on another device"):
        solve(Problem(lambda x: sphere(x - centre), [(0, 1)] * 2), "de", device="cuda")


def test_mps_says_that_it_uses_float32():
    with pytest.warns(TorchdecWarning, match="MPS has no float64"):
        assert resolve_dtype(None, torch.device("mps")) == torch.float32


def test_a_missing_gpu_is_named():
    with pytest.raises(SettingError, match="'cuda:99' is not available"):
        resolve_device("cuda:99")


@pytest.mark.filterwarnings("ignore:not recording")
@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("method", ["psfdec", "ga", "auto", "ps-filter"])
def test_cuda_draws_the_cpu_s_numbers_and_finds_its_answer(method, compile, cuda):
    problem = load_problem("thesis/38")
    first = [solve(problem, method, runs=8, seed=0, stop=generations(0), device=device) for device in ("cpu", "cuda")]
    torch.testing.assert_close(first[0].x, first[1].x)
    assert solve(problem, method, runs=8, seed=0, device="cuda", compile=compile).success.all()


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("method", ["psfdec", "ga", "auto", "ps"])
def test_threads_blocks_and_bursts_change_no_result(method, compile, monkeypatch):
    options = {"runs": 7, "seed": 0, "stop": Stop(max_generations=60, stall_generations=9), "compile": compile}
    expected = solve(problem_for(method), method, callback=lambda solver: False, **options)
    assert_same(solve(problem_for(method), method, **options), expected)
    for name in ("stepwise._RECORDED_BLOCK", "block._CALLED_BLOCK", "stepwise._NUMBERS_PER_THREAD"):
        monkeypatch.setattr(f"torchdec.backends.cpu.{name}", {"ps": 6, "auto": 400}.get(method, 2000))
    monkeypatch.setattr("torchdec.search.host._FEW_NUMBERS", 0)
    monkeypatch.setattr("torchdec.support.threads.WORTH_A_THREAD", 1e-12)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert_same(solve(problem_for(method), method, **options), expected)
