import json

import pytest

from governor.base import places
from governor.board.catalog import steps_for
from governor.fleet.api import InputError, plan_fleet
from governor.model.clocks import Clocks
from tests.fleet.scenarios import device, fleet

FAR = {"distance_m": 50_000}


def write_profile(path, **setup):
    """The published ResNet152, made twice as fast."""
    profile = json.loads((places.shipped_data_dir() / "tx1" / "resnet152.json").read_text())
    profile["setup"].update(setup)
    profile["paper"]["a"] /= 2
    profile["paper"]["c"] /= 2
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(profile))
    return str(path)


def test_a_local_profile_comes_before_the_shipped_one(state_dir):
    scenario = fleet(device(deadline_ms=150, **FAR))
    assert not plan_fleet(scenario)["feasible"]
    write_profile(state_dir / "profiles" / "tx1" / "resnet152.json")
    assert plan_fleet(scenario)["feasible"]


def test_profile_files_are_found_beside_the_scenario_and_use_their_boards_steps(tmp_path):
    write_profile(tmp_path / "site" / "copies" / "dock.json", board="tx2", model="yolo", simulated=True)
    path = tmp_path / "site" / "fleet.json"
    dock = device("dock", board=None, model=None, profile="copies/dock.json", **FAR)
    path.write_text(json.dumps(fleet(dock, device(**FAR))))
    plan = plan_fleet(path)
    for part, expected in zip(plan["devices"], [("tx2", "yolo"), ("tx1", "resnet152")]):
        assert (part["board"], part["model"]) == expected
        assert Clocks.from_json(part["clocks"]) in steps_for(part["board"])
    assert "yolo on tx2: Calibrated on a simulated board." in plan["notes"]


def test_a_profile_copied_to_a_new_name_answers_to_it(tmp_path):
    plan = plan_fleet(fleet(device(model="detector", profile=write_profile(tmp_path / "detector.json"))))
    assert plan["devices"][0]["model"] == "detector"


@pytest.mark.parametrize(("field", "value"), [("board", "nano"), ("model", "vgg19")])
def test_the_wrong_profile_file_is_refused(tmp_path, field, value):
    with pytest.raises(InputError, match=f"'gate': {field}: it is {value}, but .* resnet152 on tx1"):
        plan_fleet(fleet(device(profile=write_profile(tmp_path / "p.json"), **{field: value})))


@pytest.mark.parametrize("content", [None, "{", "{}"])
def test_a_missing_or_broken_profile_file_names_the_device(tmp_path, content):
    path = tmp_path / "p.json"
    if content:
        path.write_text(content)
    with pytest.raises(InputError, match=r"'gate': profile: .*p\.json"):
        plan_fleet(fleet(device(profile=str(path))))
