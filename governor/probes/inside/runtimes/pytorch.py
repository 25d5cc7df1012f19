"""PyTorch: the call of the outermost module that has weights, or the replay of a CUDA graph."""

import itertools
import sys
import weakref
from typing import Any, Callable, Dict, Optional, Tuple

from .. import calls, cuda
from ..calls import FAILED, MUTED, Arguments, Keywords, Runtime
from ..models import Attached, Model, digest
from ..splice import spliced


class _Network:
    """A module, a TorchScript method or a CUDA graph."""

    def __init__(self, name: str, structure: object, weight: Any = None) -> None:
        self._name, self._structure = name, structure
        self.weight: Callable[[], Any] = (lambda: None) if weight is None else weakref.ref(weight)
        self._models: Dict[Tuple[bool, str], Model] = {}
        self.on_cpu: Optional[Model] = None  # with frames, once it has been called so

    def model(self, on_gpu: bool, unit: str) -> Model:
        if (on_gpu, unit) not in self._models:
            self._models[on_gpu, unit] = Model("pytorch", self._name, self._structure, on_gpu, unit)
            self.on_cpu = self._models.get((False, "frame"))
        return self._models[on_gpu, unit]


_networks: Attached[Optional[_Network]] = Attached()
_structures: Attached[str] = Attached()


def attach(torch: Any, runtime: Runtime) -> None:
    compiler = getattr(torch, "compiler", None)
    is_compiling, compilers_own = getattr(compiler, "is_dynamo_compiling", bool), getattr(compiler, "__dict__", {})
    frames = getattr(getattr(torch._C, "_dynamo", None), "eval_frame", None)
    set_watcher = getattr(frames, "set_eval_frame", lambda watcher: None)
    tracing_state, has_cuda = torch._C._get_tracing_state, torch.cuda.is_initialized

    def before_call(describe: Callable[[Any], Optional[_Network]], on_gpu: bool = False) -> calls.Before:
        known_by_id = _networks.by_id

        def before(args: Arguments, kwargs: Keywords) -> Any:
            if tracing_state() or compilers_own.get("_is_compiling_flag"):
                return MUTED
            if module_class.__call__ is not ours and _is_fx_tracing():  # which replaces that method meanwhile
                return MUTED
            network = known_by_id.get(id(args[0])) or _networks.need(args[0], describe)
            if network is None:
                return None
            stream = _stream(torch, (network.weight(), *args, *kwargs.values()), on_gpu) if has_cuda() else None
            if stream is not None and cuda.is_capturing(stream):
                return MUTED
            tokens = _tokens(kwargs) if kwargs else 0
            if stream is None and not tokens:
                return calls.begin(network.on_cpu or network.model(False, "frame"))
            model = network.model(stream is not None, "token" if tokens else "frame")
            number = calls.begin(model, tokens or 1, alone=tokens > 0)
            return number if stream is None else (number, stream)

        return before

    def after_queueing(state: Tuple[int, int], result: Any) -> None:
        number, stream = state
        if result is FAILED:
            calls.end(number, abandoned=True)
        else:
            cuda.end_after(stream, number, runtime)

    module_class, hooks = torch.nn.Module, (before_call(lambda module: _describe(torch, module)), after_queueing)
    call = spliced(module_class.__call__, runtime.around(*hooks), is_compiling, set_watcher)
    if call:
        module_class.__call__ = call
    else:
        runtime.wrap(module_class, "__call__", *hooks, is_compiling)
    ours = module_class.__call__
    runtime.wrap(torch._C.ScriptMethod, "__call__", before_call(_describe_method), after_queueing, is_compiling)
    if hasattr(torch.cuda, "CUDAGraph"):
        replayed = before_call(lambda graph: _Network("", "graph"), on_gpu=True)
        runtime.wrap(torch.cuda.CUDAGraph, "replay", replayed, after_queueing, is_compiling)
    runtime.hooked("the outermost module's call")


def _is_fx_tracing() -> bool:
    fx = getattr(sys.modules.get("torch.fx._symbolic_trace"), "__dict__", {})
    return bool(fx.get("_is_fx_tracing_flag") or fx.get("_get_is_fx_tracing", bool)())


def _stream(torch: Any, values: Arguments, on_gpu: bool) -> Optional[int]:
    if on_gpu or any(isinstance(each, torch.Tensor) and each.is_cuda for each in values):
        return int(torch.cuda.current_stream().cuda_stream)
    return None


def _tokens(kwargs: Keywords) -> int:
    """How many a step of Transformers' `generate` takes in, or 0 for any other call."""
    if kwargs.get("use_cache") or kwargs.get("past_key_values") is not None:
        for name in ("decoder_input_ids", "input_ids", "inputs_embeds"):
            shape: Any = getattr(kwargs.get(name), "shape", ())
            if len(shape) > 1:
                return int(shape[1])
    return 0


def _weights(module: Any) -> Any:
    return itertools.chain(module.parameters(), module.buffers())


def _describe(torch: Any, module: Any) -> Optional[_Network]:
    """None for a loss, a transform, or a wrapper around another runtime."""
    if "_modules" not in vars(module):  # it never called Module.__init__
        return None
    weight = next(_weights(module), None)
    # Freezing and quantizing both hide the weights.
    hidden = (isinstance(each, torch.jit.ScriptModule) or "_packed_params" in vars(each) for each in module.modules())
    if weight is None and not any(hidden):
        return None
    whole = _enclosing(torch, module)
    whole = getattr(whole, "_orig_mod", whole)  # from torch.compile
    return _Network(_class_name(torch, whole), _structures.need(whole, lambda _: _structure(torch, whole)), weight)


def _structure(torch: Any, module: Any) -> str:
    layers = [_class_name(torch, each) for each in module.modules()]
    lazy = getattr(torch.nn.parameter, "UninitializedTensorMixin", ())
    shapes = [(tuple(each.shape), str(each.dtype)) for each in module.parameters() if not isinstance(each, lazy)]
    return digest((layers, shapes or _operations(module)))


def _enclosing(torch: Any, module: Any) -> Any:
    """`model.forward(x)` calls the layers one by one. They make one frame, which takes the model's name."""
    frame: Any = sys._getframe()
    while frame is not None:
        if _may_be_of_module(torch, frame):
            caller = frame.f_locals.get("self")
            is_module = issubclass(type(caller), torch.nn.Module) and "_modules" in vars(caller)
            if is_module and any(each is module for each in caller.modules()):
                module = caller
        frame = frame.f_back
    return module


def _may_be_of_module(torch: Any, frame: Any) -> bool:
    """Looking at a function's variables keeps their values alive, which the program's main loop would notice."""
    name = frame.f_code.co_name
    classes = (each for each in list(frame.f_globals.values()) if issubclass(type(each), type))
    return name == "forward" or any(torch.nn.Module in each.__mro__ and name in vars(each) for each in classes)


def _class_name(torch: Any, module: Any) -> str:
    scripted = isinstance(module, torch.jit.ScriptModule)
    return str(getattr(module, "original_name", "") if scripted else type(module).__name__)


def _describe_method(method: Any) -> _Network:
    owner = getattr(method, "owner", None)
    return _Network("" if owner is None else owner._type().name(), _operations(method))


def _operations(scripted: Any) -> object:
    graph = getattr(scripted, "inlined_graph", None)
    return None if graph is None else [node.kind() for node in graph.nodes()]
