"""The whole job with nothing stubbed but the board: ONNX Runtime, the daemon and an application on the mounted TX1."""

import json
import subprocess
import sys

import pytest

from governor.base.connection import call
from governor.sim.mount import remote
from tests.calibrate.onnx_model import build_onnx_model
from tests.processes import GOVERNOR, wait_until

FRAMES = 20
APPLICATION = f"""
import json, sys, time
import numpy, onnxruntime
from governor.client import Governor

session = onnxruntime.InferenceSession(sys.argv[1], providers=["CPUExecutionProvider"])
inputs = dict(image=numpy.ones((1, 3, 256, 256), "float32"), ids=numpy.zeros(2, "int64"))
with Governor(strict=True, timeout_s=60).hold("net", deadline_ms=5000) as hold:
    print(json.dumps(hold.plan), flush=True)
    for _ in range({FRAMES}):
        with hold.inference():
            session.run(None, inputs)
        time.sleep(0.02)
    sys.stdin.read()
"""


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_an_onnx_model_is_calibrated_then_held_and_the_board_is_restored(
    root, start_daemon, spawn, socket_path, tmp_path
):
    model = build_onnx_model(tmp_path / "net.onnx", (1, 3, 256, 256))
    found = remote.settings(root)
    daemon = start_daemon()

    # The other tests are a load on this machine, which a calibration would otherwise wait out.
    arguments = "--model", "net", "--onnx", model, "--compute", "cpu", "--keep-disturbed", "--json"
    calibration = spawn(*GOVERNOR, "calibrate", *arguments, stdout=subprocess.PIPE)
    assert json.loads(calibration.communicate()[0])["runtime"].startswith("ONNX Runtime")
    assert remote.settings(root) == found

    writes = (root / "sim/writes").read_text()
    application = spawn(sys.executable, "-c", APPLICATION, model, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    plan = json.loads(application.stdout.readline())
    assert (plan["origin"], plan["feasible"]) == ("measured", True)
    wait_until(lambda: [hold["reports"] for hold in call(socket_path, "status")["holds"]] == [FRAMES])
    assert call(socket_path, "status")["holds"][0]["misses"] == 0
    assert (root / "sim/writes").read_text() != writes, "the hold set no clock"

    application.communicate()
    assert (application.returncode, remote.settings(root)) == (0, found)
    daemon.terminate()
    assert (daemon.wait(), remote.settings(root)) == (0, found)
