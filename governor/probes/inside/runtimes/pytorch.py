"""PyTorch: the call of the outermost module that has weights, or the replay of a CUDA graph."""

import itertools
import sys
import weakref
from typing import Any, Callable, Dict, Optional, Tuple

from .. import calls, cuda
from ..calls import FAILED, Arguments, Keywords, Runtime
from ..models import Attached, Model

_State = Tuple[int, Optional[int]]  # the call and its stream; no call while a model is traced or captured
_MUTED: _State = (0, None)


class _Network:
    """A module, a TorchScript method or a CUDA graph."""

    def __init__(self, name: str, structure: object, weight: Any = None) -> None:
        self._name, self._structure = name, structure
        self.weight: Callable[[], Any] = (lambda: None) if weight is None else weakref.ref(weight)
        self._models: Dict[Tuple[bool, str], Model] = {}

    def model(self, on_gpu: bool, unit: str) -> Model:
        if (on_gpu, unit) not in self._models:
            self._models[on_gpu, unit] = Model("pytorch", self._name, self._structure, on_gpu, unit)
        return self._models[on_gpu, unit]


_networks: Attached[Optional[_Network]] = Attached()


def attach(torch: Any, runtime: Runtime) -> None:
    compiler = getattr(torch, "compiler", None)
    is_compiling = getattr(compiler, "is_dynamo_compiling", bool)
    is_exporting = getattr(compiler, "is_compiling", bool)

    def is_tracing() -> bool:
        fx = sys.modules.get("torch.fx._symbolic_trace")
        by_fx = fx and (getattr(fx, "_is_fx_tracing_flag", False) or getattr(fx, "_get_is_fx_tracing", bool)())
        return bool(by_fx or torch._C._get_tracing_state() or is_exporting())

    def begin(network: Optional[_Network], args: Arguments, kwargs: Keywords, on_gpu: bool = False) -> Optional[_State]:
        if network is None:
            return None
        stream = None
        if torch.cuda.is_initialized():
            tensors = (network.weight(), *args, *kwargs.values())
            if on_gpu or any(isinstance(each, torch.Tensor) and each.is_cuda for each in tensors):
                stream = torch.cuda.current_stream().cuda_stream
                if cuda.is_capturing(stream):
                    return _MUTED
        tokens = _tokens(kwargs) if kwargs else 0
        model = network.model(stream is not None, "token" if tokens else "frame")
        return calls.begin(model, tokens or 1, alone=tokens > 0), stream

    def module_called(args: Arguments, kwargs: Keywords) -> Optional[_State]:
        if is_tracing():
            return _MUTED
        return begin(_networks.need(args[0], lambda module: _describe(torch, module)), args, kwargs)

    def method_called(args: Arguments, kwargs: Keywords) -> Optional[_State]:
        return _MUTED if is_tracing() else begin(_networks.need(args[0], _describe_method), args, kwargs)

    def graph_replayed(args: Arguments, kwargs: Keywords) -> Optional[_State]:
        return begin(_networks.need(args[0], lambda graph: _Network("", "graph")), (), {}, on_gpu=True)

    def after(state: _State, result: Any) -> None:
        number, stream = state
        if stream is not None and result is not FAILED:
            cuda.end_after(stream, number, runtime)
        elif number:
            calls.end(number, result is FAILED)

    runtime.wrap(torch.nn.Module, "__call__", module_called, after, is_compiling)
    runtime.wrap(torch._C.ScriptMethod, "__call__", method_called, after, is_compiling)
    if hasattr(torch.cuda, "CUDAGraph"):
        runtime.wrap(torch.cuda.CUDAGraph, "replay", graph_replayed, after, is_compiling)
    runtime.hooked("the outermost module's call")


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
    layers = [_class_name(torch, each) for each in whole.modules()]
    lazy = getattr(torch.nn.parameter, "UninitializedTensorMixin", ())
    shapes = [(tuple(each.shape), str(each.dtype)) for each in whole.parameters() if not isinstance(each, lazy)]
    return _Network(_class_name(torch, whole), (layers, shapes or _operations(whole)), weight)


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
