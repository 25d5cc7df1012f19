"""Whichever write goes wrong, and however, a restore brings back every setting."""

import contextlib
import errno
import itertools

import pytest

from governor.base.errors import GovernorError
from governor.model.clocks import Bounds
from governor.sim.boards.catalog import BOARDS
from governor.sim.kernel.faults import Interrupted
from tests.board.fakes import KINDS

STARTS = [
    *((name, False) for name in (*BOARDS, "tx1 R28", "orin-nano R39")),
    *((name, True) for name in ("tx1", "tx2", "orin-nano", "nano R32 usb-camera")),
    *((f"{name} usb-camera", False) for name in ("tx1 R32", "nano R32")),
    *((f"{name} csi-camera", False) for name in ("tx1 R32", "tx1 R28", "xavier-nx R35", "orin-nano R36", "thor R38")),
]


@pytest.fixture(params=STARTS, ids=lambda start: f"{start[0]}{' already pinned' * start[1]}")
def board_at_start(request, fake):
    variant, pinned = request.param
    made = fake(variant, power_source="none")
    if pinned:
        made.events.jetson_clocks()
    made.restart()
    return made


def limit_and_restore(fake):
    """A cap, a pin, a floor, and all given back: each end moves both ways, in both write orders."""
    steps, middle = fake.board.steps(), fake.middle()
    high = steps.top._replace(gpu_mhz=steps.gpu_mhz[-2], cpu_mhz=steps.cpu_mhz[-2])
    fake.board.limit(Bounds(caps=middle))
    capped = all(rate <= cap for rate, cap in zip(fake.sim.true_clocks(), middle) if cap)
    assert capped or middle not in fake.board.steps()
    pinned = fake.board.pin(high)
    assert pinned[::2] == (pinned.emc_mhz and fake.sim.true_clocks().emc_mhz, fake.sim.true_clocks().cpu_mhz)
    floors = fake.board.limit(Bounds(floors=middle))
    assert all(rate >= floor for rate, floor in zip(fake.sim.true_clocks()[::2], floors[::2]))
    fake.board.limit(Bounds())
    fake.board.restore()


def each_write(fake):
    """Yields each write's number, and checks afterwards that the board is as it was."""
    before = fake.sim.settings()
    limit_and_restore(fake)
    writes = fake.faults.count
    assert writes >= 10
    for nth in range(1, writes + 1):
        start = fake.faults.count
        yield nth
        assert fake.faults.count >= start + nth, "the fault was never reached"
        assert fake.sim.settings() == before, f"write {nth}"
        assert fake.sim.kernel_warnings() == fake.state_files() == []


@pytest.mark.slow
def test_the_next_process_restores_after_a_kill_at_each_write(board_at_start):
    fake = board_at_start
    for nth in each_write(fake):
        fake.faults.interrupt(nth, fatal=True)
        with pytest.raises(Interrupted):
            limit_and_restore(fake)
        fake.faults.clear()
        fake.restart().restore()


def test_the_same_process_restores_after_a_signal_at_each_write(board_at_start):
    fake = board_at_start
    for nth in each_write(fake):
        fake.faults.interrupt(nth)
        with pytest.raises(Interrupted):
            limit_and_restore(fake)
        fake.board.restore()


@pytest.fixture
def two_clusters_at_start(board_at_start):
    """Further clusters only repeat the second one's writes, and the cost grows with their square."""
    board_at_start.events.set_offline(*(core for cluster in board_at_start.sim.spec.clusters[2:] for core in cluster))
    board_at_start.restart()
    return board_at_start


def break_write(fake, nth, code, lasting):
    fake.faults.fail(nth, code, lasting) if code else fake.faults.ignore(nth, lasting)


# One of each kind that a write tells apart: refused, worth another try, and lost in silence.
FAULTS = pytest.mark.parametrize("code", [errno.EINVAL, errno.EBUSY, None], ids=["EINVAL", "EBUSY", "ignored"])


