"""Clocks that run at another rate than the one asked for."""

import math

import pytest

from governor.model.clocks import UNSET, Clocks
from tests.board.fakes import KINDS

each_kind = pytest.mark.parametrize("variant", KINDS)


def throttle(fake, to):
    fake.events.throttle(gpu_mhz=to.gpu_mhz, cpu_mhz=to.cpu_mhz)
    fake.sim.infer("resnet152")


def findings(fake):
    condition = fake.board.inspect()
    return condition.throttled, condition.overwritten


def heat(board):
    condition = board.inspect()
    return condition.temperature_c, condition.headroom_c


@each_kind
def test_heat_during_a_pin_is_throttling_and_neither_a_cap_nor_another_writer(fake, variant):
    fake = fake(variant)
    before, steps, slow = fake.sim.settings(), fake.board.steps(), fake.middle()
    fake.board.pin(steps.top)
    throttle(fake, slow)
    condition = fake.board.inspect()
    assert (condition.throttled, condition.overwritten) == (("gpu", "cpu"), ())
    assert fake.board.read_clocks()[1:] == slow[1:]
    assert fake.board.steps() == steps
    throttle(fake, Clocks(0, 0, 0))
    assert findings(fake) == ((), ())
    assert fake.board.pin(steps.top) == steps.top
    fake.board.restore()
    assert fake.sim.settings() == before


@each_kind
@pytest.mark.parametrize("restorer", ["same process", "next process"])
@pytest.mark.parametrize("last_pin", ["top", "the clamp", "between", "bottom"])
def test_pins_and_a_restore_while_throttled_leave_no_thermal_cap_behind(fake, variant, restorer, last_pin):
    fake = fake(variant)
    before, steps, slow = fake.sim.settings(), fake.board.steps(), fake.middle()
    throttle(fake, slow)
    assert fake.board.pin(steps.top)[1:] == slow[1:]
    between = Clocks(*(rates[-2] for rates in steps.axes))
    fake.board.pin({"top": steps.top, "the clamp": slow, "between": between, "bottom": steps.bottom}[last_pin])
    assert fake.board.steps() == steps
    (fake.board if restorer == "same process" else fake.restart()).restore()
    assert fake.sim.settings() == before


@pytest.mark.parametrize("variant", ["tx1 R32", "xavier-nx R35", "orin-nx R36"])
@pytest.mark.parametrize("pinned", [False, True])
def test_a_start_while_throttled_takes_its_caps_from_the_power_mode(fake, variant, pinned):
    fake = fake(variant)
    steps = fake.board.steps()
    caps = Clocks(*(rates[-2] for rates in steps.axes))
    fake.events.nvpmodel("CUSTOM", *caps)
    if pinned:
        fake.events.jetson_clocks()
    before = fake.sim.settings()
    throttle(fake, fake.middle())
    assert fake.restart().steps().top == caps
    fake.board.pin(steps.bottom)
    fake.board.restore()
    assert fake.sim.settings() == before


def test_a_start_while_throttled_with_no_power_mode_warns_and_learns_the_cap_on_cooling(fake, caplog):
    fake = fake("tx1 R28")
    steps = fake.board.steps()
    throttle(fake, fake.middle())
    fake.restart()
    assert "may be the heat's" in caplog.text
    throttle(fake, Clocks(0, 0, 0))
    fake.board.inspect()
    assert fake.board.steps() == steps


@each_kind
def test_a_kernel_clamp_that_no_sensor_explains_is_not_frozen_in_either(fake, variant):
    fake = fake(variant)
    before, steps = fake.sim.settings(), fake.board.steps()
    for cooler in fake.sim.files.names("/sys/class/thermal"):
        if cooler.startswith("cooling"):
            fake.events.put(f"/sys/class/thermal/{cooler}/cur_state", "0\n")
    fake.board.pin(steps.top)
    throttle(fake, fake.middle())
    assert findings(fake) == (("gpu", "cpu"), ())
    fake.board.restore()
    assert fake.sim.settings() == before


