"""The originals on disk."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest

from governor.base.errors import GovernorError
from governor.board.board import Board
from governor.board.kernel_files import RealFiles
from governor.board.undo.saved_state import DamagedStateError, SavedState
from tests.board.fakes import KINDS, Fake

SAMPLE = Path(__file__).parent / "samples" / "clocks-v1.json"
BOOT_ID = "/proc/sys/kernel/random/boot_id"


def fill_disk(monkeypatch, files_that_fit=0):
    syncs = itertools.count()

    def refuse(descriptor):
        if next(syncs) >= 2 * files_that_fit:  # a file and its directory
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)


def test_a_version_1_state_is_still_restored(fake):
    fake = fake()
    before = fake.sim.settings()
    fake.events.put(BOOT_ID, json.loads(SAMPLE.read_text())["owner"]["boot_id"])
    fake.restart().pin(fake.middle())
    shutil.rmtree(fake.state_dir / "clocks")
    (fake.state_dir / "clocks").mkdir()
    # The name is part of the format: an upgrade must find what the release before it left.
    shutil.copy(SAMPLE, fake.state_dir / "clocks" / "73b6bed6743f-cdf22ad6e5cd.json")
    fake.restart().restore()
    assert fake.sim.settings() == before


def test_a_state_from_an_earlier_boot_is_never_applied_even_if_damaged_and_is_cleared_away(fake):
    fake = fake()
    fake.board.pin(fake.middle())
    fake.state_files()[0].write_text("")
    fake.sim.reboot()
    fake.events.nvpmodel("LOW", gpu_mhz=384)
    writes = fake.faults.count
    assert fake.restart().restore().changed == {}
    assert (fake.faults.count, fake.state_files()) == (writes, [])


@pytest.mark.parametrize("other", ["tx1", "nano", "not simulated"])
def test_another_boards_state_is_neither_applied_nor_replaced(fake, state_dir, other):
    first = fake()
    before = first.sim.settings()
    first.board.pin(first.middle())
    kept = {path: path.read_text() for path in first.state_files()}
    second = Fake("tx1" if other == "not simulated" else other, state_dir)
    if other != "tx1":
        second.events.put(BOOT_ID, first.board.info.boot_id)
    if other == "not simulated":
        second.events.remove("/sim")
    second.events.nvpmodel("LOW", gpu_mhz=384)
    second.restart().restore()
    assert second.faults.count == 0
    if other != "tx1":  # a second fake of the same kind is the first one's next boot
        second.board.pin(second.middle())
        second.board.restore()
        assert {path: path.read_text() for path in first.state_files()} == kept
        first.restart().restore()
        assert first.sim.settings() == before


def test_each_sysfs_root_has_a_state_of_its_own_however_it_is_spelled(fake, state_dir, tmp_path):
    info = fake().board.info
    (tmp_path / "link").symlink_to(tmp_path / "a")
    a, b, link = (SavedState(state_dir, info, RealFiles(tmp_path / name)).path for name in ("a", "b", "link"))
    assert a == link != b


def test_a_state_copied_under_this_boots_name_is_refused(fake):
    fake = fake()
    fake.board.pin(fake.middle())
    for path in fake.state_files():
        path.write_text(SAMPLE.read_text())
    with pytest.raises(DamagedStateError, match="another board or boot"):
        fake.restart().restore()


@pytest.mark.parametrize("files_that_fit", [0, 1])
def test_with_a_full_disk_no_clock_is_written(fake, monkeypatch, files_that_fit):
    fake = fake()
    fill_disk(monkeypatch, files_that_fit)
    with pytest.raises(GovernorError, match=r"No clock is changed.*No space left on device.*Free some space"):
        fake.board.pin(fake.middle())
    assert (fake.faults.count, fake.state_files()) == (0, [])


def test_a_disk_that_fills_later_stops_neither_pins_nor_the_restore(fake, monkeypatch, caplog):
    fake = fake()
    fake.board.pin(fake.middle())
    fill_disk(monkeypatch)
    fake.events.nvpmodel("LOW", gpu_mhz=384)
    assert fake.board.pin(fake.board.steps().top).gpu_mhz == 384
    fake.board.inspect()
    fake.board.restore()
    assert fake.sim.settings()["/sys/class/devfreq/57000000.gpu/max_freq"] == "384000000"
    assert (caplog.text.count("No space left"), fake.state_files()) == (1, [])


def test_with_no_boot_id_no_clock_is_written(fake):
    fake = fake()
    fake.events.remove(BOOT_ID)
    with pytest.raises(GovernorError, match="boot's id"):
        fake.restart().pin(fake.middle())
    assert fake.faults.count == 0


DAMAGE = {
    "empty": lambda text: "",
    "cut short": lambda text: text[:200],
    "zeroed": lambda text: "\0" * len(text),
    "a list": lambda text: "[]",
    "negative": lambda text: text.replace("998400000", "-1"),
    "text": lambda text: text.replace("998400000", '"high"'),
    "other keys": lambda text: text.replace('"max"', '"top"'),
    "newer": lambda text: text.replace('"version": 1', '"version": 2'),
}


@pytest.mark.parametrize("damage", [name for name in DAMAGE if name != "other keys"])
@pytest.mark.parametrize("which", [0, 1])
def test_either_copy_of_the_state_is_enough(fake, damage, which):
    fake = fake()
    before = fake.sim.settings()
    fake.board.pin(fake.middle())
    path = fake.state_files()[which]
    path.write_text(DAMAGE[damage](path.read_text()))
    fake.restart().restore()
    assert (fake.sim.settings(), fake.state_files()) == (before, [])


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_state_is_kept_and_our_pins_are_not_saved_in_its_place(fake, damage):
    fake = fake()
    before = fake.sim.settings()
    owner = fake.board
    owner.pin(fake.middle())
    damaged = {path: DAMAGE[damage](path.read_text()) for path in fake.state_files()}
    for path, text in damaged.items():
        path.write_text(text)
    board, writes = fake.restart(), fake.faults.count
    for attempt in (board.restore, lambda: board.pin(fake.middle())) * 2:
        with pytest.raises(DamagedStateError, match=r"clocks/\S+json.*restore --reset"):
            attempt()
    assert ({path: path.read_text() for path in fake.state_files()}, fake.faults.count) == (damaged, writes)
    owner.restore()  # the process that pinned still has them in memory
    assert fake.sim.settings() == before


@pytest.mark.parametrize("variant", KINDS)
def test_a_reset_is_the_way_out_and_keeps_the_power_modes_caps(fake, variant):
    fake = fake(variant)
    fake.events.nvpmodel("CUSTOM", *fake.middle())
    before = fake.sim.settings()
    fake.board.pin(fake.board.steps().bottom)
    for path in fake.state_files():
        path.write_text("{")
    fake.restart().reset()
    assert fake.sim.settings() == before
    assert [path.suffix for path in fake.state_files()] == [".damaged"] * 2
    assert fake.restart().pin(fake.middle()) == fake.busy_clocks()


def test_a_board_opened_beside_a_live_one_only_reads_its_state_and_can_take_over(fake):
    fake = fake()
    first = fake.board
    first.pin(fake.middle())
    saved = [path.read_text() for path in fake.state_files()]
    fake.events.nvpmodel("LOW", gpu_mhz=384)
    second = Board(fake.sim.files, fake.sim.time, fake.state_dir)
    second.inspect()
    assert [path.read_text() for path in fake.state_files()] == saved
    first.restore()
    before = fake.sim.settings()
    second.pin(second.steps().bottom)
    fake.restart().restore()
    assert fake.sim.settings() == before


def test_originals_whose_files_have_gone_stay_saved(fake):
    fake = fake()
    before = fake.sim.settings()
    fake.board.pin(fake.middle())
    fake.events.remove("/sys/kernel/debug")
    with pytest.raises(GovernorError, match="emc-bwmgr are gone"):
        fake.restart().restore()
    fake.events.bring_back("/sys/kernel/debug")
    assert list(fake.restart().restore().changed) == ["emc-bwmgr"]
    assert fake.sim.settings() == before


def test_a_reset_uses_the_originals_where_they_are_sound(fake):
    fake = fake()
    fake.sim.files.write("/sys/class/devfreq/57000000.gpu/max_freq", "614400000")
    before = fake.sim.settings()
    fake.board.pin(fake.middle())
    fake.restart().reset()
    assert (fake.sim.settings(), fake.state_files()) == (before, [])