@FAULTS
@pytest.mark.slow
def test_a_single_failure_of_each_write_is_overcome(two_clusters_at_start, code):
    fake = two_clusters_at_start
    for nth in each_write(fake):
        break_write(fake, nth, code, lasting=False)
        limit_and_restore(fake)


@FAULTS
@pytest.mark.slow
def test_a_lasting_failure_of_each_write_leaves_only_that_clock_changed_and_says_so(two_clusters_at_start, code):
    fake, before = two_clusters_at_start, two_clusters_at_start.sim.settings()
    for nth in each_write(fake):
        start, message = len(fake.faults.log), ""
        break_write(fake, nth, code, lasting=True)
        try:
            limit_and_restore(fake)
        except GovernorError as error:
            message = str(error)
        broken = fake.faults.log[start + nth - 1].path
        left = {path for path, value in fake.sim.settings().items() if value != before[path]}
        if left:
            assert broken in message
            assert "restore is incomplete" in message
            assert {clock_of(path) for path in left} == {clock_of(broken)}
        fake.faults.clear()
        fake.faults.log.clear()
        fake.restart().restore()


def clock_of(path):
    return "emc" if "/debug/" in path else path.rpartition("/")[0]


@pytest.mark.parametrize("variant", KINDS)
def test_a_restore_that_is_itself_killed_at_each_write_is_finished_by_the_next(fake, variant):
    fake = fake(variant)
    before = fake.sim.settings()
    for nth in itertools.count(1):
        fake.board.pin(fake.middle())
        fake.faults.interrupt(nth, fatal=True)
        finished = False
        with contextlib.suppress(Interrupted):
            finished = fake.restart().restore()
        fake.faults.clear()
        fake.restart().restore()
        assert fake.sim.settings() == before
        if finished:
            break
    assert nth > 5


def test_a_failed_pin_rolls_back_and_names_the_file_and_both_values(fake):
    fake = fake()
    before = fake.sim.settings()
    fake.faults.break_file("scaling_max_freq", None)
    with pytest.raises(GovernorError, match=r"Wrote 918000 to \S+/policy0/scaling_max_freq, but it reads 1734000"):
        fake.board.pin(fake.middle())
    assert fake.sim.settings() == before
    assert fake.state_files() == []


def test_a_restore_names_every_failure_and_the_same_process_can_try_again(fake):
    fake = fake()
    before = fake.sim.settings()
    fake.board.pin(fake.middle())
    fake.faults.break_file("debug_client_cap", errno.EIO)
    fake.faults.break_file("gpu/max_freq", errno.EINVAL)
    with pytest.raises(GovernorError, match=r"debug_client_cap: Input/output error.*max_freq: Invalid argument"):
        fake.board.restore()
    fake.faults.clear()
    assert set(fake.board.restore().changed) == {"emc-bwmgr", "gpu"}
    assert fake.sim.settings() == before


def test_the_override_is_never_switched_on_with_a_rate_that_was_refused(fake):
    fake = fake("tx1 R28")
    fake.faults.break_file("clk_update_rate", errno.EIO)
    with pytest.raises(GovernorError, match="clk_update_rate"):
        fake.board.pin(fake.middle())
    assert not [write for write in fake.faults.log if write.path.endswith("clk_state")]


def test_an_override_stuck_at_a_dangerous_stale_rate_is_released(fake):
    fake = fake("tx1 R28")
    before = fake.sim.settings()
    fake.sim.files.write("/sys/kernel/debug/clk/override.emc/clk_update_rate", "68000000")
    fake.faults.break_file("clk_update_rate", None)
    with pytest.raises(GovernorError, match="stuck at 68 MHz"):
        fake.board.pin(fake.middle())
    assert fake.sim.settings() == before


def test_a_file_that_reads_nonsense_costs_only_its_own_clock(fake, caplog):
    fake = fake()
    fake.events.put("/sys/class/devfreq/57000000.gpu/min_freq", "<unknown>\n")
    board = fake.restart()
    board.inspect()
    assert board.pin(fake.middle()).gpu_mhz == 0
    assert caplog.text.count("not a number") == 1
