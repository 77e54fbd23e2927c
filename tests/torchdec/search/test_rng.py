import numpy as np
import pytest
import torch
from scipy import stats

from torchdec.methods.variation import binomial_mask, distinct_members, exponential_mask
from torchdec.search.rng import Draws, Stream, run_keys


def draws(generation=1, rows=40, runs=200, seed=0, members=101, purpose=0):
    return Draws(Stream.at(run_keys(seed, 0, runs), generation, purpose), rows, members, torch.float64)


def assert_independent(*samples, bins=8):
    counts = np.histogramdd(np.stack([each.ravel() for each in samples], 1), bins, [(0, 1)] * len(samples))[0]
    assert 1e-4 < stats.chisquare(counts.ravel()).pvalue < 1 - 1e-4


def test_numbers_are_uniform_and_neighbours_along_every_axis_are_independent():
    table = torch.stack(
        [draws(generation, rows=12, runs=60, members=60).uniform(12) for generation in range(12)]
    ).numpy()
    assert stats.kstest(table.ravel(), "uniform").pvalue > 1e-3
    for axis in range(4):
        moved = np.moveaxis(table, axis, 0)
        assert_independent(moved[0::3], moved[1::3], moved[2::3])


def test_the_corners_of_a_rectangle_are_independent_although_the_table_is_a_product():
    table = draws(members=100).uniform(40).numpy()
    assert_independent(table[::2, :, ::2], table[1::2, :, ::2], table[::2, :, 1::2], table[1::2, :, 1::2], bins=6)


def test_seeds_and_purposes_give_unrelated_numbers():
    assert_independent(*(draws(**change).uniform(10).numpy() for change in ({}, {"seed": 1}, {"purpose": 1})))


def test_a_run_s_numbers_do_not_depend_on_the_batch():
    assert torch.equal(run_keys(7, 40, 3), run_keys(7, 0, 100)[:, 40:43])
    assert torch.equal(draws(runs=3).uniform(5), draws(runs=100).uniform(5)[:, :3])


@pytest.mark.parametrize("limit", [3, 101, 2047, 3000])
def test_indices_cover_their_range_evenly(limit):
    counts = draws(runs=2000).index(limit).flatten().bincount()
    assert len(counts) == limit
    assert stats.chisquare(counts).pvalue > 1e-4


def test_partners_differ_and_every_order_is_as_likely():
    target = torch.arange(5, dtype=torch.int64)
    chosen = torch.stack([target.expand(5000, 5), *distinct_members(draws(runs=5000, members=5), 5, 3, target)], -1)
    assert (chosen.sort(-1).values.diff() > 0).all()
    counts = chosen.flatten(0, 1).unique(dim=0, return_counts=True)[1]
    assert len(counts) == 5 * 4 * 3 * 2
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("size", [2, 10])
def test_binomial_crossover_follows_equation_2_5(size):
    assert (binomial_mask(draws(), size, 0.0).sum(0) == 1).all()
    shares = binomial_mask(draws(), size, 0.3).double().mean((1, 2))
    assert shares.tolist() == pytest.approx([0.3 + 0.7 / size] * size, abs=0.015)


def test_exponential_crossover_takes_one_cyclic_stretch_of_geometric_length():
    mask = exponential_mask(draws(), 8, 0.7)
    assert ((mask != mask.roll(1, 0)).sum(0) <= 2).all()
    assert float(mask.sum(0).double().mean()) == pytest.approx((1 - 0.7**8) / 0.3, rel=0.02)
