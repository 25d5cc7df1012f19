"""The service's whole life under real systemd. The stages share one boot and run in order."""

import json
import subprocess

import pytest

from tests.processes import board_settings, wait_until

GOAL = "--model resnet152 --deadline 320ms"
HOLDER = "python3 -c \"from governor.client import *; h = Governor(strict=True, timeout_s=60).hold('resnet152', 320); print(flush=True); input()\""  # noqa: E501

UNIT = "[Service]\nType=notify\nUser=stranger\nWatchdogSec=600\nExecStart=/opt/detect/detect --camera 0\n"
DETECT = """#!/usr/bin/python3
import os, signal, socket, time
assert os.environ["WATCHDOG_PID"] == str(os.getpid())
socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b"READY=1", os.environ["NOTIFY_SOCKET"])
def stop(number, _):
    print("last words")
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
signal.signal(signal.SIGTERM, stop)
while True:
    time.sleep(0.03)
    print("latency 25.5 ms")
"""


@pytest.mark.timeout(1400)
def test_from_install_to_uninstall(container, spawn):
    found = board_settings(container.board)
    install_where_there_is_no_jetson(container)
    start_on_the_fake(container)
    members_only(container, found)
    pythonpath_reaches_only_the_application(container)
    the_drop_in_governs_a_service(container)
    socket_activation(container)
    for fault in ("KILL", "STOP"):
        crash_restores_and_restarts(container, spawn, found, fault)
    reload_and_journal(container)
    learn_inside_the_sandbox(container)
    damaged_state_stops_the_socket_too(container, found)
    upgrade(container)
    the_agent_runs_unprivileged(container)
    the_coordinator_runs_unprivileged(container)
    failed_upgrade_rolls_back(container)
    uninstall(container, found)


def install_where_there_is_no_jetson(box):
    box.output("useradd -m member; useradd -m stranger")
    assert "sudo" in box.run("/src/scripts/install.sh", "member").stderr
    assert "3.8 or newer" in box.run("/src/scripts/install.sh --python /bin/false").stderr
    result = box.run("SUDO_USER=member /src/scripts/install.sh")
    assert result.returncode == 0, result.stderr
    assert "did not start" in result.stdout
    assert result.stderr.count("Error:") == 1
    assert (box.service("ActiveState"), box.service("NRestarts")) == ("failed", "0")
    wait_until(lambda: box.run("systemctl is-active governor.socket").returncode != 0)
    box.output("systemctl start governor.socket")
    assert "Jetson" in box.run("governor status").stderr, "the client that woke it is told the cause"
    wait_until(lambda: "No governor daemon" in box.run("governor status").stderr)
    assert box.output("systemctl is-enabled governor.service governor.socket").split() == ["enabled"] * 2
    verify = box.run("systemd-analyze verify --man=no governor{,-agent,-coordinator}.service governor.socket")
    assert verify.stdout + verify.stderr == ""
    box.output("cmp /src/include/governor.h /usr/local/include/governor.h", "stranger")
    completion = "COMP_WORDS='governor cal' COMP_CWORD=1 _GOVERNOR_COMPLETE=bash_complete governor"
    assert "calibrate" in box.output(f". /usr/share/bash-completion/completions/governor; {completion}")


def start_on_the_fake(box):
    box.override(
        "fake", "Environment=GOVERNOR_SYSFS_ROOT=/board PYTHONPATH=/opt/governor/client\nReadWritePaths=/board"
    )
    box.output("systemctl reset-failed; systemctl start governor")
    assert (box.service("SubState"), box.service("StatusText")) == ("running", "Governing a simulated tx1")
    assert "nvpmodel.service" in box.service("After")


def members_only(box, found):
    assert box.output("stat -c '%a %G' /run/governor/governor.sock") == "660 governor"
    refused = box.run(f"governor set {GOAL}", "stranger")
    assert (refused.returncode, board_settings(box.board)) == (1, found)
    assert "usermod -aG governor" in refused.stderr
    box.output(f"governor set {GOAL}", "member")
    assert board_settings(box.board)["max_freq"] == 614400000
    box.output("governor release", "member")
    assert board_settings(box.board) == found
    box.output(
        "governor show --model vgg19 --table >~/sweep.csv; governor fit ~/sweep.csv --model mine --board tx1", "member"
    )
    assert (box.tree / "var/lib/governor/profiles/tx1/mine.json").exists()


