import json
import math
from pathlib import Path

import pytest

from governor.base.errors import InputError
from governor.fleet.api import plan_fleet
from governor.fleet.scenario import EXAMPLE_PATH, read_scenario
from tests.fleet.scenarios import device, fleet

SAMPLE = Path(__file__).parent / "samples" / "scenario-v1.toml"
POSITIVE_KEYS = ("deadline_ms", "input_bytes", "distance_m", "path_loss_db", "tx_power_min_w", "tx_power_max_w")


def refusal(scenario):
    with pytest.raises(InputError) as caught:
        plan_fleet(scenario)
    return str(caught.value)


def test_the_first_format_still_opens():
    scenario = read_scenario(SAMPLE)
    gate, quay = scenario.devices
    assert (scenario.bandwidth_mhz, scenario.percentile, scenario.margin_percent) == (4.5, 99.9, 2)
    assert (gate.server_ms, gate.round_trip_ms, gate.loss_db) == (10, 5, pytest.approx(100.375, abs=1e-3))
    assert (quay.name, quay.server_ms, quay.round_trip_ms, quay.loss_db) == ("Caméra du quai", 0, 5, 115)
    assert (quay.tx_power_min_w, quay.tx_power_max_w) == (0.1, 1.0)


def test_the_example_is_the_published_setting():
    scenario = read_scenario(EXAMPLE_PATH)
    assert (len(scenario.devices), scenario.bandwidth_mhz) == (12, 20)
    assert max(keys.distance_m for keys in scenario.devices) <= math.hypot(200, 200)
    assert plan_fleet(EXAMPLE_PATH)["feasible"]


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_any_encoding_and_line_end_reads_the_same(tmp_path, suffix, line_end, encoding):
    expected = read_scenario(SAMPLE)
    text = SAMPLE.read_text(encoding="utf-8") if suffix == ".toml" else expected.model_dump_json(indent=2)
    path = tmp_path / f"fleet{suffix}"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_scenario(path).model_dump() == expected.model_dump()


@pytest.mark.parametrize("key", POSITIVE_KEYS)
@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf, 1e300, True, "fast"])
def test_a_bad_value_names_the_device_and_the_field(key, value):
    assert f"device 'dock': {key}:" in refusal(fleet(device(), device("dock", **{"distance_m": 9, key: value})))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"name": "gate"}, "device 'gate': name: devices 1 and 2"),
        ({"name": None}, "device 2: name:"),
        ({"name": "a\x1b[2J"}, r"device 'a\x1b[2J': name: use 1 to 64 printable"),
        ({"deadline": 5, "deadline_ms": None}, "device 'dock': unknown key 'deadline'. Did you mean deadline_ms?"),
        ({"noise_dbm": -90}, "device 'dock': unknown key 'noise_dbm'. It belongs to the whole scenario"),
        ({"server_ms": -1}, "device 'dock': server_ms:"),
        ({"model": "alexnet"}, "'dock': model: There is no profile of alexnet for tx1 (known models: resnet152"),
        ({"model": "../x"}, "device 'dock': model:"),
        ({"model": None}, "device 'dock': model: give board and model"),
        ({"board": "tx9"}, "'dock': board: tx9 is not a board"),
        ({"path_loss_db": 90}, "device 'dock': give exactly one of distance_m and path_loss_db"),
        ({"distance_m": None}, "device 'dock': give exactly one of distance_m and path_loss_db"),
        ({"tx_power_min_w": 2}, "device 'dock': tx_power_min_w (2) is above tx_power_max_w (1)"),
    ],
)
def test_a_bad_device(changes, expected):
    assert expected in refusal(fleet(device(), device(**{"name": "dock", **changes})))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"bandwidth_mhz": 0}, "bandwidth_mhz:"),
        ({"noise_dbm": 100}, "noise_dbm:"),
        ({"board_power_w": -2}, "scenario: board_power_w:"),
        ({"bandwith_mhz": 20}, "Did you mean bandwidth_mhz?"),
        ({"deadline_ms": 20}, "It belongs to each device"),
        ({"devices": []}, "no list of devices"),
        ({"devices": device()}, "no list of devices"),
        ({"devices": ["gate"]}, "device 1 is not a table"),
        ({"version": 2}, "Upgrade governor"),
    ],
)
def test_a_bad_scenario(changes, expected):
    assert expected in refusal({**fleet(device()), **changes})


def test_errors_in_a_file_name_it(tmp_path):
    path = tmp_path / "fleet.json"
    path.write_text(json.dumps(fleet(device(input_bytes=0))))
    assert refusal(path).startswith(f"{path}: device 'gate': input_bytes:")
