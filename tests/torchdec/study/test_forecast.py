"""The time left, on jobs whose times are made up."""

import numpy as np
import pytest
from kit import bumpy, generations

from torchdec import Stop
from torchdec.engine.driver import Driver
from torchdec.engine.setup import make_setup
from torchdec.study.forecast import Forecast, Share, share_of
from torchdec.study.plan import CellKey


def forecast_of(weights):
    return Forecast(*([str(place) for place in range(count)] for count in weights.shape), weights)


@pytest.mark.parametrize("seed", range(5))
def test_unequal_cells_are_within_a_factor_of_two_from_a_tenth_on(seed):
    """The methods differ thirtyfold, the problems grow, and the first pays for loading kernels."""
    rng = np.random.default_rng(seed)
    weights = np.geomspace(2, 50, 40)[:, None].repeat(3, 1)
    seconds = weights * [1, 30, 3] * rng.lognormal(0, 0.3, weights.shape)
    seconds[0] += 200
    forecast, spent = forecast_of(weights), 0
    for (problem, method), taken in np.ndenumerate(seconds):
        forecast.note(CellKey(str(problem), str(method)), taken, Share(1.0))
        spent += taken
        share, left, _ = forecast.estimate(workers=1)
        assert (left is None) == (share < 0.1)
        assert left is None or spent > 0.05 * seconds.sum()
        if 0.2 < spent / seconds.sum() < 0.95:
            assert 0.5 < left / (seconds.sum() - spent) < 2


def test_workers_share_what_is_left_and_a_failed_cell_has_none():
    forecast = forecast_of(np.ones((5, 1)))
    forecast.note(CellKey("0", "0"), 10, Share(1.0))
    forecast.drop(CellKey("1", "0"))
    assert [forecast.estimate(workers).seconds_left for workers in (1, 2, 8)] == [30, 15, 10]


def test_a_far_limit_does_not_make_hours_of_a_job_whose_cells_converge():
    forecast = forecast_of(np.ones((4, 1)))
    forecast.note(CellKey("0", "0"), 1, Share(1e-4, may_be_more=True))
    assert forecast.estimate(1).seconds_left is None
    forecast.note(CellKey("0", "0"), 10, Share(1.0))
    forecast.note(CellKey("1", "0"), 1, Share(1e-4, may_be_more=True))
    assert forecast.estimate(1) == (pytest.approx(11 / 40), pytest.approx(29), False)


def shares_of(stop):
    driver, shares, spent = Driver(make_setup(bumpy(), "dec", runs=60, seed=0, stop=stop)), [], []
    while not driver.done:
        driver.advance()
        shares.append(share_of(driver))
        spent.append(int(driver.state.standing.record.evaluations.sum()))
    return shares, np.array(spent) / spent[-1]


def test_a_cell_that_runs_to_its_limit_knows_its_share():
    shares, true = shares_of(generations(200))
    assert [share.done for share in shares] == pytest.approx(true, abs=0.01)
    assert not any(share.may_be_more for share in shares)


def test_the_first_runs_to_converge_say_when_the_rest_will():
    shares, true = shares_of(Stop(max_generations=100_000))
    assert all(share.done < 0.1 for share in shares if share.may_be_more)
    known = [(share.done, actual) for share, actual in zip(shares, true, strict=True) if not share.may_be_more]
    assert len(known) > 5
    assert all(abs(done - actual) < 0.15 for done, actual in known)
