"""ONNX Runtime: a session's `run` methods, which wait for the GPU unless they are told not to."""

import functools
from typing import Any, Optional, Tuple

from .. import calls, onnx_graph
from ..calls import FAILED, Arguments, Keywords, Runtime, argument, begin
from ..hiding import hide_own_frame, passed_over
from ..models import Attached, Model, name_of_bytes, stem

# Where each takes its run options.
_RUNS = {"run": 3, "run_with_iobinding": 2, "run_with_ort_values": 3, "run_with_ortvaluevector": 1}
_GPU_PROVIDERS = {"TensorrtExecutionProvider", "NvTensorRTRTXExecutionProvider", "CUDAExecutionProvider"}

_Known = Tuple[Model, str, int, Any]  # with its name, structure and providers
_sessions: Attached[_Known] = Attached()


def attach(module: Any, runtime: Runtime) -> None:
    session_class, known_by_id = module.InferenceSession, _sessions.by_id

    def loaded(session: Any, result: Any) -> None:
        if result is not FAILED:
            _model(session)

    def before_run(options_position: int) -> calls.Before:
        def before(args: Arguments, kwargs: Keywords) -> Any:
            known = known_by_id.get(id(args[0]))
            model = known[0] if known and known[3] is args[0].get_providers() else _model(args[0])
            options = argument(args, kwargs, options_position, "run_options") if model.on_gpu else None
            stream = None if options is None else _unawaited_stream(args[0], options)
            return begin(model) if stream is None else (begin(model), stream)

        return before

    def after_queueing(state: Tuple[int, int], result: Any) -> None:
        from .. import cuda

        number, stream = state
        if result is FAILED:
            calls.end(number, abandoned=True)
        else:
            cuda.end_after(stream, number, runtime)

    runtime.wrap(session_class, "__init__", lambda args, kwargs: args[0], loaded)
    for name, position in _RUNS.items():
        runtime.wrap(session_class, name, before_run(position), after_queueing)
    if hasattr(session_class, "run_async"):
        _wrap_run_async(session_class, runtime)
    runtime.hooked("InferenceSession.run")


def _model(session: Any) -> Model:
    # A run can fall back to another provider.
    known, providers = _sessions.get(session), session.get_providers()
    if known is None or known[3] != providers:
        name, structure = known[1:3] if known else _identify(session)
        model = Model("onnxruntime", name, (structure, providers[0]), providers[0] in _GPU_PROVIDERS)
        known = _sessions.put(session, (model, name, structure, providers))
    return known[0]


def _identify(session: Any) -> Tuple[str, int]:
    path, data = getattr(session, "_model_path", None), getattr(session, "_model_bytes", None) or b""
    if not path:
        return name_of_bytes(len(data)) or session.get_modelmeta().graph_name, onnx_graph.structure(data)
    try:
        return stem(path), onnx_graph.structure_of_file(path)
    except (OSError, ValueError):
        return stem(path), 0


def _unawaited_stream(session: Any, options: Any) -> Optional[int]:
    try:
        if options.get_run_config_entry("disable_synchronize_execution_providers") != "1":
            return None
    except (AttributeError, RuntimeError):  # too old to have it, or not set
        return None
    stream = session.get_provider_options()[session.get_providers()[0]].get("user_compute_stream")
    if not int(stream or 0):
        raise calls.CannotTime("its runs do not wait for the GPU, and the session has no user_compute_stream")
    return int(stream)


def _wrap_run_async(session_class: Any, runtime: Runtime) -> None:
    original = session_class.run_async

    @functools.wraps(original)
    @passed_over
    def run_async(self: Any, output_names: Any, input_feed: Any, callback: Any, *args: Any, **kwargs: Any) -> Any:
        timed = runtime.on and not calls.thread.inside and callable(callback)
        number = runtime.guarded(lambda: begin(_model(self), alone=True)) if timed else None

        def done(results: Any, user_data: Any, error: str) -> Any:
            runtime.guarded(calls.end, number, bool(error))
            return callback(results, user_data, error)

        try:
            return original(self, output_names, input_feed, done if number else callback, *args, **kwargs)
        except BaseException as error:
            if number:
                runtime.guarded(calls.end, number, True)
            hide_own_frame(error)
            raise

    session_class.run_async = run_async
