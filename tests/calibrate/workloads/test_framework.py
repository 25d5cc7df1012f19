import os
import subprocess
import sys
import time

import pytest

from governor.base.errors import GovernorError, InputError
from governor.calibrate.workloads import runner
from governor.calibrate.workloads.base import span_s, start_s
from tests.calibrate.onnx_model import build_onnx_model

# Like a GPU, it returns from a call at once and does the work while it is waited for. The first call is slow.
QUEUEING_TORCH = """
import time, types
__version__, float32, queued_s = "1.10.0", None, []
class Thing:
    calls = 0
    def __call__(self, image):
        self.calls += 1
        queued_s.append(0.5 if self.calls == 1 else 0.02)
        print("a warning with no line end", end="")
    def to(self, *args, **options): return self
    def eval(self): pass
    def parameters(self): return []
def rand(shape): return Thing()
def set_grad_enabled(enabled): pass
jit = types.SimpleNamespace(load=lambda path, map_location: Thing())
cuda = types.SimpleNamespace(is_available=lambda: True, synchronize=lambda: time.sleep(queued_s.pop()))
"""


@pytest.fixture
def queueing_torch(tmp_path, monkeypatch):
    (tmp_path / "torch.py").write_text(QUEUEING_TORCH)
    (tmp_path / "net.pt").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


@pytest.fixture
def python36():
    return os.environ.get("PYTHON36") or pytest.skip("set PYTHON36 to a Python 3.6")


def test_real_onnx_runtime_runs_by_count_by_time_and_by_period(load, tmp_path):
    workload = load("onnx", build_onnx_model(tmp_path / "net.onnx"), cpu=True)
    assert "CPUExecutionProvider, input 1x3x32x32 and 2" in workload.runtime
    assert workload.compute == "cpu"
    began_s = time.monotonic()
    inferences = workload.run(2500)
    assert len(inferences) == 2500
    assert began_s <= start_s(inferences[0]) < inferences[-1].end_s <= time.monotonic()
    assert span_s(workload.stretches(1, 0.2)[0]) > 0.1
    began_s = time.monotonic()
    assert start_s(workload.run(3, period_ms=100)[-1]) >= began_s + 0.2


def test_a_free_size_must_be_given_by_name_or_position(load, tmp_path):
    path = build_onnx_model(tmp_path / "net.onnx", ("batch", 3, "height", "width"))
    with pytest.raises(InputError, match=r"batchx3xheightxwidth.*--input-shape image:"):
        load("onnx", path)
    with pytest.raises(InputError, match=r"no input picture.*image, ids"):
        load("onnx", path, {"picture": [1, 3, 8, 8]})
    with pytest.raises(InputError, match=r"(?s)Cannot run.*--input-shape"):
        load("onnx", path, {"image": [1, 4, 8, 8]})
    assert "2x3x8x8" in load("onnx", path, {"0": [2, 3, 8, 8]}).runtime


def test_a_file_that_is_not_a_model_gets_one_line(load, tmp_path):
    pytest.importorskip("onnxruntime")
    (tmp_path / "net.onnx").write_text("not a model")
    with pytest.raises(InputError, match="Cannot run") as caught:
        load("onnx", tmp_path / "net.onnx")
    assert "\n" not in str(caught.value)


def test_a_missing_framework_says_what_to_install(load, tmp_path, monkeypatch):
    (tmp_path / "torchvision.py").write_text("raise ImportError('No module named torchvision')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"Install torch and torchvision.*--python"):
        load("torchvision", "resnet152")


def test_a_program_that_is_not_python_is_named(load):
    with pytest.raises(GovernorError, match=r"Check that false is Python 3\.6"):
        load("onnx", "net.onnx", python="false")


@pytest.mark.usefixtures("queueing_torch")
def test_gpu_work_is_waited_for_and_warm_up_is_not_timed(load):
    workload = load("torchscript", "net.pt")
    assert workload.compute == "gpu"
    latencies_ms = [inference.latency_ms for inference in workload.run(3)]
    assert min(latencies_ms) >= 20
    assert latencies_ms[0] < 500
    assert load("torchscript", "net.pt", cpu=True).compute == "cpu"


@pytest.mark.usefixtures("queueing_torch")
def test_the_runner_works_on_python_3_6_without_governor(load, python36):
    assert load("torchscript", "net.pt", python=python36).run(2)[-1].latency_ms >= 20


@pytest.mark.usefixtures("queueing_torch")
def test_the_runner_ends_with_its_input():
    job = '{"kind": "torchscript", "source": "net.pt", "shapes": {}, "cpu": true}'
    result = subprocess.run(
        [sys.executable, runner.__file__, job], input="", capture_output=True, text=True, timeout=60
    )
    assert result.returncode == 0
    assert '"runtime"' in result.stdout


@pytest.mark.parametrize("model", ["resnet152", "vgg19"])
def test_real_torchvision(load, torch_python, model):
    workload = load("torchvision", model, python=torch_python)
    assert f"{model}, PyTorch" in workload.runtime
    # Each is over 20 GFLOP, which no Jetson or CPU does in a millisecond.
    assert min(inference.latency_ms for inference in workload.run(3)) > 1


@pytest.mark.parametrize("name", ["yolo", "resnet", "list_models"])
def test_real_torchvision_refuses_a_name_that_is_no_architecture(load, torch_python, name):
    with pytest.raises(InputError, match=f"no model called {name}"):
        load("torchvision", name, python=torch_python)


def test_real_torchscript(load, torch_python, tmp_path):
    path = tmp_path / "net.pt"
    code = f"import torch; torch.jit.script(torch.nn.Sequential(torch.nn.Conv2d(1, 4, 3))).save({str(path)!r})"
    subprocess.run([torch_python, "-c", code], check=True)
    with pytest.raises(InputError, match=r"channels.*--input-shape"):
        load("torchscript", path, python=torch_python)
    assert len(load("torchscript", path, {"0": [1, 1, 28, 28]}, python=torch_python).run(3)) == 3