def pythonpath_reaches_only_the_application(box):
    shell = "export PYTHONPATH=/opt/governor/client;"
    seen = box.output(f"{shell} governor run {GOAL} -- printenv PYTHONPATH", "member")
    assert seen.split(":")[1:] == ["/opt/governor/client"], "after the Python probe's own folder"
    assert "The board is restored" in box.output(f"{shell} governor demo", "member")
    where = "/opt/governor/current/bin/python -c 'import governor.offload as o; print(o.__file__)'"  # it has NumPy
    assert box.output(f"{shell} cd /; {where}", "member") == "/opt/governor/client/governor/offload/__init__.py"


def the_drop_in_governs_a_service(box):
    box.output(f"mkdir /opt/detect; cat >/opt/detect/detect <<'END'\n{DETECT}END\nchmod 755 /opt/detect/detect")
    (box.tree / "etc/systemd/system/detect.service").write_text(UNIT)
    box.output("install -D -t /etc/systemd/system/detect.service.d -m 644 /opt/governor/current/docs/examples/*.conf")
    for kill_mode in ("control-group", "mixed"):
        (box.tree / "etc/systemd/system/detect.service.d/kill.conf").write_text(f"[Service]\nKillMode={kill_mode}\n")
        box.output("systemctl daemon-reload; systemctl stop governor.service; systemctl start detect")
        wait_until(lambda: any(hold["reports"] for hold in json.loads(box.output("governor status --json"))["holds"]))
        box.output("systemctl stop detect")
        assert box.output("systemctl show detect --value -p Result") == "success"
    assert box.journal("-t detect").count("last words") == 2
    box.output("rm -r /etc/systemd/system/detect.service*; systemctl daemon-reload; systemctl reset-failed")


def socket_activation(box):
    box.output("systemctl stop governor.service")
    assert box.service("ActiveState") == "inactive"
    assert json.loads(box.output("governor status --json", "member"))["pid"] == int(box.service("MainPID"))


