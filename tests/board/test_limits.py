"""Floors and caps, which leave the stock governors the rest of the room."""

import pytest

from governor.model.clocks import UNSET, Bounds, Clocks
from tests.board.fakes import KINDS, Fake

each_kind = pytest.mark.parametrize("variant", KINDS)


def changed_files(fake, before):
    return {path.rpartition("/")[2] for path, value in fake.sim.settings().items() if value != before[path]}


def reads_of(fake, monkeypatch):
    real_read, reads = fake.sim.files.read, []
    monkeypatch.setattr(fake.sim.files, "read", lambda path: reads.append(path) or real_read(path))
    return reads


def test_a_floor_caps_nothing(fake):
    fake = fake()
    before, floors = fake.sim.settings(), fake.middle()
    assert fake.board.limit(Bounds(floors=floors)) == floors
    assert changed_files(fake, before) == {"debug_client_floor", "min_freq", "scaling_min_freq"}
    for _ in range(5):
        fake.sim.infer("resnet152")
    assert fake.busy_clocks().gpu_mhz > floors.gpu_mhz
    assert (fake.board.inspect().throttled, fake.board.floorless) == ((), ())


def test_a_cap_raises_nothing(fake):
    fake = fake()
    before, caps = fake.sim.settings(), fake.middle()
    assert fake.board.limit(Bounds(caps=caps)) == (UNSET,) * 3
    assert changed_files(fake, before) == {"debug_client_cap", "max_freq", "scaling_max_freq"}
    for _ in range(5):
        assert all(rate <= cap for rate, cap in zip(fake.busy_clocks(), caps))


def test_ends_round_up_and_a_floor_beats_a_lower_cap(fake):
    fake = fake()
    assert fake.board.limit(Bounds(Clocks(700, 500, 5000), Clocks(UNSET, 100, UNSET))) == (800, 537.6, 1734)
    assert fake.busy_clocks().gpu_mhz == 537.6


def test_a_floor_keeps_a_higher_one_but_not_a_pin(fake):
    fake, floor = fake(), "/sys/kernel/debug/tegra_bwmgr/debug_client_floor"
    fake.sim.files.write(floor, "1331200000")
    fake.sim.files.write("/sys/class/devfreq/57000000.gpu/min_freq", "998400000")
    fake.restart().limit(Bounds(floors=Clocks(408, 384, UNSET)))
    settings = fake.sim.settings()
    assert (settings[floor], settings["/sys/class/devfreq/57000000.gpu/min_freq"]) == ("1331200000", "384000000")


@pytest.mark.parametrize("variant", ["tx1 R28", "orin-nx R36"])
def test_a_control_that_can_only_pin_takes_the_top_for_a_floor_and_the_cap_for_a_cap(fake, variant):
    fake = fake(variant)
    steps, low = fake.board.steps(), Clocks(665.6, UNSET, UNSET)
    assert fake.board.floorless == ("emc",)
    assert fake.board.limit(Bounds(floors=low)).emc_mhz == fake.busy_clocks().emc_mhz == steps.top.emc_mhz
    assert fake.board.limit(Bounds(caps=low)).emc_mhz == fake.busy_clocks().emc_mhz == 665.6


@each_kind
def test_giving_the_clocks_back_between_frames_touches_no_disk(fake, variant, monkeypatch):
    fake = fake(variant)
    before = fake.sim.settings()
    fake.board.limit(Bounds(floors=fake.middle()))
    monkeypatch.setattr("governor.board.undo.saved_state.SavedState.save", None)
    monkeypatch.setattr("governor.board.undo.saved_state.SavedState.load", None)
    for bounds in (Bounds(), Bounds(caps=fake.middle()), Bounds()):
        fake.board.limit(bounds)
    assert fake.sim.settings() == before
    assert fake.state_files()


def test_a_floor_under_the_present_rate_is_not_waited_for(fake):
    fake = fake()
    for _ in range(10):
        fake.sim.infer("resnet152")
    start_s = fake.sim.time.now_s()
    fake.board.limit(Bounds(floors=Clocks(408, 153.6, UNSET)))
    assert fake.sim.time.now_s() == start_s


