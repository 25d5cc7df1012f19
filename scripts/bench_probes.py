"""What the Python probes cost a program: for each inference of about 5 ms, and at its start.

    python scripts/bench_probes.py [--torch-python PYTHON]

The program alternates between the hooked and the original call, while this process reads its frames as `governor run`
does. Some calls cost the probe more than others, so each figure is the median of the mean differences in blocks of
pairs. The calls come back to back, then 50 times a second, and then so seldom that each one wakes the reader.
"""

from __future__ import annotations

import argparse
import json
import os
import select
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from governor.probes.probe import Ended
from governor.probes.python import PythonProbe

STARTS = 15
WARM_UP, BLOCK = 150, 17  # hooked calls; the probe measures one wait in a block
# For each pace, its title, the pause before each call, and the number of blocks.
PACES = (("back to back", 0.0, 60), ("paced", 0.015, 60), ("seldom", 0.1, 7))
MOST_PERCENT, MOST_START_MS = 1.0, 100.0

# Each defines `infer(size)`, and the class and name of the hooked method.
ONNX_RUNTIME = """
import numpy, onnxruntime
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession("net.onnx", options, providers=["CPUExecutionProvider"])
x = numpy.ones((4096, 128), "float32")
infer = lambda size: session.run(None, {"x": x[:size]})
owner, name = onnxruntime.InferenceSession, "run"
"""
PYTORCH = """
import torch
torch.set_num_threads(1), torch.set_grad_enabled(False)
layers = [layer for _ in range(30) for layer in (torch.nn.Linear(128, 128), torch.nn.ReLU())]
net, x = torch.nn.Sequential(*layers).eval(), torch.ones(4096, 128)
infer = lambda size: net(x[:size])
owner, name = torch.nn.Module, "__call__"
"""
ALTERNATING = f"""
import json, sys, time
pause_s, count = float(sys.argv[1]), int(sys.argv[2])
hooked = getattr(owner, name)

def timed(method, size, pause_s=0):
    setattr(owner, name, method)
    if pause_s:
        time.sleep(pause_s)
    wall_s, cpu_s = time.monotonic(), time.thread_time()
    infer(size)
    return 1000 * (time.monotonic() - wall_s), 1000 * (time.thread_time() - cpu_s)

size = 64
for _ in range(4):
    size = round(size * 5 / sorted(timed(hooked.__wrapped__, size)[1] for _ in range(9))[4])
for _ in range({WARM_UP}):
    timed(hooked, size)
pairs = []
for index in range(count):
    order = 1 if index % 2 else -1
    pairs.append([timed(method, size, pause_s) for method in (hooked.__wrapped__, hooked)[::order]][::order])
print(json.dumps(pairs))
"""
# The processor time up to the end of the first inference.
STARTING = ONNX_RUNTIME + "infer(1)\nimport time\nprint(1000 * time.thread_time())"
# When that was, and the parent's processor time until then.
UNDER_RUN = f"""{ONNX_RUNTIME}
infer(1)
import os, time
print(time.monotonic(), open(f"/proc/{{os.getppid()}}/schedstat").read().split()[0])
"""


def write_network(path: Path, layers: int = 30) -> None:
    names = ["x", *(f"h{index}" for index in range(1, layers)), "y"]
    nodes = [helper.make_node("Gemm", [source, "w"], [target]) for source, target in zip(names, names[1:])]
    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", 128]) for name in "xy")
    graph = helper.make_graph(nodes, "net", [x], [y], [numpy_helper.from_array(np.eye(128, dtype="float32"), "w")])
    onnx.save(helper.make_model(graph, ir_version=7, opset_imports=[helper.make_opsetid("", 13)]), str(path))


