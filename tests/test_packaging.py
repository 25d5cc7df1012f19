"""Installing outside the checkout. These download the dependencies, as a user's installation does."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def wheel(directory):
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", directory, CHECKOUT], check=True)
    return next(directory.glob("jetson_governor-*.whl"))


def git_url(_directory):
    if not (shutil.which("git") and (CHECKOUT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    return f"git+{CHECKOUT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_runs_the_demo(source, tmp_path, state_dir):
    programs = tmp_path / "venv/bin"
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    subprocess.run([programs / "pip", "install", "-q", "--no-compile", source(tmp_path)], check=True)

    def run(*args):
        return subprocess.check_output([programs / "governor", *args], cwd=tmp_path, text=True)

    demo = run("demo")
    for expected in (
        "SIMULATED",
        "resnet152 on a SIMULATED tx1",
        "κ_mem",
        "vs stock",
        "far less",
        "needs 2",
        "The board is restored",
    ):
        assert expected in demo
    assert not state_dir.exists(), "the demo keeps to its own folder"
    assert "published" in run("plan", "--model", "vgg19", "--deadline", "200ms")
    shutil.rmtree(programs.parent)
