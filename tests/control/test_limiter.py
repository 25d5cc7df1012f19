import pytest

from governor.control.power.ladder import Rung, ladder
from governor.control.power.limiter import Limiter
from governor.model.clocks import Clocks
from tests.control.harness import STEPS

RUNGS = [Rung(2 + step / 4, Clocks(0, 100 + step, 0)) for step in range(20)]


def limiter_of(limit_w):
    limiter = Limiter(limit_w)
    limiter.use(RUNGS, in_watts=True)
    return limiter


def powers_w(limiter, true_w, start_s=0.0):
    """Twenty seconds, with a sensor that lags as an Orin's does."""
    seen, reading_w = [], limiter.limit_w
    for tick in range(400):
        seen.append(true_w(next(rung.power_w for rung in RUNGS if rung.clocks == limiter.clocks)))
        reading_w += 0.11 * (seen[-1] - reading_w)
        limiter.measure(reading_w, True, start_s + tick / 20)
    return seen


@pytest.mark.parametrize("true_w", [lambda w: w, lambda w: 1.5 * w, lambda w: 2.5 + w / 2])
def test_the_sensor_holds_the_limit_whatever_was_predicted(true_w):
    assert sum(powers_w(limiter_of(4.6), true_w)[-100:]) / 100 == pytest.approx(4.6, rel=0.02)


def test_a_limit_that_no_step_keeps_gets_the_lowest_and_says_so():
    limiter = limiter_of(3)
    powers_w(limiter, lambda w: w + 2)
    assert (limiter.clocks, limiter.can_keep) == (RUNGS[0].clocks, False)


def test_over_current_events_lower_the_aim():
    limiter = limiter_of(5)
    for events in (7, 8, 9):
        limiter.see_over_current(events)
    assert sum(powers_w(limiter, lambda w: w)[-100:]) / 100 == pytest.approx(5 * 0.95**2, rel=0.02)


def test_with_no_profile_the_ladder_runs_from_the_lowest_step_to_the_highest():
    rungs = ladder(STEPS, None)
    assert (rungs[0].clocks, rungs[-1].clocks, rungs) == (STEPS.bottom, STEPS.top, sorted(rungs))
