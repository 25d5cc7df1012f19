"""A stand-in for PyTorch on a GPU, written from its documentation: a module's call only queues work."""

from types import SimpleNamespace

import gpu

_stream = SimpleNamespace(cuda_stream=0)


class Tensor:
    is_cuda, shape, dtype = True, (8, 8), "torch.float32"


class Module:
    def __init__(self, duration_ms=0, **children):
        self._modules, self.duration_ms = children, duration_ms
        self.weight = Tensor()

    def modules(self):
        return [self, *(each for child in self._modules.values() for each in child.modules())]

    def parameters(self):
        return [each.weight for each in self.modules() if each.duration_ms]

    def buffers(self):
        return []

    def __call__(self, *args, **kwargs):
        return self.forward(*args, **kwargs)

    def forward(self, x):
        for child in self._modules.values():
            child(x)
        if self.duration_ms:
            gpu.launch(_stream.cuda_stream, self.duration_ms)
        return x


class CUDAGraph:
    def replay(self):
        gpu.launch(_stream.cuda_stream, 9)


nn = SimpleNamespace(Module=Module, parameter=None)
jit = SimpleNamespace(ScriptModule=type("ScriptModule", (), {}))
cuda = SimpleNamespace(
    CUDAGraph=CUDAGraph,
    is_initialized=lambda: True,
    current_stream=lambda: _stream,
    synchronize=lambda: gpu.driver.synchronize(_stream.cuda_stream),
)
_C = SimpleNamespace(_get_tracing_state=lambda: None, ScriptMethod=type("ScriptMethod", (), {"__call__": print}))