def crash_restores_and_restarts(box, spawn, found, fault):
    # The pause shows that ExecStopPost restored the clocks, and not the next start.
    box.override("crash", "WatchdogSec=5\nRestartSec=3")
    box.output("systemctl reset-failed; systemctl restart governor")
    holder = spawn(*box.argv(HOLDER, "member"), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert holder.stdout.readline() == b"\n"
    assert board_settings(box.board) != found
    box.output(f"kill -{fault} {box.service('MainPID')}")
    wait_until(lambda: box.service("SubState") == "auto-restart")
    assert board_settings(box.board) == found
    wait_until(lambda: box.service("SubState") == "running")
    assert box.service("NRestarts") == "1"
    assert ("Watchdog timeout" in box.journal("-u governor")) == (fault == "STOP")
    holder.communicate(b"\n")
    box.override("crash", "")


def reload_and_journal(box):
    box.output(
        "sed -i 's/^# emc_floor_mhz.*/emc_floor_mhz = 800/' /etc/governor/governor.toml; systemctl reload governor"
    )
    wait_until(lambda: json.loads(box.output("governor status --json"))["steps"]["emc_mhz"][0] == 800)
    uid = box.output("id -u member")
    assert "resnet152 in 320 ms" in box.journal("GOVERNOR_MODEL=resnet152", f"GOVERNOR_UID={uid}", "PRIORITY=6")


def learn_inside_the_sandbox(box):
    """The fit runs as the daemon's child, so SciPy has to work under the unit's restrictions."""
    script = """
import time
from governor.client import Governor
with Governor(strict=True, timeout_s=60).hold("new", 40, learn=True) as hold:
    until_s = time.monotonic() + 240
    while not Governor(timeout_s=60).status()["holds"][0]["origin"]:
        assert time.monotonic() < until_s
        clocks = Governor(timeout_s=60).status()["clocks"]
        latency_ms = 8000 / clocks["emc_mhz"] + 20000 / clocks["gpu_mhz"]
        time.sleep(latency_ms / 1000)
        hold.report(latency_ms)
"""
    box.output(f"python3 - <<'END'{script}END", "member")


def damaged_state_stops_the_socket_too(box, found):
    box.output(f"systemctl reset-failed; governor set {GOAL}")
    pid = box.service("MainPID")
    box.output(f"kill -STOP {pid}; for copy in /var/lib/governor/clocks/*; do echo damaged >$copy; done")
    box.output(f"kill -KILL {pid}")
    wait_until(lambda: box.run("systemctl is-active governor.socket").returncode != 0)
    wait_until(lambda: box.service("ActiveState") == "failed")
    assert "restore --reset" in box.journal("-u governor")
    box.output("governor restore --reset --sysfs-root /board; systemctl reset-failed; systemctl start governor")
    box.output("governor release")
    assert board_settings(box.board) == found


def mount_the_client_as_into_an_image(box):
    """An image with a Python and a PYTHONPATH of its own. Returns the command that asks its client's version."""
    box.output("python3 -m venv --without-pip /image; mkdir /image/own; touch /image/own/theirs.py")
    site = box.output("/image/bin/python -c 'import site; print(site.getsitepackages()[0])'")
    box.output(f"mkdir {site}/governor; mount --bind -o ro /opt/governor/client/governor {site}/governor")
    return "PYTHONPATH=/image/own /image/bin/python -c 'import theirs, governor.client; print(governor.__version__)'"


def install_an_old_jtop(box):
    site = box.output("python3 -c 'import site; print(site.getsitepackages()[0])'")
    box.output(f"mkdir -p {site}/jtop; echo '__version__ = \"4.3.2\"' >{site}/jtop/__init__.py")
    box.output("echo '#!/usr/bin/python3' >/usr/local/bin/jtop; chmod +x /usr/local/bin/jtop")


def upgrade(box):
    ask_the_image = mount_the_client_as_into_an_image(box)
    install_an_old_jtop(box)
    box.output("echo 'compile = false' >>/etc/pip.conf")  # compiling all of SciPy is most of an install
    box.output("governor set --model mine --deadline 200ms", "member")
    # The other limits go once the board is seen idle.
    floor_hz = board_settings(box.board)["min_freq"]
    assert floor_hz > 76_800_000
    box.output("""sed -i 's/^__version__.*/__version__ = "99.0"/' /src/governor/__init__.py""")
    assert "99.0, and it is running" in box.output("/src/scripts/install.sh --extras jtop,offload")
    assert box.output(ask_the_image) == "99.0"
    assert box.output("/opt/governor/current/bin/python -c 'import jtop; print(jtop.__version__)'") == "4.3.2"
    box.output("umount /image/lib/*/site-packages/governor")
    status = json.loads(box.output("governor status --json"))
    assert (status["version"], [hold["model"] for hold in status["holds"]]) == ("99.0", ["mine"])
    assert status["steps"]["emc_mhz"][0] == 800, "the config is kept"
    wait_until(lambda: board_settings(box.board)["min_freq"] == floor_hz)
    assert len(list((box.tree / "opt/governor").glob("env.*"))) == 1


def the_agent_runs_unprivileged(box):
    def agent(name):
        return box.output(f"systemctl show governor-agent.service --value -p {name}")

    assert (agent("UnitFileState"), agent("ActiveState")) == ("disabled", "inactive")
    box.output("systemctl start governor-agent")
    wait_until(lambda: agent("ActiveState") == "failed")
    assert "No broker is named" in box.journal("-u governor-agent")
    config = 'broker.url = "mqtt://127.0.0.1"\ndevice = {name = "gate", servers = {edge = "http://127.0.0.1"}}\n'
    (box.tree / "etc/governor/fleet.toml").write_text(config)
    box.output("systemctl enable --now governor-agent")
    wait_until(lambda: "decides for itself" in box.journal("-u governor-agent"))  # so it has reached the daemon
    assert "Connection refused" in box.journal("-u governor-agent")
    assert box.output(f"stat -c %U /proc/{agent('MainPID')}") == "governor-agent"
    assert "CapEff:\t0000000000000000" in box.output(f"cat /proc/{agent('MainPID')}/status")


def the_coordinator_runs_unprivileged(box):
    (box.tree / "etc/governor/coordinator.toml").write_text('broker.url = "mqtt://127.0.0.1"\n')
    box.output("systemctl enable --now governor-coordinator")
    wait_until(lambda: "Connection refused" in box.journal("-u governor-coordinator"))
    assert box.output("stat -c %U /var/lib/governor-coordinator/fleet-number.json") == "governor-coordinator"
    assert box.output("id -nG governor-coordinator") == "governor-coordinator"


def failed_upgrade_rolls_back(box):
    box.output("sed -i 's/governor daemon$/governor daemon --no-such-flag/' /src/systemd/governor.service")
    result = box.run("/src/scripts/install.sh")
    assert (result.returncode, box.service("SubState")) == (1, "running")
    assert "previous one is back" in result.stderr


def uninstall(box, found):
    wait_until(lambda: board_settings(box.board) != found)
    box.output("/opt/governor/current/scripts/uninstall.sh")
    assert board_settings(box.board) == found
    assert (box.tree / "var/lib/governor/profiles/tx1/mine.json").exists()
    assert box.run("getent group governor").returncode != 0
    box.output("/src/scripts/uninstall.sh --purge")
    assert box.output("find /etc /opt /run/governor /usr /var/lib -iname '*governor*' 2>/dev/null || true") == ""
