"""The rules that do not depend on the kind of board."""

import sys
import threading

import pytest

from governor.base.errors import InputError
from governor.board.board import Board
from governor.board.nvpmodel import STATUS
from governor.model.clocks import UNSET, Clocks
from governor.sim.simulator import Simulator
from governor.sim.virtual_time import FastTime
from tests.board.fakes import KINDS


def written(fake, since=0):
    return [(write.path.rpartition("/")[2], write.text) for write in fake.faults.log[since:]]


def test_the_bandwidth_manager_is_preferred_and_memory_falls_last_and_rises_first(fake):
    fake = fake()
    fake.board.pin(Clocks(665.6, 384, 1020))
    fake.board.pin(Clocks(800, 460.8, 1122))
    assert [name for name, _ in written(fake)] == [
        *("min_freq", "max_freq", "scaling_min_freq", "scaling_max_freq", "debug_client_floor", "debug_client_cap"),
        *("debug_client_cap", "debug_client_floor", "max_freq", "min_freq", "scaling_max_freq", "scaling_min_freq"),
    ]


def test_the_override_gets_its_rate_first_and_one_reference_only(fake):
    fake = fake("tx1 R28")
    fake.board.pin(Clocks(800, UNSET, UNSET))
    fake.board.pin(Clocks(408, UNSET, UNSET))
    fake.board.restore()
    assert written(fake) == [
        ("clk_update_rate", "800000000"),
        ("clk_state", "1"),
        ("clk_update_rate", "408000000"),
        ("clk_state", "0"),
    ]


def test_the_override_works_without_its_count_file(fake):
    fake = fake("tx1 R28")
    before = fake.sim.settings()
    fake.events.remove("/sys/kernel/debug/clk/override.emc/clk_enable_count")
    assert fake.restart().pin(fake.middle()) == fake.busy_clocks()
    fake.board.restore()
    assert (fake.sim.settings(), fake.sim.kernel_warnings()) == (before, [])


def test_the_firmware_is_locked_and_halted_before_it_gets_a_rate(fake):
    fake = fake("orin-nano")
    fake.board.pin(Clocks(2133, UNSET, UNSET))
    assert written(fake) == [("mrq_rate_locked", "1"), ("bwmgr_halt", "1"), ("rate", "2133000000")]


def test_on_jetpack_7_the_memory_is_limited_through_devfreq_and_a_lock_stays_under_its_cap(fake):
    fake = fake("orin-nano R39")
    fake.events.nvpmodel("15W")
    assert fake.board.pin(Clocks(3199, UNSET, UNSET)).emc_mhz == fake.busy_clocks().emc_mhz == 2133
    assert (written(fake), fake.board.floorless) == ([("min_freq", "2133000000")], ())
    fake.board.restore()
    fake.events.remove("/sys/class/devfreq/bwmgr/available_frequencies")
    assert fake.restart().pin(Clocks(3199, UNSET, UNSET)).emc_mhz == fake.busy_clocks().emc_mhz == 2133
    assert fake.board.floorless == ("emc",)


@pytest.mark.parametrize(("floor_mhz", "lowest_mhz"), [(204, 204), (408, 408), (700, 800), (5000, 1600)])
def test_no_request_takes_the_memory_under_its_floor(fake, floor_mhz, lowest_mhz):
    fake = fake(emc_floor_mhz=floor_mhz)
    assert fake.board.pin(Clocks(40.8, UNSET, UNSET)).emc_mhz == fake.busy_clocks().emc_mhz == lowest_mhz


@pytest.mark.parametrize("floor_mhz", [203.9, 0, float("nan")])
def test_a_floor_under_204_mhz_is_refused(fake, floor_mhz):
    with pytest.raises(InputError, match="204 or more"):
        fake(emc_floor_mhz=floor_mhz)


