"""Runs a model in the user's own Python. A script: it needs only Python 3.6 and the framework, not governor.

    python runner.py '{"kind": "onnx", "source": "net.onnx", "shapes": {}, "cpu": false}'

Each line of input, {"count": 10, "duration_s": 1.0, "period_ms": null}, asks for one run. Replies are JSON after
MARK, as frameworks print to the same streams. The end of the input ends the script.
"""

import json
import sys
import time
from typing import Any, Callable, Dict, List, Tuple

MARK = "@governor "

# Frameworks tune kernels and grow their memory pools during the first few calls.
_WARM_UP_CALLS = 3
_REPLY_INTERVAL_S = 1.0
_REPLY_BATCH = 1000
_IMAGE_SHAPE = [1, 3, 224, 224]
_GPU_PROVIDERS = ("TensorrtExecutionProvider", "CUDAExecutionProvider")
_CPU_PROVIDER = "CPUExecutionProvider"
_NUMPY_TYPES = {"float": "float32", "double": "float64"}

Shapes = Dict[str, List[int]]  # an input that was given no name has its position as its key
Loaded = Tuple[Callable[[], Any], str, bool]  # one finished inference, the runtime's name, whether on the GPU


class UsageError(Exception):
    """The problem and its remedy."""


def load_onnx(path: str, shapes: Shapes, cpu: bool) -> Loaded:
    import numpy
    import onnxruntime

    available = onnxruntime.get_available_providers()
    providers = [name for name in _GPU_PROVIDERS if name in available and not cpu]
    session = onnxruntime.InferenceSession(path, providers=[*providers, _CPU_PROVIDER])
    inputs = session.get_inputs()
    names = [item.name for item in inputs]
    shapes = {
        names[int(key)] if key.isdigit() and int(key) < len(names) and key not in names else key: shape
        for key, shape in shapes.items()
    }
    for name in set(shapes) - set(names):
        raise UsageError(f"{path} has no input {name}.", "Its inputs are: {}.".format(", ".join(names)))
    random = numpy.random.RandomState(0)
    feed = {}
    for item in inputs:
        shape = shapes.get(item.name) or _declared_shape(item.name, item.shape)
        element = item.type[len("tensor(") : -1]
        dtype = numpy.dtype(_NUMPY_TYPES.get(element, element))
        # Whole numbers are usually indices or masks, for which 1 is valid.
        feed[item.name] = (random.random_sample(shape) if dtype.kind == "f" else numpy.ones(shape)).astype(dtype)
    # A provider that fails to start is dropped, so ask which one is in use.
    provider = session.get_providers()[0]
    runtime = f"ONNX Runtime {onnxruntime.__version__}, {provider}, {_describe([x.shape for x in feed.values()])}"
    # run() copies the outputs to the host, which waits for the GPU.
    return lambda: session.run(None, feed), runtime, provider != _CPU_PROVIDER


def _declared_shape(name: str, declared: List[Any]) -> List[int]:
    """A free first dimension is a batch of one. Any other decides the latency, so it is not guessed."""
    if not all(isinstance(size, int) for size in declared[1:]):
        shown = "x".join(str(size or "?") for size in declared)
        raise UsageError(
            f"The input {name} has the free shape {shown}.", f"Give its sizes with --input-shape {name}:1x..."
        )
    return [size if isinstance(size, int) else 1 for size in declared]


def load_torchscript(path: str, shapes: Shapes, cpu: bool) -> Loaded:
    import torch

    device = _torch_device(cpu)
    return _prepare_torch(torch.jit.load(path, map_location=device), "TorchScript", shapes, device)


def load_torchvision(name: str, shapes: Shapes, cpu: bool) -> Loaded:
    import inspect

    import torchvision

    build = getattr(torchvision.models, name, None)
    if not inspect.isfunction(build) or name.startswith(("get_", "list_")):
        raise UsageError(f"torchvision {torchvision.__version__} has no model called {name}.", "")
    # With no arguments every release builds random weights and downloads nothing.
    device = _torch_device(cpu)
    return _prepare_torch(build().to(device), f"torchvision {torchvision.__version__} {name}", shapes, device)


def _torch_device(cpu: bool) -> str:
    import torch

    return "cuda" if not cpu and torch.cuda.is_available() else "cpu"


def _prepare_torch(model: Any, label: str, shapes: Shapes, device: str) -> Loaded:
    import torch

    torch.set_grad_enabled(False)
    model.eval()
    dtype = next((weight.dtype for weight in model.parameters() if weight.is_floating_point()), torch.float32)
    sizes = list(shapes.values()) or [_IMAGE_SHAPE]
    inputs = [torch.rand(size).to(device=device, dtype=dtype) for size in sizes]

    def infer() -> None:
        model(*inputs)
        if device == "cuda":
            # The call only queues the kernels.
            torch.cuda.synchronize()

    return infer, f"{label}, PyTorch {torch.__version__} on {device}, {_describe(sizes)}", device == "cuda"


def _describe(shapes: List[Any]) -> str:
    return "input " + " and ".join("x".join(map(str, shape)) or "scalar" for shape in shapes)


def run(infer: Callable[[], Any], count: int, duration_s: float, period_ms: float) -> None:
    timings = []  # type: List[Tuple[float, float]]
    first_s = replied_s = end_s = time.monotonic()
    done = 0
    while done < count or end_s - first_s < duration_s:
        if period_ms:
            time.sleep(max(first_s + done * period_ms / 1000 - time.monotonic(), 0))
        start_s = time.monotonic()
        infer()
        end_s = time.monotonic()
        done += 1
        timings.append((end_s, 1000 * (end_s - start_s)))
        if end_s - replied_s > _REPLY_INTERVAL_S or len(timings) >= _REPLY_BATCH:
            reply(inferences=timings, done=False)
            timings, replied_s = [], end_s
    reply(inferences=timings, done=True)


def reply(**fields: Any) -> None:
    sys.stdout.write("\n" + MARK + json.dumps(fields) + "\n")
    sys.stdout.flush()


def main() -> None:
    # This folder comes first on the path, and its modules could hide a framework's own.
    del sys.path[0]
    job = json.loads(sys.argv[1])
    load = {"onnx": load_onnx, "torchscript": load_torchscript, "torchvision": load_torchvision}[job["kind"]]
    try:
        infer, runtime, on_gpu = load(job["source"], job["shapes"], job["cpu"])
        for _ in range(_WARM_UP_CALLS):
            infer()
    except ImportError as error:
        reply(missing=str(error))
    except UsageError as error:
        reply(problem=error.args[0], remedy=error.args[1])
    except Exception as error:
        reply(failed=str(error) or type(error).__name__)
    else:
        reply(runtime=runtime, on_gpu=on_gpu)
        for line in sys.stdin:
            run(infer, **json.loads(line))


if __name__ == "__main__":
    main()
