import errno
import json
import os
import signal
import subprocess
import sys

import pytest

from governor.base.errors import GovernorError, InputError
from governor.board.clocks.memory_needs import MemoryUsers
from governor.board.doctor.capture import write_capture
from governor.board.kernel_files import RealFiles
from governor.sim.mount import remote
from governor.sim.simulator import Simulator
from tests.processes import GOVERNOR, wait_until
from tests.sim.paths import CPU, GPU, MANAGER, errno_of

FLOOR = f"{MANAGER}/debug_client_floor"


def test_shell_tools_see_the_kernels_behaviour(mounted_fake):
    root = mounted_fake("tx1", "--noise", "0")
    script = """
        echo 950000000 > min_freq && sleep 0.02 && cat min_freq cur_freq device/railgate_delay
        echo 76800000 > max_freq || echo refused
        echo 1 > cur_freq || echo read-only
        echo 1 > new || echo not-created
        stat -c %a min_freq cur_freq
    """
    shell = subprocess.run(["sh", "-c", script], cwd=f"{root}{GPU}", capture_output=True, text=True)
    assert shell.stdout.split() == [
        "950000000",
        "998400000",
        "500",
        "refused",
        "read-only",
        "not-created",
        "644",
        "444",
    ]
    files = RealFiles(root)
    assert (errno_of(files.write, f"{GPU}/max_freq", "1"), errno_of(files.read, "/sys/x")) == (
        errno.EINVAL,
        errno.ENOENT,
    )
    with open(f"{root}{FLOOR}", "rb", buffering=0) as kept_open:
        assert kept_open.read() == b"0\n"
        files.write(FLOOR, "5")
        assert os.pread(kept_open.fileno(), 99, 0) == b"5\n"


def test_the_controls_run_work_and_cause_trouble(mounted_fake):
    root = mounted_fake("tx1", "--noise", "0")
    files = RealFiles(root)
    for name, text in (("jetson_clocks", "1"), ("slowdown", "0.1"), ("temperature", "80"), ("fault", "1 EBUSY")):
        files.write(f"/sim/{name}", text)
    assert remote.infer(root, "vgg19") == pytest.approx(15.89, abs=0.01)
    assert files.read("/sys/class/thermal/thermal_zone1/temp") == "80000\n"
    assert errno_of(files.write, FLOOR, "1") == errno.EBUSY
    assert json.loads(files.read("/sim/writes"))["outcome"] == "EBUSY"
    files.write("/sim/nvpmodel", "LOW 0 0 1020")
    assert remote.settings(root)[f"{CPU}/scaling_max_freq"] == "1020000"
    for name, text in (("slowdown", "nan"), ("fault", "0 EIO"), ("fault", "1 EWHAT"), ("nvpmodel", "LOW 1")):
        assert errno_of(files.write, f"/sim/{name}", text) == errno.EINVAL
    with pytest.raises(InputError, match="resnet152, vgg19"):
        remote.infer(root, "yolo")


def test_the_controls_run_work_of_any_size_and_meter_it(mounted_fake):
    root = mounted_fake("tx1", "--noise", "0")
    files = RealFiles(root)
    files.write("/sim/jetson_clocks", "1")
    before_mj = remote.energy_mj(root)
    assert remote.infer(root, "vgg19", 0.1) == pytest.approx(15.89, abs=0.01)
    assert remote.run_cpu(root, 12.5) == pytest.approx(12.5)
    assert remote.energy_mj(root) > before_mj + 50
    assert files.read("/proc/stat").startswith("cpu  2 0 0 ")
    bad = [start + size for start in ("cpu/", "infer/vgg19@") for size in ("0", "-1", "nan", "inf", "1e9", "x")]
    for name in (*bad, "infer/yolo@1"):
        assert errno_of(files.read, f"/sim/{name}") == errno.ENOENT
    with pytest.raises(InputError, match="size 0"):
        remote.run_cpu(root, 0)


