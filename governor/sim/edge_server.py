"""Serves a demo model with real Triton: `python -I edge_server.py --port 8000 --model resnet152`.

It runs in a Python that has nvidia-pytriton, which needs no GPU and need not have governor.
"""

from __future__ import annotations

import argparse
import os
import sysconfig
import time
from typing import Any, Mapping

import numpy as np

SERVING = "The demo model is being served."
# One of each kind that the protocol encodes differently.
ECHOED = {"half": np.float16, "flags": np.bool_, "counts": np.int64, "words": object}


def demo_model(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """`input` is a UINT8 image of three dimensions. `scores` is exact, and depends on every pixel."""
    return {"scores": np.bincount(inputs["input"].ravel(), minlength=256).astype(np.float32)}


def main() -> None:
    from pytriton.model_config import ModelConfig, Tensor
    from pytriton.triton import Triton, TritonConfig

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, required=True)
    parser.add_argument("--model", default="resnet152", help="the demo model's name")
    parser.add_argument("--delay-ms", type=float, default=0.0, help="stands in for the time of a real model")
    parser.add_argument("--echo", action="store_true", help="also serve `echo`, which returns its inputs")
    args = parser.parse_args()

    # Triton embeds Python, and would otherwise load the system's library with this Python's modules.
    libraries = sysconfig.get_config_var("LIBDIR"), os.environ.get("LD_LIBRARY_PATH")
    os.environ["LD_LIBRARY_PATH"] = ":".join(filter(None, libraries))
    os.environ["PYTRITON_NO_TENSORSTORE"] = "1"  # its shared memory would outlast a kill
    os.environ.pop("PYTHONPATH", None)

    def infer(requests: list[Any]) -> list[dict[str, Any]]:
        time.sleep(args.delay_ms / 1000)
        return [demo_model(request.data) for request in requests]

    def echo(requests: list[Any]) -> list[dict[str, Any]]:
        return [{f"{name}_out": array for name, array in request.data.items()} for request in requests]

    config = TritonConfig(http_address=args.host, http_port=args.port, allow_grpc=False, allow_metrics=False)
    with Triton(config=config) as triton:
        inputs = [Tensor(name="input", dtype=np.uint8, shape=(-1, -1, -1))]
        outputs = [Tensor(name="scores", dtype=np.float32, shape=(256,))]
        triton.bind(args.model, infer, inputs, outputs, config=ModelConfig(batching=False))
        if args.echo:
            inputs, outputs = (
                [Tensor(name=name + ending, dtype=kind, shape=(-1, -1)) for name, kind in ECHOED.items()]
                for ending in ("", "_out")
            )
            triton.bind("echo", echo, inputs, outputs, config=ModelConfig(batching=False))
        print(SERVING, flush=True)
        triton.serve()


if __name__ == "__main__":
    main()
