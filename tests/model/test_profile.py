import copy
import json
import math
from pathlib import Path

import pytest

from governor.base import places
from governor.base.documents import validate
from governor.base.errors import InputError
from governor.cli.render.profile_text import profile_json
from governor.model.clocks import Clocks, Steps
from governor.model.plan import Goal
from governor.model.planner import Planner
from governor.model.predictor import Predictor
from governor.model.profile import Profile
from governor.store.profiles import read_profile

SAMPLE = Path(__file__).parent / "samples" / "profile-v1.json"
PUBLISHED = places.shipped_data_dir() / "tx1" / "resnet152.json"
BETWEEN = Clocks(1065.6, 614.4, 1428)
ABSURD = (0, -1, 1e-320, 0.9, 29, 1e6, 1e12, 1e308, 10**400, math.nan, math.inf, None, "x", [], {})


def test_a_profile_of_version_1_still_predicts_the_same():
    profile = read_profile(SAMPLE)
    predictor = Predictor(profile)
    assert predictor.predict(profile.highest) == pytest.approx((11.75994, 7.55903, 2.84959), abs=1e-5)
    assert predictor.predict(BETWEEN) == pytest.approx((18.52328, 3.91552, 2.28072), abs=1e-5)
    assert predictor.margin(BETWEEN, 99) == pytest.approx(0.07252, abs=1e-5)
    assert profile.points[0].inferences == 2000


def test_a_profile_of_version_1_opens_whole_as_version_2():
    stored = read_profile(SAMPLE).model_dump(mode="json", exclude_none=True)
    assert stored == {**json.loads(SAMPLE.read_text()), "version": 2, "stock": []}


@pytest.mark.parametrize(
    ("setup", "advised"),
    [
        ({"board": "orin-nano"}, True),
        ({"board": "agx-xavier"}, True),
        ({"board": "tx1"}, False),
        ({"board": "orin-nano", "power_source": None}, False),
        ({"board": "orin-nano", "origin": "imported"}, False),
        ({"board": "orin-nano", "power_lag": {"time_constant_s": 0.43}}, False),
    ],
)
def test_power_from_a_slow_sensor_whose_lag_was_ignored_is_to_be_calibrated_again(setup, advised):
    document = json.loads(SAMPLE.read_text())
    document["setup"].update({"origin": "measured", "power_source": "sysfs VDD_IN", **setup})
    notes = profile_json(validate(Profile, document, SAMPLE, ""))["notes"]
    assert any("governor calibrate" in note for note in notes) == advised


def replaced(document, path, value):
    document = parent = copy.deepcopy(document)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return document


def places_in(value, path=()):
    """Every key, and the first and last entries of every list; all of a short one."""
    keys = list(value) if isinstance(value, dict) else list(range(len(value))) if isinstance(value, list) else []
    for key in [keys[0], keys[-1]] if isinstance(value, list) and len(keys) > 5 else keys:
        yield (*path, key)
        yield from places_in(value[key], (*path, key))


@pytest.mark.parametrize("file", [SAMPLE, PUBLISHED], ids=["fitted", "published"])
def test_any_absurd_value_is_refused_on_reading_or_does_no_harm_later(file):
    document = json.loads(file.read_text())
    refused = 0
    for path in places_in(document):
        for value in ABSURD:
            try:
                profile = validate(Profile, replaced(document, path, value), file, "")
            except InputError:
                refused += 1
                continue
            json.dumps(profile_json(profile), allow_nan=False)
            for steps in (Steps.of((800, 1065.6, 1600), (998.4,), (1734,)), Steps.of((40.8,), (1300,), (0,))):
                plan = Planner(profile, steps).plan(Goal(20, 30))
                assert 0 < plan.latency_ms <= plan.bound_ms, (path, value)
                assert plan.energy_mj > 0, (path, value)
                json.dumps(plan.to_json(), allow_nan=False)
    assert refused > 200


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("lowest", 0), 2000, "must enclose every emc_mhz"),
        (("points", 0, "gpu_mhz"), 100, "must enclose every gpu_mhz"),
        (("points", 0, "latencies_ms", 0), 0, "latency of 0 ms"),
        (("points",), [], "at_points does not match"),
        (("paper",), dict.fromkeys(("a", "b", "c", "d", "kappa_mem", "kappa_com", "sigma"), 0), "a latency of 0"),
        (("fitted", "latency", "terms"), {}, "a latency of"),
        (("fitted", "latency", "terms", "overlap"), 0, "overlap must be from 1 to 50"),
        (("fitted", "power", "terms", "watts"), 1, "'watts' is not a term"),
        (("fitted", "at_nodes"), [], "at_nodes does not match"),
        (("setup", "modle"), "x", "unknown key"),
    ],
)
def test_the_message_names_what_is_wrong(path, value, message):
    with pytest.raises(InputError, match=message):
        validate(Profile, replaced(json.loads(SAMPLE.read_text()), path, value), SAMPLE, "")
