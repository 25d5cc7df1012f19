import json

import pytest

from governor.fleet.live.config import DeviceConfig
from governor.fleet.live.tasks import Tasks, routed_hold
from tests.fleet.live.conftest import SERVERS
from tests.fleet.live.reports import LINK, status


@pytest.fixture
def describe(state_dir):
    tasks = Tasks(DeviceConfig(name="gate", servers=SERVERS), state_dir)
    return lambda told: tasks.describe(told, told["holds"][0])


def test_the_hold_is_a_routers_with_a_deadline():
    holds = [status(**keys)["holds"][0] for keys in ({"link": None, "model": "plain"}, {"deadline_ms": None}, {})]
    assert routed_hold({"holds": holds}, None) is holds[2]
    assert routed_hold({"holds": holds}, "plain") is holds[0]
    assert routed_hold({"holds": holds[:2]}, None) is None


def test_the_cheapest_step_is_the_one_that_plan_chooses(describe, governor):
    plan = json.loads(governor("plan", "--model", "resnet152", "--deadline", "280ms", "--json").stdout)
    steps = describe(status(deadline_ms=280, fps=None)).steps
    assert (steps[0].bound_ms, steps[-1].energy_mj) == pytest.approx((plan["fastest_ms"], plan["energy_mj"]))
    slowed = describe(status(deadline_ms=280, slowdown=1.5)).steps
    assert [step.bound_ms for step in slowed] == pytest.approx([1.5 * plan["fastest_ms"]])


def test_a_short_period_is_the_limit_and_an_unknown_model_has_no_steps(describe):
    assert describe(status(period_ms=300)).deadline_ms == 300
    assert [describe(status(fps=fps)).period_ms for fps in (4, 0.5)] == [None, 2000]
    assert describe(status(model="unheard-of")).steps == []


def test_noise_is_not_news_but_a_drift_is(describe):
    told = [describe(status(link={**LINK, "rate_mbit_s": rate})).link.rate_mbit_s for rate in (100, 104, 95, 89, 0)]
    assert told == [100, 100, 100, 89, None]
