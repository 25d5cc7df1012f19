"""The examples in docs/examples, against a real daemon."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from governor.base.connection import call
from tests.processes import wait_until

CHECKOUT = Path(__file__).resolve().parents[1]
EXAMPLES = CHECKOUT / "docs/examples"


@pytest.fixture(autouse=True)
def daemon(no_rests, start_daemon):
    return start_daemon("--sim", "tx1")


def output_while_reporting(spawn, socket_path, *argv, **options):
    program = spawn(*argv, stdout=subprocess.PIPE, **options)
    wait_until(lambda: any(hold["reports"] for hold in call(socket_path, "status")["holds"]))
    output = program.communicate()[0].decode()
    assert program.returncode == 0
    return output


@pytest.mark.parametrize("python", [sys.executable, os.environ.get("PYTHON36")], ids=["this", "3.6"])
def test_python_with_only_the_client_file(spawn, socket_path, tmp_path, python):
    """This is all that a container needs: the socket, and one file."""
    if not python:
        pytest.skip("set PYTHON36 to a Python 3.6")
    (tmp_path / "governor").mkdir()
    shutil.copy(CHECKOUT / "governor/client.py", tmp_path / "governor")
    script = shutil.copy(EXAMPLES / "hold.py", tmp_path)
    assert "'emc_mhz': 1065.6" in output_while_reporting(spawn, socket_path, python, "-S", script)


@pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")
def test_cpp(spawn, socket_path, tmp_path):
    flags = "-std=c++11", "-Wall", "-Werror", f"-I{CHECKOUT / 'include'}"
    subprocess.run(["g++", *flags, EXAMPLES / "hold.cpp", "-o", tmp_path / "hold"], check=True)
    assert output_while_reporting(spawn, socket_path, tmp_path / "hold") == "held\n"


@pytest.mark.skipif(not shutil.which("socat"), reason="socat is not installed")
def test_shell():
    lines = subprocess.check_output(["sh", EXAMPLES / "hold.sh"]).splitlines()
    plan, status, released = (json.loads(line)["result"] for line in lines)
    assert plan["clocks"] == status["clocks"]
    assert released == {"released": ["resnet152"], "remaining": 0}
