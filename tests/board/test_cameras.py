"""Cameras, displays and other devices come before any saving on the memory clock."""

import pytest

from governor.model.clocks import UNSET, Bounds, Clocks

LOW = Clocks(408, UNSET, UNSET)
HIDDEN_FLOORS = pytest.mark.parametrize("variant", ["orin-nano R36", "orin-nano R39", "thor R38"])


def emc_writes(fake):
    return [write for write in fake.faults.log if "/debug/" in write.path or "/bwmgr/" in write.path]


@pytest.mark.parametrize(
    ("variant", "floor_mhz"), [("tx1 R32", 800), ("tx1 R28", 800), ("tx2 R32", 800), ("xavier-nx R35", 1866)]
)
def test_no_request_takes_the_memory_under_a_cameras_floor(fake, variant, floor_mhz):
    fake = fake(f"{variant} csi-camera")
    assert fake.board.steps().emc_mhz[0] == floor_mhz
    assert [f"{floor_mhz} MHz" in note and "camera" in note for note in fake.board.notes] == [True]
    for bounds in (Bounds.pinned(LOW), Bounds(caps=LOW), Bounds(), Bounds(floors=LOW)):
        fake.board.limit(bounds)
        assert fake.busy_clocks().emc_mhz >= floor_mhz
    assert fake.sim.kernel_warnings() == []


@pytest.mark.parametrize("variant", ["tx1 R32", "tx1 R28"])
@pytest.mark.parametrize("client", ["camera", "disp1_la_emc", "pcie"])
def test_a_floor_that_comes_under_our_cap_is_met_at_the_next_look_and_its_steps_return(fake, variant, client):
    fake = fake(variant)
    steps = fake.board.steps()
    fake.board.pin(LOW)
    fake.events.set_memory_floor(client, 1000)
    assert fake.board.inspect().overwritten == ()
    assert fake.sim.true_clocks().emc_mhz == fake.board.steps().emc_mhz[0] == 1065.6
    fake.events.set_memory_floor(client, 0)
    fake.board.inspect()
    assert (fake.board.steps(), fake.board.pin(LOW), fake.board.notes) == (steps, LOW, [])


def test_a_floor_that_came_since_the_last_look_stops_a_lowering(fake):
    fake = fake("agx-xavier")
    top = fake.board.pin(fake.board.steps().top)
    fake.events.set_csi_camera(True)
    assert fake.board.pin(top._replace(emc_mhz=408)) == top
    assert fake.sim.kernel_warnings() == []


def test_the_override_leaves_a_display_its_bandwidth(fake):
    fake = fake("tx1 R28")
    fake.events.set_display_demand(665.6)
    assert fake.board.pin(LOW).emc_mhz == fake.sim.true_clocks().emc_mhz == 665.6


def test_the_floors_that_follow_the_gpu_and_the_cpu_are_ours_to_beat(fake):
    fake = fake()
    fake.board.pin(fake.board.steps().top._replace(emc_mhz=UNSET))
    assert fake.busy_clocks().emc_mhz == 1600
    fake.board.inspect()
    assert fake.board.pin(fake.board.steps().top._replace(emc_mhz=408)).emc_mhz == 408


@HIDDEN_FLOORS
@pytest.mark.parametrize("device", ["camera", "display"])
def test_where_floors_cannot_be_read_an_active_device_keeps_the_memory_untouched(fake, variant, device):
    fake = fake(variant)
    clocks = fake.middle()
    fake.events.set_csi_camera(True) if device == "camera" else fake.events.set_display_demand(665.6)
    for bounds in (Bounds.pinned(clocks), Bounds(floors=clocks), Bounds(caps=clocks), Bounds()):
        assert fake.board.limit(bounds).emc_mhz == UNSET
    assert (emc_writes(fake), fake.board.steps().emc_mhz) == ([], (UNSET,))
    assert [device in note and "`govern_emc_with_camera`" in note for note in fake.board.notes] == [True]


@HIDDEN_FLOORS
def test_the_config_can_allow_it(fake, variant):
    fake = fake(f"{variant} csi-camera", govern_emc_with_camera=True)
    assert fake.board.pin(LOW).emc_mhz == fake.busy_clocks().emc_mhz == 665.6


@HIDDEN_FLOORS
def test_a_camera_that_starts_on_slow_memory_gets_it_back_once(fake, variant):
    fake = fake(variant)
    before = fake.sim.settings()
    fake.board.pin(LOW)
    fake.events.set_csi_camera(True)
    assert fake.board.inspect().overwritten == ()
    assert fake.sim.settings() == before
    fake.faults.log.clear()
    fake.board.pin(LOW)
    assert emc_writes(fake) == []


@HIDDEN_FLOORS
def test_a_camera_that_starts_on_the_top_rate_sees_no_switch_until_it_stops(fake, variant):
    fake = fake(variant)
    before, top = fake.sim.settings(), Clocks(fake.board.steps().top.emc_mhz, UNSET, UNSET)
    fake.board.pin(top)
    fake.events.set_csi_camera(True)
    fake.faults.log.clear()
    assert fake.board.limit(Bounds()) == fake.board.pin(LOW) == top
    assert (emc_writes(fake), fake.board.steps().emc_mhz) == ([], top[:1])
    fake.events.set_csi_camera(False)
    fake.board.inspect()
    fake.board.limit(Bounds())
    assert fake.sim.settings() == before


@pytest.mark.parametrize("variant", ["tx2 R32", "orin-nano R36", "orin-nano R39"])
def test_a_vendors_lock_stays_while_a_camera_is_active(fake, variant):
    fake = fake(f"{variant} csi-camera")
    top_mhz = fake.sim.spec.top.emc_mhz
    fake.events.lock_emc(top_mhz)
    fake.restart().pin(LOW)
    assert (emc_writes(fake), fake.busy_clocks().emc_mhz) == ([], top_mhz)


@pytest.mark.parametrize("variant", ["tx2 R32", "orin-nano R36", "orin-nano R39"])
def test_with_no_camera_a_vendors_lock_is_lowered_aloud_and_is_back_when_one_starts(fake, caplog, variant):
    fake = fake(variant)
    top_mhz = fake.sim.spec.top.emc_mhz
    fake.events.lock_emc(top_mhz)
    before, board = fake.sim.settings(), fake.restart()
    board.pin(Clocks(top_mhz, UNSET, UNSET))
    assert board.notes == []
    for clocks in (LOW, Clocks(UNSET, UNSET, UNSET), LOW):
        board.pin(clocks)
    assert fake.busy_clocks().emc_mhz < top_mhz
    (note,) = board.notes
    assert (f"{top_mhz:g} MHz" in note, "`emc_floor_mhz`" in note, caplog.text.count(note)) == (True, True, 1)
    fake.events.set_csi_camera(True)
    board.inspect()
    assert fake.sim.settings() == before