def test_a_kill_lands_after_the_chosen_write_and_the_mount_survives(mounted_fake, spawn):
    root = mounted_fake()
    files = RealFiles(root)
    files.write("/sim/fault", "2 stall")
    writer = spawn("sh", "-c", 'for n in 1 2 3; do echo $n > "$0"; done', f"{root}{FLOOR}")
    wait_until(lambda: files.read("/sim/stalled") == "1\n")
    writer.kill()
    files.write("/sim/fault", "clear")
    assert writer.wait() == -signal.SIGKILL
    assert files.read(FLOOR) == "2\n"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.usefixtures("mounted_fake")
def test_a_signal_unmounts_even_with_a_stalled_writer(spawn, tmp_path, number):
    root = tmp_path / "new" / "fake"
    server = spawn(*GOVERNOR, "sim", "mount", root, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert "simulated tx1" in server.stdout.readline()
    (root / "sim/fault").write_text("1 stall")
    spawn("sh", "-c", 'echo 1 > "$0"', f"{root}{FLOOR}")
    wait_until(lambda: (root / "sim/stalled").read_text() == "1\n")
    server.send_signal(number)
    assert (server.wait(), server.stderr.read(), os.listdir(root)) == (0, "", [])
    with pytest.raises(GovernorError, match="No fake answers"):
        remote.infer(root, "vgg19")


@pytest.mark.usefixtures("mounted_fake")
def test_a_capture_and_a_sweep_are_mounted(spawn, tmp_path):
    write_capture(Simulator("orin-nx").files, tmp_path / "board.json")
    (tmp_path / "net.csv").write_text("emc_mhz,gpu_mhz,latency_ms\n3199,1173,4\n2133,1173,5\n")
    arguments = "fake", "--capture", "board.json", "--sweep", "net=net.csv", "--noise", "0"
    server = spawn(*GOVERNOR, "sim", "mount", *arguments, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
    assert "simulated orin-nx" in server.stdout.readline()
    (tmp_path / "fake/sim/jetson_clocks").write_text("1")
    assert remote.infer(tmp_path / "fake", "net") == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sweep", "net.csv"], "MODEL=FILE"),
        (["--sweep", "net=missing.csv"], "missing.csv"),
        (["--release", "R36"], "R32, R28"),
        (["--capture", "missing.json"], "missing.json"),
        (["--capture", "a.json", "--board", "nano"], "its own board"),
        (["--period", "30ms"], "--sweep"),
    ],
)
def test_bad_arguments_get_one_message(governor, tmp_path, arguments, message):
    result = governor("sim", "mount", tmp_path / "fake", *arguments)
    assert (result.exit_code, message in result.stderr, (tmp_path / "fake").exists()) == (2, True, False)


@pytest.mark.usefixtures("mounted_fake")
def test_a_directory_in_use_is_refused_and_a_foreign_sweep_warned_of(governor, tmp_path):
    (tmp_path / "net.csv").write_text("emc_mhz,gpu_mhz,latency_ms\n3199,1173,4\n")
    result = governor("sim", "mount", tmp_path, "--sweep", f"net={tmp_path}/net.csv")
    assert (result.exit_code, "is not empty" in result.stderr, "Is --board right?" in result.stderr) == (2, True, True)


def test_without_fuse_the_remedy_is_given(governor, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mfusepy", None)
    result = governor("sim", "mount", tmp_path / "fake")
    assert (result.exit_code, "pip install '.[fuse]'" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("name", "on", "wrong"), [("csi_camera", "1", "yes"), ("usb_camera", "1", "2"), ("display", "665.6", "-1")]
)
def test_the_controls_start_and_stop_cameras_and_displays(mounted_fake, name, on, wrong):
    files = RealFiles(mounted_fake("nano"))

    def seen():
        return MemoryUsers(files).read(), files.read(f"{CPU}/scaling_min_freq")

    files.write(f"/sim/{name}", "0")
    without = seen()
    files.write(f"/sim/{name}", on)
    assert seen() != without
    files.write(f"/sim/{name}", "0")
    assert seen() == without
    assert errno_of(files.write, f"/sim/{name}", wrong) == errno.EINVAL