@pytest.mark.parametrize("next_mhz", [816, 1326, 0], ids=["hotter", "cooler", "cold"])
def test_a_clamp_that_moves_between_the_reads_of_two_limits_is_not_taken_for_a_writer(fake, monkeypatch, next_mhz):
    fake = fake("tx1 R32")
    before, read = fake.sim.settings(), fake.sim.files.read
    fake.board.pin(fake.board.steps().top)
    fake.events.throttle(cpu_mhz=1122)

    def read_and_move_the_clamp(path):
        text = read(path)
        if path.endswith("scaling_min_freq"):
            fake.events.throttle(cpu_mhz=next_mhz)
        return text

    monkeypatch.setattr(fake.sim.files, "read", read_and_move_the_clamp)
    assert fake.board.inspect().overwritten == ()
    monkeypatch.setattr(fake.sim.files, "read", read)
    fake.events.throttle()
    fake.board.restore()
    assert fake.sim.settings() == before


def test_real_heat_is_followed_down_and_up_again(fake):
    fake = fake("orin-nano")
    before, top = fake.sim.settings(), fake.board.steps().top
    fake.board.pin(top)
    conditions = []
    for temperature_c in [100] * 5 + [60] * 7:
        fake.events.set_temperature(temperature_c)
        fake.sim.time.sleep(1)
        fake.sim.infer("resnet152")
        conditions.append(fake.board.inspect())
    assert (conditions[4].headroom_c, conditions[4].throttled) == (-1, ("gpu", "cpu"))
    assert conditions[-1].throttled == ()
    assert {condition.overwritten for condition in conditions} == {()}
    fake.board.restore()
    assert fake.sim.settings() == before


def test_pins_between_frames_do_not_wait_for_a_rate_that_heat_denies(fake):
    fake = fake()
    steps = fake.board.steps()
    throttle(fake, fake.middle())
    fake.sim.submit("vgg19")
    fake.board.pin(steps.top)
    fake.board.pin(steps.top._replace(gpu_mhz=153.6))
    start_s = fake.sim.time.now_s()
    assert fake.board.pin(steps.top).gpu_mhz == 537.6
    assert fake.sim.time.now_s() - start_s < 0.02


def test_a_cpu_that_counts_far_below_the_kernels_record_is_throttled(fake):
    fake = fake("agx-orin")
    fake.board.pin(fake.board.steps().top)
    fake.events.throttle_cpu_in_hardware(649)
    assert fake.board.inspect().throttled == ("cpu",)
    assert fake.board.read_clocks().cpu_mhz == pytest.approx(649, rel=0.01)


def test_that_is_also_found_with_no_pin_of_ours(fake):
    fake = fake("agx-orin")
    fake.events.put("/sys/devices/system/cpu/cpufreq/policy4/scaling_cur_freq", "2601000\n")
    fake.events.put("/sys/devices/system/cpu/cpufreq/policy4/cpuinfo_cur_freq", "649000\n")
    assert fake.board.inspect().throttled == ("cpu",)


def test_readings_that_stray_a_little_are_not_throttling(fake):
    fake = fake("orin-nano")
    fake.events.put("/sys/devices/system/cpu/cpufreq/policy0/cpuinfo_cur_freq", "1680000\n")
    fake.events.put("/sys/class/devfreq/17000000.gpu/cur_freq", "1017000000\n")
    top = fake.board.steps().top
    assert fake.board.pin(top) == top
    assert fake.board.inspect().throttled == ()


@each_kind
def test_a_powered_down_gpu_is_neither_throttled_nor_a_rate_that_failed(fake, variant, caplog):
    fake = fake(variant)
    steps = fake.board.steps()
    fake.sim.time.sleep(2)
    start_s = fake.sim.time.now_s()
    assert fake.board.pin(Clocks(UNSET, steps.top.gpu_mhz, UNSET)).gpu_mhz == steps.top.gpu_mhz
    assert fake.sim.time.now_s() - start_s < 0.02
    cur_freq = fake.sim.files.read(f"/sys/class/devfreq/{fake.sim.spec.gpu_name}/cur_freq")
    assert int(cur_freq) == round(steps.bottom.gpu_mhz * 1e6)
    assert (fake.board.inspect().throttled, fake.board.steps(), caplog.text) == ((), steps, "")


