"""nvpmodel, jetson_clocks and people with a shell, before, during and after our pins."""

import pytest

from governor.model.clocks import UNSET, Clocks
from tests.board.fakes import KINDS, Fake

GPU = "/sys/class/devfreq/57000000.gpu"
CPU = "/sys/devices/system/cpu/cpufreq/policy0"

each_kind = pytest.mark.parametrize("variant", KINDS)


def settings_after(variant, tmp_path, *actions):
    """What the same events do to a board that we never touch."""
    untouched = Fake(variant, tmp_path / "untouched")
    for action in actions:
        action(untouched)
    return untouched.sim.settings()


def capping(caps):
    return lambda fake: fake.events.nvpmodel("CUSTOM", *caps)


@each_kind
def test_steps_and_pins_stay_inside_the_power_modes_caps(fake, variant):
    fake = fake(variant)
    top, caps = fake.board.steps().top, fake.middle()
    capping(caps)(fake)
    before = fake.sim.settings()
    assert fake.board.pin(top) == fake.board.steps().top == fake.busy_clocks() == caps
    fake.board.restore()
    assert fake.sim.settings() == before


@each_kind
@pytest.mark.parametrize("pinned", ["top", "the new caps", "bottom"])
@pytest.mark.parametrize("first_to_look", ["inspect", "pin", "restore", "next process"])
def test_caps_that_change_during_a_pin_are_respected_and_kept(fake, tmp_path, variant, pinned, first_to_look):
    fake = fake(variant)
    board, steps, caps = fake.board, fake.board.steps(), fake.middle()
    board.pin({"top": steps.top, "the new caps": caps, "bottom": steps.bottom}[pinned])
    capping(caps)(fake)
    if first_to_look == "inspect":
        assert {"gpu", "cpu"} <= set(board.inspect().overwritten) or pinned == "bottom"
        assert board.steps().top == caps
        assert board.inspect().overwritten == ()
    if first_to_look == "pin":
        board.pin(steps.top if pinned == "bottom" else steps.bottom)
    if first_to_look in ("inspect", "pin"):
        assert board.pin(steps.top) == fake.busy_clocks() == caps
    if first_to_look != "restore":
        board = fake.restart()
    board.restore()
    assert board.steps().top == caps
    assert fake.sim.settings() == settings_after(variant, tmp_path, capping(caps))


@each_kind
def test_a_mode_with_higher_caps_gives_its_steps_back(fake, tmp_path, variant):
    fake = fake(variant)
    top = fake.board.steps().top
    capping(fake.middle())(fake)
    fake.board.pin(fake.board.steps().bottom)
    fake.events.nvpmodel("ROOMY")
    fake.board.inspect()
    assert fake.board.pin(top) == fake.busy_clocks() == top
    fake.board.restore()
    assert fake.sim.settings() == settings_after(variant, tmp_path)


@each_kind
def test_new_caps_are_found_by_read_back_alone_when_no_mode_is_recorded(fake, tmp_path, variant):
    fake = fake(f"{variant} no-power-mode")
    caps = fake.middle()
    fake.board.pin(fake.board.steps().top)
    capping(caps)(fake)
    assert fake.board.inspect().overwritten == ("emc", "gpu", "cpu")
    assert fake.board.steps().top == caps
    fake.board.restore()
    assert fake.sim.settings() == settings_after(variant, tmp_path, capping(caps))


@each_kind
def test_our_own_lowered_limits_are_never_taken_for_caps(fake, variant):
    fake = fake(variant)
    steps = fake.board.steps()
    fake.board.pin(steps.bottom)
    fake.board.inspect()
    assert fake.board.steps() == steps
    assert fake.restart().steps() == steps


def test_a_lower_limit_reset_by_hand_does_not_turn_our_upper_limit_into_a_cap(fake):
    fake = fake()
    before, steps = fake.sim.settings(), fake.board.steps()
    fake.board.pin(fake.middle())
    fake.sim.files.write(f"{GPU}/min_freq", "0")
    assert fake.board.inspect().overwritten == ("gpu",)
    assert fake.board.steps() == steps
    fake.board.restore()
    assert fake.sim.settings() == before


def test_an_upper_limit_lowered_by_hand_under_our_pin_is_a_cap_and_not_heat(fake):
    fake = fake("orin-nano")
    before = fake.sim.settings()
    fake.board.pin(fake.board.steps().top)
    fake.sim.files.write(f"{CPU}/scaling_max_freq", "960000")
    fake.sim.time.sleep(0.1)
    assert fake.board.inspect().overwritten == ("cpu",)
    assert fake.sim.settings()[f"{CPU}/scaling_max_freq"] == "960000"
    fake.board.restore()
    assert fake.sim.settings() == {**before, f"{CPU}/scaling_max_freq": "960000"}


@each_kind
def test_looking_never_takes_a_clock_back(fake, variant):
    fake = fake(variant)
    fake.board.pin(fake.middle())
    for caps in (fake.middle(), fake.board.steps().bottom):
        capping(caps)(fake)
        fake.events.jetson_clocks()
        theirs = fake.sim.settings()
        fake.board.inspect(), fake.board.inspect()
        assert fake.sim.settings() == theirs


