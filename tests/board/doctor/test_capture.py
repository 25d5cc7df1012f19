import json
from pathlib import Path

import pytest

from governor.base.errors import GovernorError, InputError
from governor.board.board import Board
from governor.board.doctor.capture import read_capture, write_capture
from governor.sim.simulator import Simulator
from tests.board.fakes import RELEASES

SAMPLE = Path(__file__).parent / "samples" / "capture-v1.json"


@pytest.mark.parametrize("variant", RELEASES)
def test_a_captured_board_is_governed_like_the_board_itself(fake, tmp_path, variant):
    real, path = fake(variant), tmp_path / "capture.json"
    write_capture(real.sim.files, path)
    assert real.faults.count == 0
    copy = Simulator.from_capture(path)
    board = Board(copy.files, copy.time, tmp_path)
    assert (board.info.name, board.info.release) == (real.board.info.name, real.board.info.release)
    assert (board.steps(), board.power.name) == (real.board.steps(), real.board.power.name)
    assert board.pin(real.middle()) == real.board.pin(real.middle())
    assert [write[:2] for write in copy.faults.log] == [write[:2] for write in real.faults.log]


def test_nothing_that_identifies_one_board_is_captured(fake, tmp_path):
    fake, path = fake(), tmp_path / "capture.json"
    for private in (
        "/proc/device-tree/serial-number",
        "/proc/device-tree/chosen/uuid",
        "/etc/machine-id",
        "/sys/bus/i2c/devices/0-0050/eeprom",
        "/sys/bus/i2c/devices/1-0040/iio:device0/serial",
        "/sys/class/devfreq/57000000.gpu/device/ecid",
        "/sys/kernel/debug/tegra_bwmgr/serial_number",
    ):
        fake.events.put(private, "1422019084321")
    write_capture(fake.sim.files, path)
    assert "1422019084321" not in path.read_text()
    assert fake.board.info.boot_id not in path.read_text()


def test_a_version_1_capture_still_opens():
    assert read_capture(SAMPLE)["/proc/device-tree/compatible"].split("\0")[1] == "nvidia,jetson-nano"


@pytest.mark.parametrize(
    ("document", "said"),
    [({"version": 2, "files": {}}, "Upgrade"), ({"version": 1}, "files"), ({"version": 1, "files": {"/a": 1}}, "/a")],
)
def test_a_broken_capture_names_its_fault(tmp_path, document, said):
    (tmp_path / "capture.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=said):
        read_capture(tmp_path / "capture.json")


def test_an_unwritable_place_is_one_message(fake, tmp_path):
    with pytest.raises(GovernorError, match="Cannot write"):
        write_capture(fake().sim.files, tmp_path / "missing" / "capture.json")
