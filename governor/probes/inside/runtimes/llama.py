"""llama-cpp-python: from `eval`, which starts the work on a prompt or a token, to `sample`, which waits for it."""

import sys
from time import monotonic
from typing import Any, Optional, Tuple

from .. import calls
from ..calls import FAILED, Arguments, Keywords, Runtime, argument
from ..models import Attached, Model, stem


class _Llama:
    def __init__(self, llama: Any) -> None:
        library = sys.modules["llama_cpp.llama_cpp"]
        can_offload = getattr(library, "llama_supports_gpu_offload", lambda: True)
        gpu_layers = llama.model_params.n_gpu_layers if can_offload() else 0
        metadata = getattr(llama, "metadata", {})
        architecture = metadata.get("general.architecture", "")
        sizes = sorted(item for item in metadata.items() if item[0].startswith(architecture + "."))
        structure = sizes, metadata.get("general.file_type"), gpu_layers
        self.model = Model("llama-cpp", stem(llama.model_path), structure, gpu_layers != 0, "token")
        # It reads the logits itself if it keeps them all.
        self.eval_waits = not gpu_layers or getattr(llama, "_logits_all", False)
        self.unsampled: Optional[Tuple[int, float]] = None  # the call, and when its `eval` returned


_llamas: Attached[_Llama] = Attached()


def attach(module: Any, runtime: Runtime) -> None:
    def loaded(llama: Any, result: Any) -> None:
        if result is not FAILED:
            _llamas.need(llama, _Llama)

    def evaluating(args: Arguments, kwargs: Keywords) -> Optional[Tuple[_Llama, int, bool]]:
        known, tokens = _llamas.need(args[0], _Llama), argument(args, kwargs, 1, "tokens")
        if known.unsampled:
            (number, returned_s), known.unsampled = known.unsampled, None
            calls.end(number, abandoned=True, at_s=returned_s)
        if not hasattr(tokens, "__len__") or len(tokens) == 0:  # the whole prompt was cached
            return None
        # Above this frame are `guarded` and the wrapper.
        generating = sys._getframe(3).f_code.co_name == "generate"
        return known, calls.begin(known.model, len(tokens), alone=True), generating or not known.eval_waits

    def evaluated(state: Tuple[_Llama, int, bool], result: Any) -> None:
        known, number, until_sample = state
        if until_sample and result is not FAILED:
            known.unsampled = number, monotonic()
        else:
            calls.end(number, result is FAILED)

    def sampled(known: _Llama, result: Any) -> None:
        if known.unsampled:
            (number, _), known.unsampled = known.unsampled, None
            calls.end(number, result is FAILED)

    runtime.wrap(module.Llama, "__init__", lambda args, kwargs: args[0], loaded)
    runtime.wrap(module.Llama, "eval", evaluating, evaluated)
    runtime.wrap(module.Llama, "sample", lambda args, kwargs: _llamas.get(args[0]), sampled)
    runtime.hooked("Llama.eval and Llama.sample")
