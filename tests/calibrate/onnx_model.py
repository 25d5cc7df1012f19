import numpy as np
import pytest


def build_onnx_model(path, shape=("batch", 3, 32, 32)):
    """A small convolution on `image`, and a lookup by the whole numbers in `ids`."""
    onnx = pytest.importorskip("onnx")
    pytest.importorskip("onnxruntime")
    make, types = onnx.helper, onnx.TensorProto
    weights = np.random.default_rng(0).random((8, 3, 3, 3), dtype=np.float32)
    graph = make.make_graph(
        [make.make_node("Conv", ["image", "weights"], ["map"]), make.make_node("Gather", ["weights", "ids"], ["rows"])],
        "net",
        [
            make.make_tensor_value_info("image", types.FLOAT, shape),
            make.make_tensor_value_info("ids", types.INT64, [2]),
        ],
        [make.make_tensor_value_info(name, types.FLOAT, None) for name in ("map", "rows")],
        [onnx.numpy_helper.from_array(weights, "weights")],
    )
    onnx.save(make.make_model(graph, opset_imports=[make.make_opsetid("", 13)], ir_version=8), str(path))
    return path
