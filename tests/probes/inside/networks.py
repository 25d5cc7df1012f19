"""Small ONNX networks, and the start of a program that runs them."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

LOADING = """
import numpy, onnxruntime

def load(source, threads=1):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    return onnxruntime.InferenceSession(source, options, providers=["CPUExecutionProvider"])

feed = {"x": numpy.ones((64, 128), "float32")}
"""


def write_network(path, layers=4, seed=0, activation="Relu"):
    weights = np.random.default_rng(seed).normal(size=(128, 128)).astype("float32") / 128
    names = ["x", *(f"h{index}" for index in range(1, layers)), "y"]
    nodes = []
    for source, target in zip(names, names[1:]):
        nodes.append(helper.make_node("MatMul", [source, "w"], [f"{target}m"]))
        nodes.append(helper.make_node(activation, [f"{target}m"], [target]))
    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", 128]) for name in "xy")
    graph = helper.make_graph(nodes, "graph", [x], [y], [numpy_helper.from_array(weights, "w")])
    onnx.save(helper.make_model(graph, ir_version=7, opset_imports=[helper.make_opsetid("", 13)]), str(path))