def test_a_cap_under_every_safe_rate_gives_the_memory_back(fake):
    fake = fake("tx1 R28")
    fake.board.pin(fake.middle())
    fake.events.nvpmodel("TINY", emc_mhz=102)
    fake.board.inspect()
    assert fake.board.pin(Clocks(800, 384, 1020)) == (UNSET, 384, 1020)
    assert fake.busy_clocks().emc_mhz == 102
    assert fake.board.notes == ["No EMC step is both allowed and seen to hold."]


@pytest.mark.parametrize("variant", KINDS)
def test_the_gpu_is_found_by_name_among_several_devfreq_devices(fake, variant):
    fake = fake(f"{variant} extra-devfreq")
    assert len(fake.sim.files.names("/sys/class/devfreq")) >= 4
    fake.board.pin(Clocks(UNSET, 500, UNSET))
    assert {write.path.split("/")[-2] for write in fake.faults.log} == {fake.sim.spec.gpu_name}


def test_a_gpu_that_appears_late_is_governed_from_then_on(fake):
    fake = fake("orin-nano R36 late-gpu")
    before = fake.sim.settings()
    assert "once the GPU has been used" in fake.board.notes[0]
    assert fake.board.pin(Clocks(2133, 612, 960)) == (2133, UNSET, 960)
    fake.sim.infer("resnet152")
    fake.board.inspect()
    assert fake.board.notes == []
    assert fake.board.pin(Clocks(2133, 612, 960)) == fake.busy_clocks() == (2133, 612, 960)
    fake.restart().restore()
    assert fake.sim.settings() == before


@pytest.mark.parametrize("variant", KINDS)
def test_later_pins_touch_no_disk_and_only_the_clocks_that_change(fake, variant, monkeypatch):
    fake = fake(variant)
    steps, real_read, reads = fake.board.steps(), fake.sim.files.read, []
    fake.board.pin(steps.top)
    monkeypatch.setattr(fake.sim.files, "read", lambda path: reads.append(path) or real_read(path))
    monkeypatch.setattr("governor.board.undo.saved_state.SavedState.save", None)
    monkeypatch.setattr("governor.board.undo.saved_state.SavedState.load", None)

    writes = fake.faults.count
    assert fake.board.pin(steps.top) == steps.top
    assert (reads, fake.faults.count) == ([], writes)

    fake.board.pin(steps.top._replace(gpu_mhz=steps.gpu_mhz[1]))
    assert {path for path in reads if "/devfreq/" not in path} == {STATUS}
    assert fake.faults.count == writes + 2

    for clocks in (steps.bottom._replace(cpu_mhz=UNSET), steps.top) * 2:
        assert fake.board.pin(clocks) == clocks
    assert {path for path in reads if not path.startswith("/sys/") or "thermal" in path} == {STATUS}


def test_steps_and_power_do_not_wait_for_a_pin(fake):
    fake, answers = fake(), []

    def ask_from_another_thread():
        thread = threading.Thread(target=lambda: answers.append((fake.board.steps(), fake.board.power.read_w())))
        thread.start()
        thread.join(30)
        assert answers

    fake.faults.after(1, ask_from_another_thread)
    fake.board.pin(fake.middle())
    assert len(answers) == 1


def test_threads_that_pin_inspect_and_restore_at_once_leave_the_board_as_found(state_dir):
    sim = Simulator("tx2", FastTime(1000))
    before, board = sim.settings(), Board(sim.files, sim.time, state_dir)
    found = []
    jobs = [
        lambda: found.append(board.pin(board.steps().top) == board.steps().top),
        lambda: found.append(board.pin(board.steps().bottom) == board.steps().bottom),
        lambda: found.append(board.inspect().overwritten == ()),
        lambda: found.append(board.restore().waiting == []),
    ]
    threads = [threading.Thread(target=lambda job=job: [job() for _ in range(10)]) for job in jobs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    board.restore()
    assert (found, sim.settings()) == ([True] * 40, before)


def test_jetson_stats_is_not_imported_unless_it_is_chosen(fake, monkeypatch):
    monkeypatch.setitem(sys.modules, "governor.board.sensors.jtop", None)
    assert fake("nano R32 no-monitor").board.power is None
