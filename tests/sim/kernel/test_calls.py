import errno
import threading

import pytest

from governor.base.errors import InputError
from governor.base.names import BOARD_NAMES
from governor.sim.boards.catalog import BOARDS
from governor.sim.boards.variants import QUIRKS
from governor.sim.kernel.faults import Interrupted
from governor.sim.simulator import Simulator
from governor.sim.virtual_time import FastTime
from tests.sim.paths import CPU, DEBUG, GPU, MANAGER, TX1_POWER, errno_of, read, write

FLOOR = f"{MANAGER}/debug_client_floor"


def walk(files, path=""):
    for name in files.names(path or "/"):
        child = f"{path}/{name}"
        assert files.exists(child)
        if errno_of(files.read, child) != errno.EISDIR:
            yield child
        elif not files.machine.tree.link_target(child):
            yield from walk(files, child)


def contents(sim):
    paths = (path for path in walk(sim.files) if not path.endswith("boot_id"))
    return {path: errno_of(sim.files.read, path) or sim.files.read(path) for path in paths}


@pytest.mark.parametrize(("board", "major"), [(name, major) for name in BOARD_NAMES for major in BOARDS[name].releases])
def test_every_file_of_every_board_reads(board, major):
    sim = Simulator(board, release=f"R{major}")
    found = contents(sim)
    assert [path for path, text in found.items() if isinstance(text, int) and not path.endswith("/temp")] == []
    assert found["/sim/board"] == f"{board}\n"
    assert found["/etc/nv_tegra_release"].startswith(f"# R{major} (release)")
    assert any("iio" in path for path in found) == (major <= 32) != any("hwmon" in path for path in found)
    assert set(sim.settings()) - set(found) <= {FLOOR, f"{MANAGER}/debug_client_cap"}


@pytest.mark.parametrize("quirk", sorted(set(QUIRKS) - {"emc-firmware-limit"}))
def test_every_quirk_shows_in_the_files(quirk):
    board = "tx2" if "bpmp" in quirk else "tx1"
    assert contents(Simulator(board, quirks=[quirk])) != contents(Simulator(board))


@pytest.mark.parametrize("options", [{"board": "tx9"}, {"release": "R36"}, {"quirks": ["haunted"]}])
def test_unknown_names_list_the_choices(options):
    with pytest.raises(InputError, match="Choose from"):
        Simulator(**options)


def test_errors_are_the_kernels():
    files = Simulator().files
    assert errno_of(files.read, f"{GPU}/nothing") == errno_of(files.write, f"{GPU}/nothing", "1") == errno.ENOENT
    assert errno_of(files.write, f"{GPU}/cur_freq", "1") == errno.EACCES
    assert errno_of(files.names, f"{GPU}/cur_freq") == errno.ENOTDIR


def test_a_user_reads_only_public_files():
    sim = Simulator()
    sim.files.as_root = False
    assert read(sim, f"{CPU}/scaling_cur_freq") == 102000
    for path in (TX1_POWER, f"{CPU}/cpuinfo_cur_freq", f"{DEBUG}/clk/emc/clk_rate"):
        assert errno_of(read, sim, path) == errno.EACCES
    assert errno_of(sim.files.names, DEBUG) == errno_of(write, sim, f"{GPU}/min_freq", 0) == errno.EACCES


@pytest.mark.parametrize(("lasting", "third"), [(False, "ok"), (True, "EIO")])
def test_the_nth_write_fails(lasting, third):
    sim = Simulator()
    write(sim, FLOOR, 9)
    sim.faults.fail(2, errno.EIO, lasting)
    assert [errno_of(write, sim, FLOOR, value) for value in (1, 2, 3)][:2] == [None, errno.EIO]
    assert [(each.text, each.outcome) for each in sim.faults.log[1:]] == [("1", "ok"), ("2", "EIO"), ("3", third)]
    assert read(sim, FLOOR) == (1 if lasting else 3)


def test_writes_are_ignored_by_number_or_by_file():
    sim = Simulator()
    sim.faults.ignore(1)
    write(sim, FLOOR, 1)
    sim.faults.break_file("client_floor", None)
    write(sim, FLOOR, 2)
    assert read(sim, FLOOR) == 0
    sim.faults.clear()
    write(sim, FLOOR, 3)
    assert read(sim, FLOOR) == 3


def test_a_fatal_interruption_keeps_its_write_and_loses_the_rest():
    sim = Simulator()
    sim.faults.interrupt(1, fatal=True)
    for value in (1, 2):
        with pytest.raises(Interrupted):
            write(sim, FLOOR, value)
    assert read(sim, FLOOR) == 1


def test_a_reboot_gives_a_new_id_and_stock_settings():
    sim, boot_id = Simulator(), "/proc/sys/kernel/random/boot_id"
    first_id, stock = sim.files.read(boot_id), sim.settings()
    sim.events.jetson_clocks()
    job = sim.submit("vgg19")
    sim.reboot()
    assert job.done
    assert sim.files.read(boot_id) != first_id
    assert sim.settings() == stock


def test_threads_can_work_and_write_at_once():
    sim, latencies_ms = Simulator(time=FastTime(1000), noise=0), []
    workers = [
        threading.Thread(target=lambda: latencies_ms.extend(sim.infer("vgg19") for _ in range(10))) for _ in "abc"
    ]
    for worker in workers:
        worker.start()
    for rate_hz in (408000000, 1600000000) * 20:
        write(sim, FLOOR, rate_hz)
    for worker in workers:
        worker.join()
    assert len(latencies_ms) == 30
    assert min(latencies_ms) > 158.8
