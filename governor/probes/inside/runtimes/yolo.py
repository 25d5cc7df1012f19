"""Ultralytics: a predictor's batch with its pre- and post-processing, whatever runtime is underneath.

It waits for the GPU itself.
"""

import functools
import os
import threading
from typing import Any, Iterator, Optional

from .. import calls, onnx_graph
from ..calls import FAILED, Arguments, Keywords, Runtime, argument, thread
from ..hiding import passed_over
from ..models import Attached, Model, stem


class _Stream(threading.local):
    predictor: Any = None  # the outermost one that this thread is running
    batch = 0  # the call's number


_stream = _Stream()
_models: Attached[Model] = Attached()


def attach(module: Any, runtime: Runtime) -> None:
    if hasattr(module, "BasePredictor"):
        _wrap_batches(module.BasePredictor, runtime)
        runtime.mute(module.BasePredictor, "setup_model")
        runtime.hooked("a predictor's batches")
    else:
        runtime.wrap(module.Model, "predict", _predicting)
        for name in ("__init__", "export", "fuse", "info"):
            runtime.mute(module.Model, name)


def _predicting(args: Arguments, kwargs: Keywords) -> Optional[int]:
    """Images in memory are one batch, so the frame can be the whole call, as the program would time it."""
    source = argument(args, kwargs, 1, "source")
    images = source if isinstance(source, (list, tuple)) else [source]
    in_memory = images and all(hasattr(each, "shape") or hasattr(each, "getbands") for each in images)
    model = _models.get(args[0].predictor)
    if model is None or not in_memory or argument(args, kwargs, 2, "stream"):
        return None
    return calls.begin(model, len(source) if len(getattr(source, "shape", ())) == 4 else len(images))


def _wrap_batches(predictor_class: Any, runtime: Runtime) -> None:
    """The table of callbacks is left alone, since programs reset it and checkpoints can hold it."""
    original_callbacks, original_stream = predictor_class.run_callbacks, predictor_class.stream_inference

    @functools.wraps(original_callbacks)
    @passed_over
    def run_callbacks(self: Any, event: str) -> Any:
        if self is _stream.predictor and event == "on_predict_batch_start":
            runtime.guarded(_begin_batch, self)
        result = original_callbacks(self, event)
        if self is _stream.predictor and event == "on_predict_batch_end":
            runtime.guarded(_end_batch, False)
        return result

    @passed_over
    def step(predictor: Any, results: Iterator[Any]) -> Any:
        if thread.inside or not runtime.on:
            return next(results, results)
        result = FAILED
        try:
            thread.inside, _stream.predictor = True, predictor
            result = next(results, results)
            return result
        finally:
            thread.inside, _stream.predictor = False, None
            # Embeddings are yielded without the closing callback.
            runtime.guarded(_end_batch, result is FAILED)

    @functools.wraps(original_stream)
    @passed_over
    def stream_inference(self: Any, *args: Any, **kwargs: Any) -> Iterator[Any]:
        results = original_stream(self, *args, **kwargs)
        try:
            while True:
                result = step(self, results)
                if result is results:
                    return
                yield result
        finally:
            results.close()

    predictor_class.run_callbacks, predictor_class.stream_inference = run_callbacks, stream_inference


def _begin_batch(predictor: Any) -> None:
    _stream.batch = calls.begin(_models.need(predictor, _describe), len(predictor.batch[1]))


def _end_batch(abandoned: bool) -> None:
    number, _stream.batch = _stream.batch, 0
    if number:
        calls.end(number, abandoned)


def _describe(predictor: Any) -> Model:
    path, network = str(predictor.args.model or ""), getattr(predictor.model, "model", None)
    structure: object = None
    if network is not None and hasattr(network, "parameters"):
        structure = [(tuple(each.shape), str(each.dtype)) for each in network.parameters()]
    if not structure and os.path.isfile(path):
        structure = onnx_graph.structure_of_file(path)
    return Model("ultralytics", stem(path), (structure, predictor.imgsz), predictor.device.type == "cuda")