def test_a_busy_gpu_at_its_lowest_rate_is_throttled(fake):
    fake = fake()
    fake.board.pin(fake.board.steps().top)
    fake.events.throttle(gpu_mhz=76.8)
    fake.sim.submit("resnet152")
    fake.sim.time.sleep(0.2)
    assert fake.board.inspect().throttled == ("gpu",)


def test_a_rate_between_steps_is_recorded_as_the_step_that_was_set(fake):
    fake = fake()
    assert fake.board.pin(Clocks(1000, 950, 1500)) == fake.busy_clocks() == (1065.6, 998.4, 1555)


@pytest.mark.parametrize("previous_mhz", [665.6, 2133])
def test_a_memory_rate_that_the_firmware_accepts_but_does_not_run_is_dropped(fake, caplog, previous_mhz):
    fake = fake("agx-orin R35 emc-firmware-limit")
    before, top = fake.sim.settings(), fake.board.steps().top
    fake.board.pin(top._replace(emc_mhz=previous_mhz))
    for _ in range(2):
        assert fake.board.pin(top).emc_mhz == 2133
        assert findings(fake) == ((), ())
        assert fake.board.steps().emc_mhz == (665.6, 2133)
        fake.board.restore()
        fake.sim.time.sleep(601)
    assert caplog.text.count("set to 3199 MHz but runs at 2133 MHz") == 1
    assert fake.sim.settings() == before


def test_a_camera_that_needs_more_memory_gets_it_and_the_step_is_tried_again_later(fake):
    fake = fake()
    steps = fake.board.steps()
    fake.events.set_display_demand(665.6)
    assert fake.board.pin(steps.bottom).emc_mhz == fake.sim.true_clocks().emc_mhz == 665.6
    assert fake.board.steps().emc_mhz == steps.emc_mhz[1:]
    fake.events.set_display_demand(0)
    fake.sim.time.sleep(601)
    fake.board.inspect()
    assert fake.board.steps() == steps


def test_the_bandwidth_manager_keeps_the_thermal_cap_on_memory(fake):
    fake = fake()
    steps = fake.board.steps()
    fake.events.throttle(emc_mhz=800, cpu_mhz=1632)
    assert fake.board.pin(steps.top).emc_mhz == 800
    assert (fake.board.inspect().throttled, fake.board.steps()) == (("emc", "cpu"), steps)


@pytest.mark.parametrize("reading_c", [-256, math.nan])
def test_zones_that_read_nonsense_fail_or_are_constant_are_ignored(fake, reading_c):
    fake = fake()
    fake.events.set_temperature(40)
    fake.events.set_zone("CPU-therm", reading_c)
    assert fake.sim.files.read("/sys/class/thermal/thermal_zone4/temp") == "100000\n"
    assert heat(fake.board) == (40, 57.5)


def test_over_current_events_are_counted_and_named(fake):
    fake = fake("orin-nano")
    assert (fake.board.inspect().over_current_events, fake.board.notes) == (0, [])
    fake.events.over_current(7)
    assert fake.board.inspect().over_current_events == 7
    assert ["7 times" in note for note in fake.board.notes] == [True]


def test_a_board_that_does_not_count_over_current_does_not_claim_none(fake):
    assert fake("nano").board.inspect().over_current_events is None


def test_trips_still_count_where_their_cooling_devices_are_not_shown(fake):
    fake = fake("orin-nano")
    for zone in range(5):
        fake.events.remove(f"/sys/class/thermal/thermal_zone{zone}/cdev0_trip_point")
    fake.events.set_temperature(75)
    assert heat(fake.restart()) == (75, 24)


def test_a_board_with_no_thermal_zones_has_no_temperature(fake):
    fake = fake()
    fake.events.remove("/sys/class/thermal")
    assert heat(fake.restart()) == (None, None)


def test_an_idle_gpu_that_shows_a_stale_rate_loses_no_step(fake):
    fake = fake()
    steps = fake.board.steps()
    fake.events.put("/sys/class/devfreq/57000000.gpu/cur_freq", "998400000\n")
    assert fake.board.pin(fake.middle()) == fake.middle()
    assert fake.board.steps() == steps