def run(python: str, program: str, folder: Path, frames: int, *arguments: object) -> str:
    """Without the probe if no frames are expected."""
    probe, environment, found = PythonProbe(), dict(os.environ), 0
    if frames:
        probe.prepare(environment)
    try:
        with open(folder / "out", "w") as out:
            command = [python, "-c", program, *map(str, arguments)]
            child = subprocess.Popen(command, cwd=folder, env=environment, stdout=out)
        while child.poll() is None:
            select.select(probe.filenos(), [], [], 0.1)
            found += sum(isinstance(each, Ended) for each in probe.read(time.monotonic()))
        found += sum(isinstance(each, Ended) for each in probe.finish(time.monotonic()))
    finally:
        probe.close()
    if child.returncode or found != frames:
        sys.exit(f"The program ended with status {child.returncode}, and {found} of its {frames} frames were found.")
    return (folder / "out").read_text()


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def bench_inference(title: str, python: str, program: str, folder: Path) -> None:
    for pace, pause_s, blocks in PACES:
        count = blocks * BLOCK
        pairs = json.loads(run(python, program + ALTERNATING, folder, WARM_UP + count, pause_s, count))
        for column, clock in enumerate(("elapsed", "processor")):
            plain_ms = statistics.median(plain[column] for plain, _ in pairs)
            differences_ms = np.array([hooked[column] - plain[column] for plain, hooked in pairs])
            means_ms = differences_ms.reshape(blocks, BLOCK).mean(axis=1)
            added_ms = float(np.median(means_ms))
            low_ms, high_ms = np.percentile(np.median(np.random.choice(means_ms, (1000, blocks)), axis=1), [2.5, 97.5])
            print(
                f"{title}, {pace}, {clock} time: {1000 * added_ms:.0f} us ({1000 * low_ms:.0f} to {1000 * high_ms:.0f})"
                f" added to {plain_ms:.2f} ms, {20 * added_ms:.2f}% of 5 ms ({verdict(20 * added_ms < MOST_PERCENT)});"
                f" {1000 * np.median(differences_ms):.0f} us to the median call"
            )


def bench_start(folder: Path) -> None:
    pairs = [[float(run(sys.executable, STARTING, folder, frames)) for frames in (0, 1)] for _ in range(STARTS)]
    added_ms = statistics.median(probed - plain for plain, probed in pairs)
    plain_ms = statistics.median(plain for plain, _ in pairs)
    print(f"Start, processor time: {added_ms:.0f} ms added to {plain_ms:.0f} ms ({verdict(added_ms < MOST_START_MS)})")


def bench_whole_start(folder: Path) -> None:
    """From the command to the end of the first inference, with `governor run` and a simulated daemon, and without."""
    governor = [sys.executable, "-m", "governor"]
    environment = dict(os.environ, GOVERNOR_SOCKET=str(folder / "socket"), GOVERNOR_STATE_DIR=str(folder / "state"))

    def start(*prefix: str) -> tuple[float, float]:
        started_s = time.monotonic()
        command = [*prefix, sys.executable, "-c", UNDER_RUN]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        ended_s, parents_ns = map(float, done.stdout.split())
        return 1000 * (ended_s - started_s), parents_ns / 1e6

    with subprocess.Popen([*governor, "daemon", "--sim", "tx1"], env=environment, stderr=subprocess.DEVNULL) as daemon:
        try:
            while daemon.poll() is None and not (folder / "socket").exists():
                time.sleep(0.1)
            pairs = [(start(), start(*governor, "run", "--fps", "30", "--")) for _ in range(STARTS)]
        finally:
            daemon.terminate()
    added_ms = statistics.median(under_run[0] - plain[0] for plain, under_run in pairs)
    plain_ms = statistics.median(plain[0] for plain, _ in pairs)
    own_ms = statistics.median(under_run[1] for _, under_run in pairs)
    print(
        f"Start under `governor run`: {added_ms:.0f} ms added to {plain_ms:.0f} ms "
        f"({verdict(added_ms < MOST_START_MS)}), and {own_ms:.0f} ms of its own processor time"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--torch-python", help="a Python that has PyTorch")
    torch_python = parser.parse_args().torch_python
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_network(folder / "net.onnx")
        bench_inference("ONNX Runtime", sys.executable, ONNX_RUNTIME, folder)
        if torch_python:
            bench_inference("PyTorch with 61 modules", torch_python, PYTORCH, folder)
        bench_start(folder)
        bench_whole_start(folder)


if __name__ == "__main__":
    main()
