import json
from pathlib import Path

import pytest

from governor.base.errors import InputError
from governor.fleet.plan_file import read_part
from governor.model.plan import Goal

SAMPLES = Path(__file__).parent / "samples"


def edited(tmp_path, changes=(), device_changes=()):
    plan = json.loads((SAMPLES / "plan-v1.json").read_text())
    plan["devices"][0].update(device_changes)
    plan.update(changes)
    path = tmp_path / "plan.json"
    path.write_text(json.dumps(plan), encoding="utf-16")
    return path


def test_the_first_format_still_opens():
    gate, quay = (read_part(SAMPLES / "plan-v1.json", name) for name in ("gate-camera", "Caméra du quai"))
    assert (gate.assignment.offload, gate.assignment.bandwidth_mhz, gate.clocks) == (True, 4.5, None)
    assert (quay.assignment.offload, quay.assignment.model, quay.obstacle) == (False, "vgg19", None)
    assert quay.assignment.goal() == Goal(200, percentile=99.9, margin_percent=2)
    assert quay.clocks == (1600, 768, 1734)


def test_a_name_matches_however_its_accents_are_stored():
    assert read_part(SAMPLES / "plan-v1.json", "Came\u0301ra du quai").assignment.device == "Caméra du quai"


def test_keys_from_a_later_release_are_passed_over(tmp_path):
    assert read_part(edited(tmp_path, {"new": 1}, {"new": 2}), "gate-camera").assignment.offload


def test_the_hold_of_a_published_method_follows_lemma_1(tmp_path):
    assert read_part(edited(tmp_path, {"method": "algorithm1"}), "Caméra du quai").assignment.policy == "lemma1"


@pytest.mark.parametrize(
    ("changes", "device_changes", "expected"),
    [
        ({"version": 2}, {}, "Upgrade governor"),
        ({"version": None}, {}, "version:"),
        ({"method": "other"}, {}, "method: it must be one of"),
        ({"devices": []}, {}, "has no device 'gate-camera'"),
        ({"devices": [{"name": "gate-camera"}] * 2}, {}, "2 devices named"),
        ({}, {"name": "gate-cam"}, "nearest names are 'gate-cam'"),
        ({}, {"offload": "no"}, "device 'gate-camera': offload:"),
        ({}, {"deadline_ms": -1}, "device 'gate-camera': deadline_ms:"),
        ({}, {"model": "../x"}, "device 'gate-camera': model:"),
        ({}, {"bandwidth_mhz": 0}, "needs bandwidth_mhz"),
    ],
)
def test_a_bad_plan(tmp_path, changes, device_changes, expected):
    with pytest.raises(InputError, match=expected):
        read_part(edited(tmp_path, changes, device_changes), "gate-camera")


def test_a_scenario_is_told_from_a_plan():
    with pytest.raises(InputError, match="is a scenario, not a plan"):
        read_part(SAMPLES / "scenario-v1.toml", "gate-camera")
