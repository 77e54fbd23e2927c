"""What a front costs, and stopping and resuming it."""

import shutil
import time
from pathlib import Path

import pytest
import torch
from fronts import FRONTS
from kit import assert_same

from torchdec import Problem, SettingError, Stop, TorchdecWarning, from_callable, run, trade_off
from torchdec.sweeps import allowance

EACH = Stop(max_evaluations=200)


class Simulator:
    """As a black box or in torch. It presses Ctrl-C in call number `interrupts_at`."""

    def __init__(self, interrupts_at=None):
        self.calls, self._interrupts_at = 0, interrupts_at

    def __call__(self, x):
        self.calls += 1
        if self.calls == self._interrupts_at:
            raise KeyboardInterrupt
        return x[..., 0]

    def problem(self, kind="black box", **options):
        if kind == "torch":
            return Problem(self, [(0, 1)] * 2, inequalities=lambda x: {"loss": loss(x)})
        return from_callable(lambda x: (self(x), {"loss": loss(x)}), [(0, 1)] * 2, **options)


def loss(x):
    return (1 - x[..., 0]) ** 2 + (x[..., 1] - 0.4) ** 2


@pytest.mark.parametrize("against", ["loss", loss])
def test_the_count_is_the_calls_made_and_the_seed_is_the_given_one(against):
    simulator = Simulator()
    problem = simulator.problem() if against == "loss" else from_callable(simulator, [(0, 1)] * 2)
    front = trade_off(problem, against, points=12, seed=7, stop=EACH)
    assert (len(front), front.evaluations, front.result.seed) == (12, simulator.calls, 7)
    assert "seed 7\n" in str(front)
    assert f"{simulator.calls:,} evaluations in all" in str(front)


def test_a_cache_spares_a_second_front_all_but_its_checks():
    first, second = Simulator(), Simulator()
    options = {"points": 5, "stop": Stop(max_evaluations=40)}
    fronts = [trade_off(each.problem(cache="cache"), "loss", **options) for each in (first, second)]
    assert_same(*(front.result for front in fronts))
    assert first.calls <= fronts[0].evaluations
    assert second.calls <= 2 + 5


@pytest.mark.parametrize(("total", "fewest"), [(1, 0), (9, 1), (150, 2), (1000, 6), (4000, 11)])
@pytest.mark.filterwarnings("ignore:no feasible design of 'problem' was found within total")
def test_a_total_of_evaluations_is_shared_and_never_passed(total, fewest):
    simulator = Simulator()
    front = trade_off(simulator.problem(), "loss", points=12, seed=0, total=Stop(max_evaluations=total))
    assert simulator.calls == front.evaluations <= total
    assert len(front) >= fewest


def test_a_total_of_seconds_ends_the_front_and_more_of_them_resume_it(monkeypatch):
    simulator = Simulator()
    with monkeypatch.context() as patch:
        patch.setattr(allowance, "working_time", lambda: simulator.calls)  # a call takes a second
        options = {"points": 12, "seed": 0, "stop": EACH, "checkpoint": "file"}
        part = trade_off(simulator.problem(), "loss", total=Stop(max_seconds=2000), **options)
    whole = trade_off(simulator.problem(), "loss", total=Stop(max_seconds=2000), **options)
    assert 2 <= len(part) < len(whole) == 12


@pytest.mark.filterwarnings("ignore:no feasible design")
def test_solves_that_a_time_limit_ended_are_not_taken_up_again():
    problem = from_callable(lambda x: (time.sleep(1e-4) or x[0], {"loss": loss(x)}), [(0, 1)] * 2)
    options = {"points": 4, "seed": 0, "stop": Stop(max_seconds=0.03), "checkpoint": "file"}
    first, second = (trade_off(problem, "loss", **options) for _ in range(2))
    assert (first.x.tolist(), first.evaluations) == (second.x.tolist(), second.evaluations)


@pytest.mark.parametrize("kind", ["black box", "torch"])
def test_ctrl_c_gives_the_front_so_far_and_the_same_call_resumes(kind):
    options = {"points": 6, "seed": 0, "stop": Stop(max_evaluations=100)}
    whole = trade_off((counter := Simulator()).problem(kind), "loss", **options)
    for share in (0, 0.1, 0.3, 0.6, 0.9, 1):
        simulator = Simulator(interrupts_at=max(1, int(share * counter.calls)))
        problem = simulator.problem(kind)
        with pytest.warns(TorchdecWarning, match="the trade-off was interrupted") as caught:
            part = trade_off(problem, "loss", checkpoint=f"at {share}", **options)
        assert (len(caught), len(part) > 0) == (1, share > 0)
        assert simulator.calls <= share * counter.calls + 2
        torch.testing.assert_close(part.objectives, torch.stack([part.x[:, 0], loss(part.x)], 1))
        resumed = trade_off(problem, "loss", checkpoint=f"at {share}", **options)
        assert_same(resumed.result, whole.result)
        assert resumed.evaluations == whole.evaluations


def test_a_callback_ends_the_front_without_a_warning():
    front = trade_off(Simulator().problem("torch"), "loss", seed=0, callback=lambda solver: True)
    assert (len(front), front.result.status) == (1, ("callback",))


def test_the_command_stores_no_interrupted_front():
    source = "import torchdec\ncalls = []\n\ndef f(x):\n    calls.append(1)\n    if len(calls) == 900:\n"
    source += "        raise KeyboardInterrupt\n    return x[0], {'loss': (1 - x[0]) ** 2}\n"
    Path("box.py").write_text(f"{source}\nproblem = torchdec.from_callable(f, [(0, 1)])\n")
    arguments = ["box.py", "--trade-off=loss", "--runs=6", "--max-evaluations=100", "--out=study"]
    assert (run.main(arguments), list(Path("study").glob("cells/*.safetensors"))) == (130, [])
    assert run.main(arguments) == 0


@pytest.mark.parametrize("files", [2, 4, 6])
def test_a_checkpoint_of_format_3_goes_on(files):
    for number in range(files):
        shutil.copy(Path(__file__).parents[1] / "stored" / "format-3" / "front" / f"front.{number}", ".")
    first, second = (trade_off(*FRONTS["bnh"][:2], points=6, method="sqp", checkpoint="front") for _ in range(2))
    assert_same(first.result, second.result)
    assert (len(first), first.result.seed) == (6, 3)
    assert first.objectives[[0, -1]].flatten().tolist() == pytest.approx([0, 50, 136, 4], abs=1e-3)
    assert not any(Path(f"front.{number}.more").exists() for number in range(files))


@pytest.mark.parametrize(("total", "words"), [(100, "total must be a Stop"), (Stop(target=1), "give target in stop")])
def test_a_bad_total(total, words):
    with pytest.raises(SettingError, match=words):
        trade_off(Simulator().problem(), "loss", total=total)
