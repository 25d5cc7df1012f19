"""TensorRT's Python API: an execution context's `execute` methods, of which the asynchronous ones only queue work."""

import functools
from typing import Any, Optional, Tuple

from .. import calls, cuda, wire
from ..calls import FAILED, Arguments, Keywords, Runtime, argument
from ..models import Attached, Model, name_of_bytes

# Where each takes its stream.
_EXECUTES = {"execute": None, "execute_v2": None, "execute_async": 3, "execute_async_v2": 2, "execute_async_v3": 1}

_engines: Attached[Model] = Attached()
_contexts: Attached[Model] = Attached()


def attach(module: Any, runtime: Runtime) -> None:
    def loading(args: Arguments, kwargs: Keywords) -> str:
        try:
            return name_of_bytes(memoryview(argument(args, kwargs, 1, "serialized_engine")).nbytes)
        except TypeError:  # a stream reader
            return ""

    def loaded(name: str, engine: Any) -> None:
        if engine is not FAILED and engine is not None:
            _engines.put(engine, _describe(engine, name))

    def before(position: Optional[int], args: Arguments, kwargs: Keywords) -> Optional[Tuple[int, Optional[int]]]:
        stream = None
        if position is not None:
            try:
                stream = int(argument(args, kwargs, position, "stream_handle"))
            except (TypeError, ValueError):  # TensorRT will refuse it too
                return None
            if cuda.is_capturing(stream):
                wire.say(wire.UNSEEN, "TensorRT's work was recorded into a CUDA graph, whose launches are not seen.")
                return None
        # Contexts that take turns on one engine are one model.
        model = _contexts.need(args[0], lambda context: _engines.need(context.engine, _describe))
        return calls.begin(model), stream

    def after(state: Tuple[int, Optional[int]], result: Any) -> None:
        number, stream = state
        failed = result is FAILED or result is False
        if stream is None or failed:
            calls.end(number, failed)
        else:
            cuda.end_after(stream, number, runtime)

    runtime.wrap(module.Runtime, "deserialize_cuda_engine", loading, loaded)
    for name, position in _EXECUTES.items():
        runtime.wrap(module.IExecutionContext, name, functools.partial(before, position), after)
    runtime.hooked("IExecutionContext.execute")


def _describe(engine: Any, name: str = "") -> Model:
    if hasattr(engine, "num_io_tensors"):  # from 8.5 on, where the older calls warn
        tensors = [engine.get_tensor_name(index) for index in range(engine.num_io_tensors)]
        shapes = [(each, str(engine.get_tensor_shape(each)), str(engine.get_tensor_dtype(each))) for each in tensors]
    else:
        shapes = [
            (engine.get_binding_name(index), str(engine.get_binding_shape(index)), str(engine.get_binding_dtype(index)))
            for index in range(engine.num_bindings)
        ]
    own_name = "" if engine.name.startswith("Unnamed Network") else engine.name
    return Model("tensorrt", name or own_name, (shapes, engine.num_layers), on_gpu=True)
