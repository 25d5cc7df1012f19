"""A model in PyTorch: TorchScript, an exported program, or one of torchvision's architectures."""

import contextlib
import inspect
import itertools
import zipfile
from typing import Any, Callable, Iterator, List, Optional, Sequence

from . import ultralytics_metadata
from .job import Job, Loaded, UsageError, describe_shapes

_IMAGE_SHAPE = [1, 3, 224, 224]
# Tried in turn, since a file need not show its inputs' types: a frozen module has not even parameters.
_INPUT_TYPES = ("float32", "float16", "int64", "uint8")
_MOST_TRIES = 64


def load(job: Job) -> Loaded:
    records = [] if job.kind == "torchvision" else _records(job.source)
    exported = any(name.endswith(("/archive_format", "serialized_exported_program.json")) for name in records)
    pickled = any(name.endswith("/data.pkl") for name in records)
    if pickled and not exported and not any("/code/" in name for name in records):
        raise UsageError(
            f"{job.source} is a checkpoint, which only the code that saved it can run.",
            "Export it as TorchScript, .pt2 or ONNX, or calibrate a program that runs it with -- COMMAND.",
        )
    import torch

    torch.set_grad_enabled(False)
    device = "cuda" if not job.cpu and torch.cuda.is_available() else "cpu"
    if job.kind == "torchvision":
        return _architecture(job, device)
    with contextlib.suppress(Exception):
        import torchvision  # noqa: F401 - it registers the operators of detectors, such as nms

    return _exported(job, device) if exported else _scripted(job, device)


def _records(path: str) -> List[str]:
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        return archive.namelist()


def _exported_shape(path: str) -> Optional[List[int]]:
    for name in _records(path):
        if name.endswith("/extra/config.txt"):
            with zipfile.ZipFile(path) as archive:
                return ultralytics_metadata.image_shape(ultralytics_metadata.parse(archive.read(name)))
    return None


def _scripted(job: Job, device: str) -> Loaded:
    import torch

    try:
        model = torch.jit.load(job.source, map_location=device)
    except RuntimeError as error:
        if "torchvision::" in str(error):
            raise UsageError(
                f"{job.source} uses torchvision's operators, which this Python lacks.",
                "Install the torchvision that matches its PyTorch, or name another Python with --python.",
            ) from error
        raise
    sizes = list(job.shapes.values()) or [_exported_shape(job.source) or _IMAGE_SHAPE]
    return _prepare(model, "TorchScript", sizes, job, device)


def _architecture(job: Job, device: str) -> Loaded:
    import torchvision

    name, models = job.source, torchvision.models
    found = (getattr(family, name, None) for family in (models, models.detection, models.segmentation))
    build = next(filter(inspect.isfunction, found), None)
    if build is None or name.startswith(("get_", "list_")):
        raise UsageError(f"torchvision {torchvision.__version__} has no model called {name}.", "")
    # Weights are random in every release, but a backbone's would be downloaded.
    offline = {"weights_backbone": None, "pretrained_backbone": False}
    model = build(**{key: value for key, value in offline.items() if key in inspect.signature(build).parameters})
    label = f"torchvision {torchvision.__version__} {name}"
    return _prepare(model.to(device), label, list(job.shapes.values()) or [_IMAGE_SHAPE], job, device)


def _exported(job: Job, device: str) -> Loaded:
    import torch

    if not hasattr(torch, "export"):
        raise UsageError(f"PyTorch {torch.__version__} cannot load {job.source}.", "A .pt2 file needs PyTorch 2.1.")
    if job.precision or job.input_types:
        raise UsageError(f"{job.source} fixes its own types.", "Leave out --precision and --input-type.")
    program = torch.export.load(job.source)
    if not program.example_inputs:
        raise UsageError(f"{job.source} has no example inputs.", "Save it again with them.")
    examples = program.example_inputs
    # Unlike `to`, this also moves the devices that the graph names. It came with PyTorch 2.5.
    with contextlib.suppress(ImportError):
        from torch.export.passes import move_to_device_pass

        program = move_to_device_pass(program, device)
    model, given, inputs = program.module().to(device), iter(job.shapes.values()), []

    def place(example: Any) -> Any:
        if not isinstance(example, torch.Tensor):
            return example
        size = next(given, None)
        inputs.append(_random(size, _type_name(example.dtype), device) if size else example.to(device))
        return inputs[-1]

    arguments, keywords = torch.utils._pytree.tree_map(place, examples)
    if next(given, None):
        raise UsageError(f"{job.source} has fewer inputs than shapes were given: {len(inputs)}.", "Leave some out.")
    sizes, types = [list(each.shape) for each in inputs], [_type_name(each.dtype) for each in inputs]
    return _loaded(lambda: model(*arguments, **keywords), "torch.export", sizes, types, device)


def _prepare(model: Any, label: str, sizes: List[List[int]], job: Job, device: str) -> Loaded:
    """Finds inputs that the model accepts. If there are none, the error is that of the likeliest."""
    model.eval()
    if job.precision:
        model = model.half() if job.precision == "fp16" else model.float()
    own = next((_type_name(each.dtype) for each in model.parameters() if each.is_floating_point()), None)
    if job.precision and not own:
        raise UsageError(f"{job.source} is frozen, so its precision cannot be changed.", "Leave out --precision.")
    errors = []
    for types in _type_choices(own, len(sizes), job.input_types):
        inputs = _as_declared(model, [_random(size, name, device) for size, name in zip(sizes, types)])
        try:
            model(*inputs)
        except Exception as error:
            errors.append(error.with_traceback(None))  # a traceback would hold on to the GPU's memory
        else:
            return _loaded(lambda: model(*inputs), label, sizes, types, device)  # noqa: B023
    raise errors[0]


def _type_choices(own: Any, count: int, given: Sequence[str]) -> Iterator[Sequence[str]]:
    if given and len(given) != count:
        raise UsageError("Each input needs one --input-shape and one --input-type.", "Give them in the model's order.")
    names = [own, *(name for name in _INPUT_TYPES if not name.startswith("float"))] if own else _INPUT_TYPES
    return iter([given]) if given else itertools.islice(itertools.product(names, repeat=count), _MOST_TRIES)


def _as_declared(model: Any, inputs: List[Any]) -> List[Any]:
    """A scripted detector takes a list of images in place of a batch."""
    schema = getattr(getattr(model, "forward", None), "schema", None)
    declared = [str(argument.type) for argument in schema.arguments[1:]] if schema else []
    return [
        (list(each) if each.dim() == len(_IMAGE_SHAPE) else [each])
        if declared[index : index + 1] == ["List[Tensor]"]
        else each
        for index, each in enumerate(inputs)
    ]


def _random(size: List[int], type_name: str, device: str) -> Any:
    import torch

    # Whole numbers are usually indices or masks, for which 1 is valid.
    return (torch.rand if "float" in type_name else torch.ones)(size).to(device=device, dtype=getattr(torch, type_name))


def _type_name(dtype: Any) -> str:
    return str(dtype).rpartition(".")[2]


def _loaded(call: Callable[[], Any], label: str, sizes: List[List[int]], types: Sequence[str], device: str) -> Loaded:
    import torch

    def infer() -> None:
        call()
        if device == "cuda":
            # The call only queues the kernels.
            torch.cuda.synchronize()

    runtime = f"{label}, PyTorch {torch.__version__} on {device}, {describe_shapes(sizes)}"
    if set(types) != {"float32"}:
        runtime += " as " + " and ".join(types)
    return Loaded(infer, lambda: (runtime, device == "cuda"))
