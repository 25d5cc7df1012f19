"""A real server that speaks only JSON. Opt-in, as it is a large install."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from governor.offload import Router
from governor.sim.edge_process import free_port
from tests.offload.stand_ins import ROOMY_MS, Assigned, doubled, run_until

PYTHON = os.environ.get("GOVERNOR_TEST_MLSERVER_PYTHON")
RUNTIME = """
from mlserver import MLModel
from mlserver.codecs import NumpyCodec
from mlserver.types import InferenceResponse

class Doubler(MLModel):
    async def predict(self, request):
        doubled = NumpyCodec.decode_input(request.inputs[0]) * 2
        return InferenceResponse(model_name=self.name, outputs=[NumpyCodec.encode_output("y", doubled)])
"""


@pytest.mark.skipif(not PYTHON, reason="set GOVERNOR_TEST_MLSERVER_PYTHON to a Python that has mlserver")
def test_json_outputs_equal_local_ones(spawn, tmp_path):
    port, rng = free_port(), np.random.default_rng(0)
    settings = {"host": "127.0.0.1", "http_port": port, "grpc_port": free_port(), "metrics_endpoint": None}
    (tmp_path / "settings.json").write_text(json.dumps({**settings, "parallel_workers": 0, "debug": False}))
    (tmp_path / "model-settings.json").write_text(json.dumps({"name": "net", "implementation": "doubler.Doubler"}))
    (tmp_path / "doubler.py").write_text(RUNTIME)
    spawn(Path(PYTHON).with_name("mlserver"), "start", ".", cwd=tmp_path)
    for kind in (np.float32, np.float64, np.int64, np.uint8):
        with Router("net", ROOMY_MS, doubled, f"127.0.0.1:{port}", governor=Assigned()) as router:
            for _ in range(5):
                run_until(router, "edge", lambda _, kind=kind: {"x": (100 * rng.random((50, 100))).astype(kind)})