@each_kind
def test_jetson_clocks_during_a_pin_is_noticed_and_does_not_freeze_our_limits(fake, variant):
    fake = fake(variant)
    before, clocks = fake.sim.settings(), fake.middle()
    fake.board.pin(clocks)
    fake.events.jetson_clocks()
    fake.sim.time.sleep(0.1)
    assert fake.board.inspect().overwritten == (() if fake.sim.spec.emc_devfreq else ("emc",))
    assert fake.board.pin(clocks) == fake.busy_clocks() == clocks
    fake.board.restore()
    after = fake.sim.settings()
    assert {path: after[path] for path in after if "_freq" in path} == {
        path: before[path] for path in before if "_freq" in path
    }


@pytest.mark.parametrize("variant", ["tx1 R32", "tx1 R28"])
def test_the_reference_that_jetson_clocks_adds_to_the_override_is_left_for_it_to_drop(fake, variant):
    fake = fake(variant)
    state = "/sys/kernel/debug/clk/override.emc/clk_state"
    fake.board.pin(fake.middle())
    undo = fake.events.jetson_clocks()
    fake.sim.time.sleep(0.1)
    fake.board.restore()
    assert (fake.sim.settings()[state], fake.busy_clocks().emc_mhz) == ("1", 1600)
    undo()
    assert (fake.sim.settings()[state], fake.sim.kernel_warnings()) == ("0", [])


def test_three_references_found_on_the_override_are_three_afterwards(fake):
    fake = fake("tx1 R28")
    for _ in range(3):
        fake.events.jetson_clocks()
    before = fake.sim.settings()
    fake.restart().pin(fake.middle())
    fake.restart().restore()
    assert fake.sim.settings() == before


@each_kind
def test_a_pin_that_its_owner_undoes_meanwhile_does_not_come_back(fake, variant):
    fake = fake(variant)
    before, clocks = fake.sim.settings(), fake.middle()
    undo = fake.events.jetson_clocks()
    fake.restart().pin(clocks)
    undo()
    fake.sim.time.sleep(0.1)
    assert fake.board.inspect().overwritten == ("emc", "gpu", "cpu")
    assert fake.board.pin(clocks) == fake.busy_clocks() == clocks
    fake.board.restore()
    assert fake.sim.settings() == before


def test_two_offline_cores_and_pinned_clocks_at_the_start_work_and_come_back(fake):
    fake = fake("tx2")
    fake.events.set_offline(1, 2)
    fake.events.jetson_clocks()
    before = fake.sim.settings()
    assert fake.restart().pin(fake.middle()) == fake.busy_clocks() == fake.middle()
    assert fake.board.restore().waiting == []
    assert fake.sim.settings() == before


@pytest.mark.parametrize(("variant", "cores", "cluster"), [("tx2", (1, 2), "cpu1"), ("orin-nano", (4, 5), "cpu4")])
def test_a_cluster_that_goes_offline_while_pinned_is_restored_when_it_returns(fake, variant, cores, cluster):
    fake = fake(variant)
    before = fake.sim.settings()
    fake.board.pin(fake.middle())
    fake.events.set_offline(*cores)
    assert fake.board.pin(fake.board.steps().top) == fake.busy_clocks() == fake.board.steps().top
    assert fake.board.restore().waiting == [cluster]
    fake.events.set_offline()
    assert list(fake.restart().restore().changed) == [cluster]
    assert (fake.sim.settings(), fake.state_files()) == (before, [])


def test_a_cluster_that_comes_online_during_a_pin_joins_it(fake):
    fake = fake("tx2")
    before, clocks = fake.sim.settings(), fake.middle()
    fake.events.set_offline(1, 2)
    fake.restart().pin(clocks)
    fake.events.set_offline()
    assert fake.board.inspect().overwritten == ("cpu",)
    assert fake.board.pin(clocks) == fake.busy_clocks()
    fake.restart().restore()
    assert fake.sim.settings() == before


def test_each_cluster_stays_under_its_own_cap(fake):
    fake = fake("tx2")
    fake.sim.files.write(f"{CPU}/scaling_max_freq", "1267200")
    assert fake.restart().pin(Clocks(UNSET, UNSET, 1728)).cpu_mhz == 1728
    limits = [value for path, value in fake.sim.settings().items() if path.endswith("scaling_max_freq")]
    assert limits == ["1267200", "1728000"]


def test_the_power_modes_lower_limit_is_kept_too(fake):
    fake = fake("orin-nano")
    for policy in ("policy0", "policy4"):
        fake.sim.files.write(f"/sys/devices/system/cpu/cpufreq/{policy}/scaling_min_freq", "729600")
    fake.sim.time.sleep(0.1)
    assert fake.restart().steps().cpu_mhz[0] == 729.6


@pytest.mark.parametrize(
    ("prepare", "name"),
    [
        (lambda events: events.nvpmodel("5W"), "5W"),
        (lambda events: events.nvpmodel("MY_ROBOT-v2"), "MY_ROBOT-v2"),
        (lambda events: events.remove("/var/lib/nvpmodel/status"), None),
        (lambda events: events.put("/var/lib/nvpmodel/status", ""), None),
        (lambda events: events.put("/var/lib/nvpmodel/status", "pmode:0007"), "mode 7"),
        (lambda events: events.put("/etc/nvpmodel.conf", "< POWER_MODEL\n\0"), "mode 0"),
    ],
)
def test_it_starts_with_no_power_mode_or_one_with_a_custom_name(fake, prepare, name):
    fake = fake("nano")
    prepare(fake.events)
    board = fake.restart()
    assert board.power_mode() == name
    assert board.pin(board.steps().top) == fake.busy_clocks()
