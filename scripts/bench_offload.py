#!/usr/bin/env python3
"""The router against always-local and always-edge: a simulated TX1 over a real network stack, with real Triton.

It runs in real time, and needs root, FUSE and GOVERNOR_TEST_TRITON_PYTHON. The board's energy is the simulator's own.
The radio is assumed: it draws a fixed power for as long as the bytes that the kernel counted take at the link's rate.
"""

from __future__ import annotations

import argparse
import contextlib
import http.client
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any, Callable, Dict, Iterator, NamedTuple

import numpy as np

from governor.client import Governor
from governor.offload import Router
from governor.sim.edge_link import EdgeLink
from governor.sim.edge_process import EdgeProcess
from governor.sim.edge_server import demo_model
from governor.sim.mount import remote

Infer = Callable[[Dict[str, Any]], Dict[str, Any]]
MODEL = "resnet152"
IMAGE = {"input": np.random.default_rng(0).integers(0, 256, (224, 224, 3), np.uint8)}


class Case(NamedTuple):
    work: float
    period_ms: float
    radio_w: float
    rates_mbit_s: tuple[float, ...]
    deadline_ms: float = 800.0
    spend_misses: bool = False


# In the first the deadline decides, and in the second the energy does.
CASES = {"heavy": Case(1.0, 800, 0.5, (100, 1, 20, 2)), "light": Case(0.3, 500, 3.0, (100, 5, 50))}


class Figures(NamedTuple):
    energy_mj: float
    settled_mj: float  # in the second half
    misses: int
    frames: int


class BareClient:
    """The least that gets the outputs: no deadline, no checks and no measuring."""

    def __init__(self, url: str) -> None:
        self._connection = http.client.HTTPConnection(url.partition("//")[2], timeout=60)

    def infer(self, inputs: dict[str, Any]) -> dict[str, Any]:
        image = inputs["input"]
        tensor = {"name": "input", "shape": image.shape, "datatype": "UINT8"}
        tensor["parameters"] = {"binary_data_size": image.nbytes}
        header = json.dumps({"inputs": [tensor], "parameters": {"binary_data_output": True}}).encode()
        headers = {"Inference-Header-Content-Length": str(len(header))}
        self._connection.request("POST", f"/v2/models/{MODEL}/infer", header + image.tobytes(), headers)
        response = self._connection.getresponse()
        body, length = response.read(), int(response.headers["Inference-Header-Content-Length"])
        return {json.loads(body[:length])["outputs"][0]["name"]: np.frombuffer(body, np.float32, offset=length)}


