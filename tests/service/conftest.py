"""A Debian container booted with real systemd, and a fake TX1 mounted into it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.processes import wait_until

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = "systemd,systemd-sysv,dbus,python3,python3-venv"


def _host_release():
    """The container is the host's own release, so that wheels built here work in it."""
    listing = subprocess.check_output(["apt-get", "indextargets", "--format", "$(CODENAME) $(REPO_URI)"], text=True)
    codename = subprocess.check_output(["sh", "-c", ". /etc/os-release; echo $VERSION_CODENAME"], text=True).strip()
    mirrors = [line.split()[1] for line in listing.splitlines() if line.split()[0] == codename]
    return codename, mirrors[:1]


@pytest.fixture(scope="session")
def tree(tmp_path_factory):
    if os.geteuid() != 0:
        pytest.skip("booting a container needs root")
    if not all(shutil.which(program) for program in ("debootstrap", "systemd-nspawn", "nsenter")):
        pytest.skip("booting a container needs the debootstrap and systemd-container packages")
    root = tmp_path_factory.mktemp("container") / "root"
    codename, mirror = _host_release()
    if os.environ.get("GOVERNOR_TEST_TREE"):  # an earlier debootstrap, to save its minute
        subprocess.run(["cp", "-a", os.environ["GOVERNOR_TEST_TREE"], root], check=True)
    else:
        subprocess.run(
            ["debootstrap", "--variant=minbase", f"--include={PACKAGES}", codename, root, *mirror], check=True
        )
    version = subprocess.check_output(
        ["chroot", root, "/usr/bin/python3", "-c", "import sys; print(sys.version_info[:2])"]
    )
    if version.decode().strip() != str(sys.version_info[:2]):
        pytest.skip(f"the container has Python {version.decode().strip()}; run the tests with that version")
    # The container has no network, so the installer's pip takes everything from here.
    wanted = f"{CHECKOUT}[systemd,offload]", "hatchling"
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "-w", root / "wheels", *wanted], check=True)
    jtop = "download", "-q", "--only-binary", ":all:", "-d", root / "wheels", "jetson-stats"
    subprocess.run([sys.executable, "-m", "pip", *jtop], check=True)
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    shutil.copytree(CHECKOUT, root / "src", ignore=shutil.ignore_patterns(".*", "__pycache__"))
    yield root
    shutil.rmtree(root)


class Container:
    def __init__(self, init_pid, tree, board):
        self.init_pid, self.tree, self.board = init_pid, tree, board

    def argv(self, script, user="root"):
        enter = (
            "nsenter",
            "--all",
            "--target",
            str(self.init_pid),
            "env",
            "-i",
            "PATH=/usr/local/bin:/usr/sbin:/usr/bin",
        )
        return [*enter, "runuser", "-u", user, "--", "bash", "-ec", script]

    def run(self, script, user="root"):
        return subprocess.run(self.argv(script, user), capture_output=True, text=True)

    def output(self, script, user="root"):
        result = self.run(script, user)
        assert result.returncode == 0, result.stdout + result.stderr + self.run("journalctl -n 40").stdout
        return result.stdout.strip()

    def service(self, name):
        return self.output(f"systemctl show governor.service --value -p {name}")

    def journal(self, *matches):
        return self.output(f"journalctl --sync; journalctl --output cat {' '.join(matches)}")

    def override(self, name, text):
        path = self.tree / f"etc/systemd/system/governor.service.d/{name}.conf"
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"[Service]\n{text}\n")
        self.output("systemctl daemon-reload")


@pytest.fixture
def container(tree, mounted_fake, spawn):
    board = mounted_fake("tx1")
    isolation = "--register=no", "--keep-unit", "--private-network", "--link-journal=no", "--console=pipe"
    argv = "systemd-nspawn", "-q", *isolation, "--bind", f"{board}:/board", "-D", tree, "-b"
    nspawn = psutil.Process(spawn(*argv, stdin=subprocess.DEVNULL).pid)
    init = wait_until(lambda: next((child for child in nspawn.children() if child.name() == "systemd"), None))
    booted = Container(init.pid, tree, board)
    wait_until(lambda: booted.run("systemctl is-system-running").stdout.strip() in ("running", "degraded"))
    return booted
