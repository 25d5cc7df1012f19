"""Model files as people have them. No GPU is at hand, so ONNX Runtime's GPU providers are a stand-in."""

import subprocess
import sys
import types
import zipfile

import pytest

from governor.base.errors import InputError
from governor.calibrate.workloads.loaders import onnx_file
from governor.calibrate.workloads.loaders.job import Job, UsageError
from tests.calibrate.onnx_model import build_onnx_model

TENSORRT, CUDA, CPU = (f"{name}ExecutionProvider" for name in ("Tensorrt", "CUDA", "CPU"))

TORCH_FILES = """
import json, sys, torch, torchvision
from torch import nn
def save(model, name, **options): torch.jit.save(model, f"{sys.argv[1]}/{name}", **options)
class Detector(nn.Module):
    def forward(self, images: list[torch.Tensor]):
        boxes = images[0][0, :, :4]
        return torchvision.ops.nms(boxes, boxes[:, 0], 0.5)
conv = nn.Sequential(nn.Conv2d(3, 4, 3)).eval()
save(torch.jit.script(Detector()), "detector.pt")
save(torch.jit.script(nn.Sequential(nn.Embedding(9, 4), nn.Linear(4, 2))), "tokens.pt")
save(torch.jit.script(conv), "yolo.pt", _extra_files={"config.txt": json.dumps({"imgsz": [48, 64], "batch": 2})})
batch = {0: torch.export.Dim("batch")}
torch.export.save(torch.export.export(conv, (torch.rand(2, 3, 9, 9),), dynamic_shapes=(batch,)), f"{sys.argv[1]}/a.pt2")
save(torch.jit.freeze(torch.jit.script(conv.half())), "frozen.pt")
"""


@pytest.fixture
def gpu_onnx(monkeypatch):
    """Runs the loader and one inference. The first `failing` providers are dropped during it."""

    def run(failing=0, available=(TENSORRT, CUDA, CPU), **options):
        asked = []

        def session(_path, providers):
            asked.extend(providers)
            names = [each if isinstance(each, str) else each[0] for each in providers]
            return types.SimpleNamespace(
                get_inputs=lambda: [types.SimpleNamespace(name="x", shape=[1, 2], type="tensor(float16)")],
                get_modelmeta=lambda: types.SimpleNamespace(custom_metadata_map={}),
                get_providers=lambda: names,
                run=lambda *_: names.__delitem__(slice(failing)),
                disable_fallback=lambda: None,
            )

        module = types.SimpleNamespace(
            __version__="1.11", InferenceSession=session, get_available_providers=lambda: available
        )
        monkeypatch.setitem(sys.modules, "onnxruntime", module)
        infer, settle = onnx_file.load(Job("onnx", "net.onnx", {}, False, **options))
        infer()
        return settle()[0], asked

    return run


def test_precision_and_cache_reach_tensorrt_and_are_recorded(gpu_onnx, tmp_path):
    runtime, asked = gpu_onnx(precision="fp16", engine_cache=str(tmp_path / "engines"))
    assert runtime == f"ONNX Runtime 1.11, {TENSORRT}, FP16, engine cache, input 1x2"
    assert asked[0][1] == {
        "trt_fp16_enable": True,
        "trt_int8_enable": False,
        "trt_engine_cache_enable": True,
        "trt_engine_cache_path": str(tmp_path / "engines"),
    }
    assert (tmp_path / "engines").is_dir()


def test_the_default_precision_is_recorded_too(gpu_onnx, monkeypatch):
    assert ", FP32," in gpu_onnx()[0]
    monkeypatch.setenv("ORT_TENSORRT_FP16_ENABLE", "1")
    assert ", FP16," in gpu_onnx()[0]


def test_a_fall_back_during_warm_up_is_recorded_or_else_refused(gpu_onnx):
    assert gpu_onnx(failing=1)[0] == f"ONNX Runtime 1.11, {CUDA}, input 1x2"
    assert gpu_onnx(provider="cuda")[1] == [CUDA, CPU]
    with pytest.raises(UsageError, match=f"fell back from {TENSORRT} to {CUDA}"):
        gpu_onnx(failing=1, precision="fp16")
    with pytest.raises(UsageError, match=f"has no {CUDA}, only {CPU}"):
        gpu_onnx(available=[CPU], provider="cuda")


def test_a_free_onnx_size_comes_from_ultralytics_metadata(tmp_path):
    path = str(build_onnx_model(tmp_path / "net.onnx", ("batch", 3, "height", "width")))
    onnx = pytest.importorskip("onnx")
    model = onnx.load(path)
    del model.graph.input[1], model.graph.node[1], model.graph.output[1]
    onnx.helper.set_model_props(model, {"imgsz": "[48, 64]", "batch": "4"})
    onnx.save(model, path)
    assert onnx_file.load(Job("onnx", path, {}, True)).settle()[0].endswith("input 1x3x48x64")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--provider", "cuda"], "only to ONNX Runtime"),
        (["--onnx", __file__, "--provider", "cuda", "--precision", "fp16"], "file's own precision"),
        (["--engine", __file__, "--precision", "fp16"], "its own precision"),
        (["--torchscript", __file__, "--precision", "int8"], "quantized"),
        (["--onnx", __file__, "--input-type", "int64"], "only to PyTorch"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(governor, options, message):
    result = governor("calibrate", "--model", "net", *options)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_a_checkpoint_is_told_from_torchscript(load, tmp_path):
    with zipfile.ZipFile(tmp_path / "yolo.pt", "w") as archive:
        archive.writestr("yolo/data.pkl", "")
    with pytest.raises(InputError, match="is a checkpoint"):
        load("torchscript", tmp_path / "yolo.pt")


@pytest.mark.timeout(1200)
def test_real_torch_files(load, torch_python, tmp_path):
    (tmp_path / "make.py").write_text(TORCH_FILES)
    subprocess.run([torch_python, tmp_path / "make.py", tmp_path], check=True)
    for name, shapes, described in [
        ("detector.pt", {}, "input 1x3x224x224,"),
        ("tokens.pt", {"0": [1, 16]}, "input 1x16 as int64,"),
        ("yolo.pt", {}, "input 2x3x48x64,"),
        ("frozen.pt", {"0": [1, 3, 8, 8]}, "as float16,"),
        ("a.pt2", {"0": [5, 3, 9, 9]}, "input 5x3x9x9,"),
    ]:
        workload = load("torchscript", tmp_path / name, shapes, python=torch_python)
        assert described in workload.runtime
        assert len(workload.run(2)) == 2


def test_real_torchvision_builds_a_detector_without_a_download(load, torch_python):
    assert "ssdlite320" in load("torchvision", "ssdlite320_mobilenet_v3_large", python=torch_python).runtime