@contextlib.contextmanager
def governor(ready: Path, *arguments: object) -> Iterator[None]:
    argv = [sys.executable, "-m", "governor", *map(str, arguments)]
    with subprocess.Popen(argv, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not ready.exists():
                if process.poll() is not None:
                    sys.exit(f"`{' '.join(argv[2:])}` did not start. Run it by hand to see why.")
                time.sleep(0.05)
            yield
        finally:
            process.terminate()


def local_model(root: Path, work: float) -> Infer:
    def infer(inputs: dict[str, Any]) -> dict[str, Any]:
        remote.infer(root, MODEL, work)
        return demo_model(inputs)

    return infer


def play(infer: Infer, root: Path, case: Case, rate_mbit_s: float, frames: int) -> Figures:
    def spent_mj() -> float:
        sent_bytes = int(Path("/proc/thread-self/net/dev").read_text().partition("wire:")[2].split()[8])
        return remote.energy_mj(root) + case.radio_w * 8e-3 * sent_bytes / rate_mbit_s

    marks_mj, misses, expected = [], 0, demo_model(IMAGE)["scores"]
    for count in (frames // 2, frames - frames // 2):
        marks_mj.append(spent_mj())
        for _ in range(count):
            start_s = time.monotonic()
            if not np.array_equal(infer(IMAGE)["scores"], expected):
                sys.exit("A result was wrong.")
            misses += 1000 * (time.monotonic() - start_s) > case.deadline_ms
            time.sleep(max(start_s + case.period_ms / 1000 - time.monotonic(), 0.0))
    total_mj, settled_mj = (spent_mj() - mark_mj for mark_mj in marks_mj)
    return Figures(total_mj / frames, settled_mj / (frames - frames // 2), misses, frames)


def always_local(root: Path, case: Case, frames: int) -> Figures:
    run_here = local_model(root, case.work)
    with Governor().hold(MODEL, case.deadline_ms, case.period_ms) as hold:

        def held(inputs: dict[str, Any]) -> dict[str, Any]:
            with hold.inference():
                return run_here(inputs)

        return play(held, root, case, 1.0, frames)


def routed(root: Path, case: Case, frames: int, link: EdgeLink, url: str) -> Iterator[tuple[Figures, float]]:
    """One router lives through all the rates. Yields each rate's figures and share of offloaded frames."""
    run_here, ways = local_model(root, case.work), []
    with Router(
        MODEL,
        case.deadline_ms,
        run_here,
        url,
        period_ms=case.period_ms,
        radio_power_w=case.radio_w,
        spend_misses=case.spend_misses,
    ) as router:

        def infer(inputs: dict[str, Any]) -> dict[str, Any]:
            outputs = router.infer(inputs)
            ways.append(router.last_ran)
            return outputs

        for rate in case.rates_mbit_s:
            link.set_rate(rate)
            yield play(infer, root, case, rate, frames), ways[-frames:].count("edge") / frames


def compare_energy(name: str, case: Case, root: Path, link: EdgeLink, url: str, seconds: float) -> None:
    edges = []
    frames = round(1000 * seconds / case.period_ms)
    for rate in case.rates_mbit_s:
        link.set_rate(rate)
        edges.append(play(BareClient(url).infer, root, case, rate, 20))
    # A hiccup of this machine raises the clocks for a while, so the router has to beat the better of two runs.
    before = always_local(root, case, frames)
    results = list(routed(root, case, frames, link, url))
    after = always_local(root, case, frames)
    locals_mj = before.settled_mj, after.settled_mj
    print(f"\n{name}: always-local took {locals_mj[0]:.0f} mJ a frame before, and {locals_mj[1]:.0f} after")
    print(f"It missed {before.misses + after.misses} of {2 * frames} deadlines of {case.deadline_ms:g} ms")
    print("Mbit/s | always-edge mJ (missed) | router mJ (missed) | over the better in time | second half | offloaded")
    for rate, edge, (ours, share) in zip(case.rates_mbit_s, edges, results):
        best_mj = min(*locals_mj, edge.settled_mj if edge.misses < edge.frames / 2 else np.inf)
        print(
            f"{rate:g} | {edge.settled_mj:.0f} ({edge.misses}/{edge.frames}) | {ours.energy_mj:.0f} "
            f"({ours.misses}/{frames}) | {ours.energy_mj / best_mj - 1:+.1%} | {ours.settled_mj / best_mj - 1:+.1%} "
            f"| {share:.0%}"
        )


def compare_time(root: Path, link: EdgeLink, url: str, calls: int = 500) -> None:
    link.set_rate(10_000)
    with Router(MODEL, 2000, local_model(root, 1.0), url) as router:
        ways: dict[str, Infer] = {"bare": BareClient(url).infer, "router": router.infer}
        times_s: dict[str, list[tuple[float, float]]] = {name: [] for name in ways}
        for _ in range(calls):
            for name, infer in ways.items():
                start_s, cpu_s = time.perf_counter(), time.thread_time()
                infer(IMAGE)
                if router.last_ran == "edge":
                    times_s[name].append((time.perf_counter() - start_s, time.thread_time() - cpu_s))
    print(f"\nMedians of {len(times_s['router'])} offloaded calls, in turn with a bare client's:")
    for index, what in enumerate(("time", "CPU time")):
        bare_ms, router_ms = (1000 * median(pair[index] for pair in pairs) for pairs in times_s.values())
        print(f"{what}: {router_ms:.2f} ms against {bare_ms:.2f} ms, or {router_ms / bare_ms:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="that the router spends at each rate")
    parser.add_argument("--deadline-ms", type=float, default=800, help="the periods stay as they are")
    parser.add_argument("--spend-misses", action="store_true", help="the router's option")
    parser.add_argument("--only", choices=[*CASES, "time"])
    args = parser.parse_args()
    python = os.environ.get("GOVERNOR_TEST_TRITON_PYTHON") or sys.exit("Set GOVERNOR_TEST_TRITON_PYTHON.")
    print("Simulated board and assumed radio, over a real network stack.")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        root, socket = folder / "board", folder / "governor.sock"
        root.mkdir()
        places = {"SYSFS_ROOT": root, "SOCKET": socket, "STATE_DIR": folder / "state", "CONFIG": os.devnull}
        os.environ.update({f"GOVERNOR_{name}": str(path) for name, path in places.items()})
        link = stack.enter_context(EdgeLink())
        url = stack.enter_context(EdgeProcess(python, host=link.edge_host, prefix=link.edge)).url
        stack.enter_context(governor(root / "sim/board", "sim", "mount", root, "--board", "tx1"))
        stack.enter_context(governor(socket, "daemon"))
        stack.enter_context(link.on_device())
        for name in [args.only] if args.only else [*CASES, "time"]:
            if name == "time":
                compare_time(root, link, url)
            else:
                case = CASES[name]._replace(deadline_ms=args.deadline_ms, spend_misses=args.spend_misses)
                compare_energy(name, case, root, link, url, args.seconds)


if __name__ == "__main__":
    main()
