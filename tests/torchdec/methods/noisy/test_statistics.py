"""The tallies, the confidence bounds and the regression, each against its definition."""

import numpy as np
import pytest
from scipy import stats

from torchdec.methods.noisy.confidence import Scatter, confirm
from torchdec.methods.noisy.designs import RepeatedDesigns
from torchdec.methods.noisy.ellipsoid import moments_of
from torchdec.methods.noisy.mean_outputs import mean_of
from torchdec.methods.noisy.smoothing import Smoother
from torchdec.methods.noisy.tallies import Tallies
from torchdec.support.text import with_error


def tallied(values):
    return Tallies.of_calls(values).merged(np.zeros(len(values), int), 1)


def test_merged_tallies_have_the_moments_of_all_their_calls():
    values = np.random.default_rng(0).exponential(size=(50, 2)) + np.array([0, 1e9])
    parts = tallied(values[:7]).joined(tallied(np.vstack([values[7:], [np.nan, 1]])))
    whole, deviations = parts.merged(np.zeros(2, int), 1), values - values.mean(0)
    assert (whole.counts, whole.failures) == (50, 1)
    assert whole.means[0] == pytest.approx(values.mean(0), rel=1e-14)
    assert whole.squares[0] == pytest.approx((deviations**2).sum(0), rel=1e-6)
    assert whole.cubes[0] == pytest.approx((deviations**3).sum(0), rel=1e-5)


def test_repeats_without_noise_keep_their_value_to_the_bit():
    designs = RepeatedDesigns.none(1, 1).with_calls(
        np.array([[2.0], [1], [2], [2]]), np.array([[0.1], [7], [0.1], [0.1]])
    )
    assert designs.points.tolist() == [[2], [1]]
    assert (designs.tallies.means.tolist(), designs.tallies.squares.any()) == ([[0.1], [7]], False)


def test_the_bound_of_symmetric_noise_is_student_s():
    values = np.column_stack([np.zeros(12), np.linspace(-1, 1, 12)])
    confirmed = confirm(tallied(values), Scatter(*np.zeros((3, 2))), 1, 0)
    assert confirmed.errors[1] == pytest.approx(stats.sem(values[:, 1]))
    assert confirmed.excesses[0] == pytest.approx(
        stats.ttest_1samp(values[:, 1], 0, alternative="less").confidence_interval().high
    )


@pytest.mark.parametrize("calls", [20, 100, 1000])
@pytest.mark.parametrize("limit", [0.003, 0.01, 0.05, 0.3])
def test_a_rate_of_rare_events_at_its_limit_is_claimed_at_most_one_time_in_twenty(calls, limit):
    expected, chance = Scatter(np.zeros(2), np.zeros(2), np.array([0, 1.0])), 0
    for events in range(int(calls * limit) + 1):
        values = np.column_stack([np.zeros(calls), (np.arange(calls) < events) - limit])
        chance += stats.binom.pmf(events, calls, limit) * (not confirm(tallied(values), expected, 1, 0).excesses.any())
    assert chance <= 0.05 if calls * limit < 20 else 0.02 < chance <= 0.055  # there, counts near the bound are many


def test_an_output_with_two_values_is_taken_for_an_event():
    designs = RepeatedDesigns.none(1, 3).with_calls(
        np.arange(3.0)[:, None], np.array([[0, -0.1, -1], [1, 0.9, 0], [0, -0.1, -1]])
    )
    assert designs.jumps(np.arange(3)).tolist() == [0, 1, 0]


def test_the_regression_smooths_noise_and_interpolates_what_has_none():
    rng = np.random.default_rng(1)
    points = rng.standard_normal((60, 2)).repeat(4, 0) * 0.7

    def truth(x):
        return np.column_stack([(x**2).sum(1) + x[:, 0] * x[:, 1], np.sin(x[:, 0]) - x[:, 1], np.exp(4 * x[:, 0])])

    designs = RepeatedDesigns.none(2, 3).with_calls(points, truth(points) + rng.standard_normal((240, 1)) * [1, 0, 0])
    model, near = Smoother(designs.points, designs.tallies), points[::4] / 2
    errors = np.abs(model.values(near) - truth(near)).mean(0)
    assert (errors < [0.2, 1e-3, 0.2]).all(), errors
    assert (model.means[:, 1:] == designs.tallies.means[:, 1:]).all()
    assert np.median(model.variances[:, 0]) == pytest.approx(1, rel=0.3)
    values, slopes = model.expansion(near[0])
    assert values == pytest.approx(model.values(near[:1])[0], abs=1e-6)
    steps = 1e-3 * np.eye(2)
    assert (
        pytest.approx((model.values(near[0] + steps) - model.values(near[0] - steps)) / 2e-3, rel=1e-3, abs=1e-3)
        == slopes.T
    )


def test_moments_keep_a_true_elongation_and_drop_one_of_chance():
    rng = np.random.default_rng(2)
    assert np.linalg.cond(moments_of(rng.standard_normal((40, 30)))) < 2
    assert np.linalg.cond(moments_of(rng.standard_normal((40, 2)) @ np.array([[1, 1], [0.01, -0.01]]))) > 1000


def test_the_mean_of_raw_outputs():
    one, other = {"a": 1, "b": [0, True], "text": "ok", "log": "x"}, {"a": 5, "b": [0, False], "text": "ok", "log": "y"}
    assert mean_of([3, 1], [one, other]) == {"a": 2, "b": [0, 0.75], "text": "ok", "log": None}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (37.41234, 0.0512, "37.412 ± 0.051"),
        (-0.0001, 0.0996, "0.00 ± 0.10"),
        (123456.0, 1234.0, "123500 ± 1200"),
        (1.234e-12, 5e-14, "1.234e-12 ± 5e-14"),
        (2.5, 1e-15, "2.5"),
        (2.5, float("nan"), "2.5"),
    ],
)
def test_a_mean_is_shown_to_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text
