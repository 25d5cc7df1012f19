"""A TX1 or Nano shows its drivers' passing CPU floors in the file that holds the written minimum."""

import pytest

from governor.model.clocks import UNSET, Bounds, Clocks

MINIMUM = "/sys/devices/system/cpu/cpufreq/policy0/scaling_min_freq"
MAXIMUM = "/sys/devices/system/cpu/cpufreq/policy0/scaling_max_freq"
SLOW = Clocks(UNSET, UNSET, 518.4)

# A USB camera's, and some other driver's that looks like a written one.
each_floor = pytest.mark.parametrize("floor_mhz", [1200, 825.6])
each_mode = pytest.mark.parametrize("mode", ["MAXN", "5W"])
each_kind_of_limit = pytest.mark.parametrize(
    "bounds", [Bounds.pinned(SLOW), Bounds(floors=SLOW), Bounds(caps=SLOW)], ids=["pin", "floor", "cap"]
)


@each_floor
@each_mode
@each_kind_of_limit
@pytest.mark.parametrize("restorer", ["same process", "next process"])
def test_one_that_is_there_at_the_start_is_not_written_back(fake, floor_mhz, mode, bounds, restorer):
    fake = fake("nano")
    fake.events.nvpmodel(mode)
    before, steps = fake.sim.settings(), fake.restart().steps()
    fake.events.set_passing_cpu_floor(floor_mhz)
    fake.restart().limit(bounds)
    assert fake.board.steps() == steps
    assert fake.busy_clocks().cpu_mhz == 518.4 or not bounds.caps.cpu_mhz
    (fake.board if restorer == "same process" else fake.restart()).restore()
    assert fake.sim.settings() == before


@each_floor
@each_mode
@each_kind_of_limit
def test_its_coming_and_going_is_no_rival(fake, floor_mhz, mode, bounds):
    fake = fake("nano")
    fake.events.nvpmodel(mode)
    before, steps = fake.sim.settings(), fake.restart().steps()
    for each in (bounds, Bounds()):
        fake.board.limit(each)
        for mhz in (floor_mhz, 0, floor_mhz):
            fake.events.set_passing_cpu_floor(mhz)
            assert (fake.board.inspect().overwritten, fake.board.steps()) == ((), steps)
    fake.board.restore()
    assert fake.sim.settings() == before


@pytest.mark.parametrize("limits_khz", [("710400", "1479000"), ("1000000", "1479000"), ("921600", "921600")])
@pytest.mark.parametrize("when", ["before", "meanwhile"])
def test_a_minimum_that_somebody_wrote_is_kept(fake, limits_khz, when):
    fake = fake("nano")
    if when == "meanwhile":
        fake.board.pin(Clocks(1600, UNSET, UNSET))
    for path, khz in zip((MINIMUM, MAXIMUM), limits_khz):
        fake.sim.files.write(path, khz)
    fake.board.pin(Clocks(UNSET, UNSET, 1326))
    fake.board.restore()
    assert (fake.sim.settings()[MINIMUM], fake.sim.settings()[MAXIMUM]) == limits_khz


def test_a_written_minimum_that_was_seen_before_the_camera_hid_it_is_kept(fake):
    fake = fake("nano")
    fake.sim.files.write(MINIMUM, "710400")
    fake.board.inspect()
    fake.events.set_passing_cpu_floor(1200)
    fake.board.pin(Clocks(UNSET, UNSET, 1326))
    fake.board.restore()
    assert fake.sim.settings()[MINIMUM] == "710400"


def test_jetson_clocks_in_a_slow_mode_is_not_taken_for_the_camera(fake):
    fake = fake("nano R32 usb-camera")
    fake.events.nvpmodel("5W")
    fake.events.jetson_clocks()
    before = fake.sim.settings()
    fake.restart().pin(SLOW)
    fake.restart().restore()
    assert fake.sim.settings() == before


def test_limits_under_a_camera_wait_for_no_read_back(fake):
    fake = fake("nano R32 usb-camera")
    start_s = fake.sim.time.now_s()
    for bounds in (Bounds(floors=SLOW), Bounds(), Bounds.pinned(SLOW), Bounds()):
        fake.board.limit(bounds)
    assert fake.sim.time.now_s() - start_s < 0.02


def test_after_a_crash_our_floor_is_undone_although_the_camera_makes_it_look_like_the_original(fake):
    fake = fake("nano R32 usb-camera")
    fake.events.nvpmodel("5W")
    fake.events.jetson_clocks()
    before = fake.sim.settings()
    fake.restart().limit(Bounds(floors=SLOW))
    assert fake.sim.settings() != before
    fake.restart().restore()
    assert fake.sim.settings() == before