@each_kind
def test_heat_under_a_floor_is_throttling_and_under_a_cap_is_nothing(fake, variant):
    fake = fake(variant)
    before, steps, slow = fake.sim.settings(), fake.board.steps(), fake.middle()
    high = Clocks(UNSET, steps.gpu_mhz[-2], steps.cpu_mhz[-2])
    for bounds, throttled in ((Bounds(floors=high), ("gpu", "cpu")), (Bounds(caps=high), ())):
        fake.events.throttle()
        fake.board.limit(bounds)
        fake.sim.time.sleep(0.1)
        fake.events.throttle(gpu_mhz=slow.gpu_mhz, cpu_mhz=slow.cpu_mhz)
        fake.sim.infer("resnet152")
        condition = fake.board.inspect()
        assert (condition.throttled, condition.overwritten, fake.board.steps()) == (throttled, (), steps)
    fake.board.restore()
    assert fake.sim.settings() == before


def test_a_floor_or_a_cap_that_does_not_hold_is_dropped(fake):
    fake = fake("tx1 R32 emc-firmware-limit")
    steps = fake.board.steps()
    fake.events.set_display_demand(665.6)
    fake.board.limit(Bounds(floors=Clocks(1600, UNSET, UNSET)))
    fake.board.limit(Bounds(caps=Clocks(408, UNSET, UNSET)))
    assert fake.board.steps().emc_mhz == steps.emc_mhz[1:-1]


@each_kind
@pytest.mark.parametrize("end", Bounds._fields)
@pytest.mark.parametrize("rival", ["jetson_clocks", "nvpmodel"])
def test_another_writer_gets_what_it_meant_and_not_our_limits(fake, tmp_path, variant, end, rival):
    fake, twin = fake(variant), Fake(variant, tmp_path / "twin")
    ours = fake.middle()._replace(emc_mhz=UNSET)
    fake.board.limit(Bounds(**{end: ours}))
    for each in (fake, twin):
        each.sim.time.sleep(0.1)
        each.events.jetson_clocks() if rival == "jetson_clocks" else each.events.nvpmodel("CUSTOM", *ours)
        each.sim.time.sleep(0.1)
    fake.board.limit(Bounds(floors=fake.board.steps().top._replace(emc_mhz=UNSET)))
    assert {"gpu", "cpu"} <= set(fake.board.inspect().overwritten)
    assert fake.busy_clocks()[1:] == twin.restart().steps().top[1:]
    fake.board.restore()
    assert fake.sim.settings() == twin.sim.settings()


def test_a_cpu_that_is_not_governed_is_read_but_only_written_to_undo_a_dead_process(fake):
    dead = fake("orin-nano")
    before, clocks = dead.sim.settings(), dead.middle()
    dead.board.pin(clocks)
    dead.options["govern_cpu"] = False
    dead.restart().restore()
    assert dead.sim.settings() == before
    dead.faults.log.clear()
    assert dead.board.pin(clocks) == clocks._replace(cpu_mhz=UNSET)
    assert dead.board.read_clocks().cpu_mhz == dead.board.running_clocks().cpu_mhz == dead.sim.true_clocks().cpu_mhz
    assert (dead.board.steps().cpu_mhz, "`govern_cpu`" in dead.board.notes[0]) == ((UNSET,), True)
    dead.board.restore()
    assert not [write for write in dead.faults.log if "cpufreq" in write.path]


@each_kind
def test_the_running_clocks_cost_one_read_each(fake, variant, monkeypatch):
    fake = fake(variant)
    fake.board.pin(fake.middle())
    clocks, reads = fake.busy_clocks(), reads_of(fake, monkeypatch)
    assert fake.board.running_clocks() == clocks
    assert len(reads) == 2 + len(fake.sim.spec.clusters)
    fake.events.remove(f"/sys/class/devfreq/{fake.sim.spec.gpu_name}/cur_freq")
    assert fake.board.running_clocks() == clocks._replace(gpu_mhz=UNSET)


@pytest.mark.parametrize("end", Bounds._fields)
def test_a_sleeping_gpu_is_not_asked_for_its_load(fake, end, monkeypatch):
    fake = fake()
    fake.events.put("/sys/class/devfreq/57000000.gpu/device/power/runtime_status", "suspended\n")
    reads = reads_of(fake, monkeypatch)
    fake.board.limit(Bounds(**{end: fake.middle()}))
    assert fake.board.inspect().throttled == ()
    assert not [path for path in reads if path.endswith("/load")]
