"""A stand-in for TensorRT, written from its documentation. An engine's bytes start with its milliseconds."""

import gpu


class Runtime:
    def deserialize_cuda_engine(self, serialized_engine):
        return ICudaEngine(float(serialized_engine.split()[0]))


class ICudaEngine:
    name = "Unnamed Network 0"
    num_bindings = 1

    def __init__(self, duration_ms):
        self.duration_ms = self.num_layers = duration_ms
        gpu.driver.launch(7, gpu.ctypes.c_double(0))

    def get_binding_name(self, index):
        return "input"

    def get_binding_shape(self, index):
        return (1, 3, 224, 224)

    def get_binding_dtype(self, index):
        return "DataType.FLOAT"

    def create_execution_context(self):
        return IExecutionContext(self)


class IExecutionContext:
    def __init__(self, engine):
        self.engine = engine

    def _queue(self, stream):
        gpu.launch(stream, self.engine.duration_ms)
        return True

    def execute_v2(self, bindings):
        if not bindings:
            return False
        self._queue(0)
        gpu.driver.synchronize(0)
        return True

    def execute_async(self, batch_size=1, bindings=None, stream_handle=None, input_consumed=None):
        return self._queue(stream_handle)

    def execute_async_v2(self, bindings, stream_handle, input_consumed=None):
        return self._queue(stream_handle)

    def execute_async_v3(self, stream_handle):
        return self._queue(stream_handle)
