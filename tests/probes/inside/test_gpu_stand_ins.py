"""TensorRT, torch.cuda and ONNX Runtime's CUDA provider against stand-ins. No GPU or NVIDIA library is involved."""

import json
import shutil
import statistics
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.probes.inside.watching import interpreter, watch

pytestmark = pytest.mark.slow

STAND_INS = Path(__file__).with_name("stand_ins")
ENGINE = """
import tensorrt
with open("detector.engine", "rb") as file:
    engine = tensorrt.Runtime().deserialize_cuda_engine(file.read())
context = engine.create_execution_context()
"""
REPORT = """
while any(watcher.waiting for watcher in getattr(sys.modules.get("_governor_probes.cuda"), "_watchers", {}).values()):
    time.sleep(0.01)
print(json.dumps([gpu.done_s, gpu.driver.count_faults(), gpu.driver.count_events()]))
"""


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("the stand-in for the CUDA driver needs g++")
    folder = tmp_path_factory.mktemp("driver")
    subprocess.run(["g++", "-shared", "-fPIC", "-o", folder / "libcuda.so.1", STAND_INS / "libcuda.cpp"], check=True)
    return folder


@pytest.fixture
def run(tmp_path, driver):
    """Also gives the time at which each launch was over."""

    def run(program, python=sys.executable, start=""):
        (tmp_path / "detector.engine").write_bytes(b"8" + b" " * 5000)
        text = f"import gpu\n{start}{textwrap.dedent(program)}{REPORT}"
        seen = watch(tmp_path, text, python, PYTHONPATH=str(STAND_INS), LD_LIBRARY_PATH=str(driver))
        assert (seen.status, seen.stderr) == (0, "")
        done_s, faults, events = json.loads(seen.stdout)
        assert faults == 0
        assert events <= 2  # the last of each stream
        return seen, [at_s for at_s in done_s if at_s]

    return run


def assert_end_with_the_gpu(seen, done_s):
    assert (len(seen.ended), seen.remarks, seen.source.compute) == (len(done_s), [], "gpu")
    late_ms = [1000 * (each.end_s - at_s) for each, at_s in zip(seen.ended, done_s)]
    assert min(late_ms) > -0.01
    return late_ms


@pytest.mark.parametrize("version", ["this", "3.6"])
def test_tensorrts_calls_end_when_the_gpu_does(run, version):
    seen, done_s = run(
        """
        other = engine.create_execution_context()
        for _ in range(8):
            for call in (
                lambda: context.execute_v2([1]),
                lambda: context.execute_async(1, [1], 1),
                lambda: other.execute_async_v2(bindings=[1], stream_handle=1),
                lambda: context.execute_async_v3(1),
            ):
                assert call() is True
                gpu.driver.synchronize(1)
        """,
        sys.executable if version == "this" else interpreter("PYTHON36"),
        ENGINE,
    )
    assert min(assert_end_with_the_gpu(seen, done_s)) < 2
    assert (seen.source.probe, seen.source.models) == ("tensorrt", ("detector",))


def test_a_program_that_holds_the_gil_does_not_lengthen_its_frames(run):
    seen, done_s = run(
        """
        sys.setswitchinterval(0.05)
        for index in range(13):
            context.execute_async_v3(1)
            if index < 5:
                time.sleep(0.02)
            while time.monotonic() < gpu.done_s[-1] + 0.03:
                pass
            time.sleep(0.005)
        """,
        start=ENGINE,
    )
    assert statistics.median(assert_end_with_the_gpu(seen, done_s)[5:]) < 15  # it wakes 30 ms late


def test_a_capture_is_left_alone_and_explained(run):
    seen, done_s = run(
        """
        gpu.driver.capture(2)
        context.execute_async_v3(2)
        context.execute_async_v3(1)
        gpu.driver.synchronize(1)
        """,
        start=ENGINE,
    )
    assert_end_with_the_gpu(seen, done_s)
    assert "recorded into a CUDA graph" in seen.tried


def test_a_refused_call_is_abandoned_and_a_failing_driver_switches_the_probe_off(run):
    seen, _ = run(
        """
        assert context.execute_v2([]) is False
        gpu.driver.fail_with(2)
        assert all(context.execute_async_v3(1) for _ in range(3))
        """,
        start=ENGINE,
    )
    assert [each.abandoned for each in seen.ended] == [True, True]
    assert seen.remarks == ["The TensorRT probe has switched itself off: cuEventCreate gave CUDA error 2."]


@pytest.mark.parametrize("call", ["net(x)", "net.forward(x)"])
def test_torchs_calls_end_when_the_gpu_does(run, call):
    seen, done_s = run(
        f"""
        import torch
        class Net(torch.nn.Module):
            pass
        net, x = Net(first=torch.nn.Module(3), second=torch.nn.Module(4)), torch.Tensor()
        for _ in range(20):
            {call}
            torch.nn.Module()(x)
            torch.cuda.synchronize()
        """
    )
    assert min(assert_end_with_the_gpu(seen, done_s[1::2])) < 2
    assert min(each.latency_ms for each in seen.ended) >= 7
    assert (seen.source.probe, seen.source.models) == ("pytorch", ("Net",))


def test_torchs_graphs_count_when_replayed_and_not_when_captured(run):
    seen, done_s = run(
        """
        import torch
        gpu.launch(1, 0)
        graph = torch.cuda.CUDAGraph()
        gpu.driver.capture(0)
        torch.nn.Module(3)(torch.Tensor())
        gpu.driver.capture(-1)
        for _ in range(5):
            graph.replay()
        """
    )
    assert_end_with_the_gpu(seen, done_s[1:])


@pytest.mark.parametrize("stream", [0, 3])
def test_an_onnx_run_that_does_not_wait_is_timed_on_its_stream_or_not_at_all(run, stream):
    seen, done_s = run(
        f"""
        import onnxruntime
        session, options = onnxruntime.InferenceSession("net.onnx", {stream}), onnxruntime.RunOptions()
        session.run_with_iobinding(None, options)
        options.add_run_config_entry("disable_synchronize_execution_providers", "1")
        session.run_with_iobinding(None, options)
        """
    )
    if stream:
        assert_end_with_the_gpu(seen, done_s)
    else:
        assert len(seen.ended) == 1
        assert "do not wait for the GPU" in seen.remarks[0]
