"""Every run of every seed has its own numbers, and work from before that goes on with those that it had.

`stored/symmetric-keys` was written by the last release of format 3. Its checkpoint is at generation 2. Its study has
one slice finished, one under way and one not begun. Its cache was filled by seed 0 and then by seed 1.
"""

import shutil
from pathlib import Path

import pytest
import torch
from kit import EVERY_METHOD, PBEST, RANDOM_SEARCH, assert_same, bumpy, disc, generations
from stored_files import STORED, cached

from torchdec import DEC, load_study, run_study, solve
from torchdec.search.rng import run_keys

SMALL = DEC(population=5)
OLD_STUDY = {"runs": 6, "stop": generations(8), "snapshots": (), "out": "study"}


@pytest.fixture
def old_work():
    shutil.copytree(STORED / "symmetric-keys", ".", dirs_exist_ok=True)


def as_it_was(problem, method, **options):
    then = solve(problem, method, symmetric_keys=True, **options)
    assert not torch.equal(then.x, solve(problem, method, **options).x)
    return then


@pytest.mark.parametrize("method", [*EVERY_METHOD, PBEST, RANDOM_SEARCH])
def test_five_seeds_of_five_runs_are_25_runs(method):
    firsts = [solve(bumpy(), method, runs=5, seed=seed, stop=generations(0)).x for seed in range(5)]
    assert len(torch.cat(firsts).unique(dim=0)) == 25


def test_no_two_pairs_share_a_key():
    keys = torch.cat([run_keys(seed, 0, 300) for seed in range(300)], 1)
    assert keys.unique(dim=1).shape[1] == 300 * 300


@pytest.mark.parametrize(
    ("seed", "run", "released"),
    [
        (0, 0, [-1408833601, 189588701]),
        (7, 3, [-673267249, -117179273]),
        (9001, 99, [1215886337, -1967139197]),
        (0, 1, [-1000026409, 1236543918]),
        (3, 7, [-673267249, -117179273]),
    ],
)
def test_a_run_up_to_its_seed_keeps_the_released_key(seed, run, released):
    assert run_keys(seed, run, 1, symmetric=True).flatten().tolist() == released
    assert (run_keys(seed, run, 1).flatten().tolist() == released) == (run <= seed)


def test_an_old_checkpoint_keeps_its_numbers_though_it_is_saved_again(old_work):
    for count in (5, 9):
        options = {"runs": 3, "seed": 0, "stop": generations(count)}
        assert_same(solve(disc(), "psfdec", checkpoint="checkpoint", **options), as_it_was(disc(), "psfdec", **options))


@pytest.mark.parametrize("workers", [1, 2])
def test_an_old_study_keeps_its_numbers_in_every_slice_and_when_it_grows(old_work, workers):
    run_study(disc(name="disc"), {"small": SMALL}, workers=workers, **OLD_STUDY)
    run_study(disc(name="disc"), "ga", **OLD_STUDY)
    for label, method in (("small", SMALL), ("ga-pfp", "ga")):
        expected = as_it_was(disc(), method, runs=6, seed=0, stop=OLD_STUDY["stop"])
        assert_same(load_study("study")["disc", label], expected, runs=6)


def test_an_old_study_that_holds_no_work_starts_with_today_s_numbers(old_work):
    shutil.rmtree(Path("study/checkpoints"))
    study = run_study(disc(name="disc"), {"small": SMALL}, **OLD_STUDY)
    assert_same(study["disc", "small"], solve(disc(), SMALL, runs=6, seed=0, stop=OLD_STUDY["stop"]))


@pytest.mark.parametrize("seed", [None, 0, 1])
def test_an_old_cache_is_replayed_though_it_has_grown_since(old_work, seed):
    for count, paid_for in ((1, 0), (2, 15), (2, 0)):
        calls = []
        solve(cached(calls), SMALL, runs=3, seed=seed, stop=generations(count))
        assert paid_for / 2 < len(calls) <= paid_for + 5  # two points and each run's answer check the problem


def test_a_seed_that_is_new_to_an_old_cache_gets_today_s_numbers(old_work):
    problem, options = cached([]), {"runs": 5, "seed": 2, "stop": generations(1)}
    with_cache = solve(problem, SMALL, **options)
    Path("cache").unlink()
    assert_same(with_cache, solve(problem, SMALL, **options))
