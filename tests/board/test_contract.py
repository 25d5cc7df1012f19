"""What holds on every board and release."""

import random

import pytest

from governor.base.errors import GovernorError
from governor.board.catalog import steps_for
from governor.board.detect import detect_name
from governor.model.clocks import UNSET, Clocks
from tests.board.fakes import RELEASES

ODDITIES = [
    "tx1 R32 no-bwmgr-debug",
    "tx1 R28 no-rate-lists",
    "tx2 R32 no-rate-lists",
    "orin-nano R35 no-rate-lists",
    "nano R32 swapped-rails no-power-mode",
    "agx-xavier R32 no-release-file extra-devfreq",
]


@pytest.fixture(params=RELEASES + ODDITIES)
def any_fake(request, fake):
    return fake(request.param)


def test_the_board_is_recognised_and_nothing_is_written(any_fake):
    board, name = any_fake.board, any_fake.sim.spec.name
    board.inspect(), board.read_clocks(), board.restore()
    assert (board.info.name, board.info.simulated, board.notes) == (name, True, [])
    assert board.steps() == steps_for(name)
    assert (any_fake.faults.count, any_fake.state_files()) == (0, [])


def test_every_step_takes_effect_and_is_undone(any_fake):
    board, before = any_fake.board, any_fake.sim.settings()
    axes = [random.Random(1).sample(rates, len(rates)) for rates in board.steps().axes]
    for index in range(max(map(len, axes))):
        clocks = Clocks(*(rates[index % len(rates)] for rates in axes))
        assert board.pin(clocks) == clocks
        assert any_fake.busy_clocks() == board.read_clocks() == clocks
        assert board.inspect().throttled == board.inspect().overwritten == ()
    board.restore()
    assert any_fake.sim.settings() == before
    assert {write.outcome for write in any_fake.faults.log} == {"ok"}
    assert any_fake.sim.kernel_warnings() == any_fake.state_files() == []


def test_a_pin_is_in_effect_when_it_returns(any_fake):
    any_fake.sim.infer("resnet152")
    for clocks in (any_fake.board.steps().top, any_fake.middle()):
        any_fake.board.pin(clocks)
        assert any_fake.sim.true_clocks() == clocks


def test_the_originals_are_on_disk_before_the_first_write(any_fake):
    before, found = any_fake.sim.settings(), []
    any_fake.faults.after(1, lambda: found.extend(any_fake.state_files()))
    any_fake.board.pin(any_fake.middle())
    assert found
    saved = found[0].read_text()
    any_fake.board.pin(any_fake.board.steps().bottom)
    assert found[0].read_text() == saved
    any_fake.restart().restore()
    assert any_fake.sim.settings() == before


def test_an_unset_clock_goes_back_to_its_governor(any_fake):
    board, before = any_fake.board, any_fake.sim.settings()
    board.pin(any_fake.middle())
    between_frames = board.steps().bottom._replace(cpu_mhz=UNSET)
    assert board.pin(between_frames) == between_frames
    changed = [path for path, value in any_fake.sim.settings().items() if value != before[path]]
    assert changed
    assert not [path for path in changed if "cpufreq" in path]
    assert board.pin(any_fake.middle()) == any_fake.busy_clocks() == any_fake.middle()


def test_clocks_that_were_pinned_at_the_start_are_governed_and_come_back_pinned(any_fake):
    any_fake.events.jetson_clocks()
    before = any_fake.sim.settings()
    board = any_fake.restart()
    assert board.steps() == steps_for(any_fake.sim.spec.name)
    assert board.pin(any_fake.middle()) == any_fake.busy_clocks() == any_fake.middle()
    board.restore()
    assert any_fake.sim.settings() == before


def test_power_is_the_modules_total(any_fake):
    clocks = any_fake.board.pin(any_fake.board.steps().top)
    readings_w = []
    any_fake.sim.slowdown = 1000
    any_fake.sim.submit("resnet152")
    for _ in range(20):
        any_fake.sim.time.sleep(2)
        readings_w.append(any_fake.board.power.read_w())
    assert sum(readings_w) / 20 == pytest.approx(any_fake.sim.truth("resnet152", clocks)[1], rel=0.05)


def test_headroom_is_to_the_trip_that_throttles(any_fake):
    any_fake.events.set_temperature(75)
    condition = any_fake.board.inspect()
    assert (condition.temperature_c, condition.headroom_c) == (75, any_fake.sim.spec.throttle_c - 75)


def test_without_root_the_board_is_named_but_not_opened(any_fake):
    any_fake.sim.files.as_root = False
    assert detect_name(any_fake.sim.files) == any_fake.sim.spec.name
    with pytest.raises(GovernorError, match="sudo"):
        any_fake.restart()


@pytest.mark.parametrize("variant", RELEASES)
def test_an_unlisted_board_is_governed_by_its_files(fake, variant):
    unknown = fake(f"{variant} unknown-board")
    assert unknown.board.info.name == "tegra299"
    assert unknown.board.steps() == steps_for(variant.split()[0])
    assert unknown.board.pin(unknown.middle()) == unknown.busy_clocks()


@pytest.mark.parametrize("quirk", ["no-debugfs", "no-bpmp-debug", "locked-debugfs"])
@pytest.mark.parametrize("variant", ["orin-nano R39", "thor R38"])
def test_with_debugfs_unusable_the_memory_is_governed_through_devfreq(fake, caplog, variant, quirk):
    fake = fake(f"{variant} {quirk}")
    assert fake.board.pin(fake.middle()) == fake.busy_clocks() == fake.middle()
    assert (fake.board.notes, caplog.text) == ([], "")


@pytest.mark.parametrize("variant", [variant for variant in RELEASES if variant[-2:] < "38"])
def test_without_debugfs_the_gpu_and_cpu_are_still_governed(fake, variant):
    container = fake(f"{variant} no-debugfs")
    assert container.board.steps().emc_mhz == (UNSET,)
    assert ["memory clock cannot be set" in note for note in container.board.notes] == [True]
    asked = container.middle()._replace(emc_mhz=1600)
    assert container.board.pin(asked) == (UNSET, *container.busy_clocks()[1:]) == (UNSET, *asked[1:])
