"""A stand-in for ONNX Runtime's CUDA provider, written from its documentation."""

import gpu


class RunOptions(dict):
    add_run_config_entry = dict.__setitem__

    def get_run_config_entry(self, key):
        if key not in self:
            raise RuntimeError(f"RunOptions does not have configuration with key: {key}")
        return self[key]


class InferenceSession:
    def __init__(self, path, stream=0):
        self._model_path, self._stream = path, stream

    def get_providers(self):
        return ["CUDAExecutionProvider", "CPUExecutionProvider"]

    def get_provider_options(self):
        return {"CUDAExecutionProvider": {"user_compute_stream": str(self._stream)}}

    def run_with_iobinding(self, iobinding, run_options=None):
        gpu.launch(self._stream, 8)
        if not run_options:
            gpu.driver.synchronize(self._stream)
