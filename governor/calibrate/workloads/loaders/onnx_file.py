"""A model in ONNX Runtime."""

import os
from typing import Any, Dict, List, Optional, Tuple

from .job import Job, Loaded, UsageError, describe_shapes
from .ultralytics_metadata import image_shape

_TENSORRT, _CUDA, _CPU = "TensorrtExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider"
# The later ones run what the first cannot.
_PROVIDERS = {"tensorrt": [_TENSORRT, _CUDA, _CPU], "cuda": [_CUDA, _CPU], "cpu": [_CPU]}
_NUMPY_TYPES = {"float": "float32", "double": "float64"}


def load(job: Job) -> Loaded:
    import onnxruntime

    chosen = job.provider or ("tensorrt" if job.precision or job.engine_cache else None)
    wanted = _PROVIDERS[chosen or ("cpu" if job.cpu else "tensorrt")]
    if job.cpu and wanted != [_CPU]:
        raise UsageError(f"--compute cpu rules out {wanted[0]}.", "Leave out one of the two options.")
    available = onnxruntime.get_available_providers()
    if chosen and wanted[0] not in available:
        raise UsageError(
            "This ONNX Runtime has no {}, only {}.".format(wanted[0], ", ".join(available)),
            "Install NVIDIA's onnxruntime-gpu wheel, or name a Python that has it with --python.",
        )
    precision = job.precision or _precision_of_environment()
    options = _tensorrt_options(precision, job.engine_cache) if job.precision or job.engine_cache else None
    providers = [(name, options) if options and name == _TENSORRT else name for name in wanted if name in available]
    session = onnxruntime.InferenceSession(job.source, providers=providers)
    feed = _feed(session, job)

    def settle() -> Tuple[str, bool]:
        # A provider that fails to start or to run is dropped. From now on that must be an error.
        provider = session.get_providers()[0]
        session.disable_fallback()
        if chosen and provider != wanted[0]:
            raise UsageError(
                f"ONNX Runtime fell back from {wanted[0]} to {provider} for {job.source}.",
                "Check that its libraries match this JetPack, or choose the one that works with --provider.",
            )
        parts = [f"ONNX Runtime {onnxruntime.__version__}", provider]
        if provider == _TENSORRT:
            parts += [precision.upper(), *(["engine cache"] if job.engine_cache else [])]
        return ", ".join([*parts, describe_shapes(each.shape for each in feed.values())]), provider != _CPU

    # run() copies the outputs to the host, which waits for the GPU.
    return Loaded(lambda: session.run(None, feed), settle)


def _precision_of_environment() -> str:
    """The provider reads these variables only if it is given no options."""
    enabled = (name for name in ("int8", "fp16") if os.environ.get(f"ORT_TENSORRT_{name.upper()}_ENABLE") == "1")
    return next(enabled, "fp32")


def _tensorrt_options(precision: str, cache: Optional[str]) -> Dict[str, Any]:
    options: Dict[str, Any] = {"trt_fp16_enable": precision != "fp32", "trt_int8_enable": precision == "int8"}
    if cache:
        try:
            os.makedirs(cache, exist_ok=True)
        except OSError as error:
            raise UsageError(f"Cannot make {cache}: {error.strerror}.", "Choose another --engine-cache.") from error
        options.update(trt_engine_cache_enable=True, trt_engine_cache_path=cache)
    return options


def _feed(session: Any, job: Job) -> Dict[str, Any]:
    import numpy

    inputs = session.get_inputs()
    names = [item.name for item in inputs]
    shapes = {
        names[int(key)] if key.isdigit() and int(key) < len(names) and key not in names else key: shape
        for key, shape in job.shapes.items()
    }
    for name in set(shapes) - set(names):
        raise UsageError(f"{job.source} has no input {name}.", "Its inputs are: {}.".format(", ".join(names)))
    exported = image_shape(session.get_modelmeta().custom_metadata_map, batch=1) if len(inputs) == 1 else None
    random = numpy.random.RandomState(0)
    feed = {}
    for item in inputs:
        shape = shapes.get(item.name) or _declared_shape(item.name, item.shape, exported)
        element = item.type[len("tensor(") : -1]
        dtype = numpy.dtype(_NUMPY_TYPES.get(element, element))
        # Whole numbers are usually indices or masks, for which 1 is valid.
        feed[item.name] = numpy.array(random.random_sample(shape) if dtype.kind == "f" else numpy.ones(shape), dtype)
    return feed


def _declared_shape(name: str, declared: List[Any], exported: Optional[List[int]]) -> List[int]:
    """A free first dimension is a batch of one. Any other decides the latency, so it is not guessed."""
    if exported and len(exported) == len(declared):
        declared = [size if isinstance(size, int) else stated for size, stated in zip(declared, exported)]
    if not all(isinstance(size, int) for size in declared[1:]):
        shown = "x".join(str(size or "?") for size in declared)
        raise UsageError(
            f"The input {name} has the free shape {shown}.", f"Give its sizes with --input-shape {name}:1x..."
        )
    return [size if isinstance(size, int) else 1 for size in declared]
