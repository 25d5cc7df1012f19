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
import random
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any, Callable, Dict, Iterator, NamedTuple

import numpy as np
from background import governor

from governor.client import Governor
from governor.offload import Router
from governor.sim.edge_link import EdgeLink
from governor.sim.edge_process import EdgeProcess
from governor.sim.edge_server import demo_model
from governor.sim.mount import remote

Infer = Callable[[Dict[str, Any]], Dict[str, Any]]
MODEL = "resnet152"
IMAGE = {"input": np.random.default_rng(0).integers(0, 256, (224, 224, 3), np.uint8)}


RATES_MBIT_S = 1, 2, 5, 10, 20, 50, 100
# A new router has earned no misses yet. This rate needs them under a tight deadline, so it shows what that costs.
FIRST_RATE_MBIT_S = 20


class Case(NamedTuple):
    work: float
    radio_w: float
    deadline_ms: float = 280.0  # and the period


# In the first the deadline decides, and in the second the energy does.
CASES = {"heavy": Case(1.0, 0.5), "light": Case(0.3, 3.0)}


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
            time.sleep(max(start_s + case.deadline_ms / 1000 - time.monotonic(), 0.0))
    total_mj, settled_mj = (spent_mj() - mark_mj for mark_mj in marks_mj)
    return Figures(total_mj / frames, settled_mj / (frames - frames // 2), misses, frames)


def always_local(root: Path, case: Case, frames: int) -> Figures:
    run_here = local_model(root, case.work)
    with Governor().hold(MODEL, case.deadline_ms, case.deadline_ms) as hold:

        def held(inputs: dict[str, Any]) -> dict[str, Any]:
            with hold.inference():
                return run_here(inputs)

        return play(held, root, case, 1.0, frames)


@contextlib.contextmanager
def routed(root: Path, case: Case, url: str) -> Iterator[tuple[Infer, list[str | None]]]:
    """A router's `infer`, and where each frame has run."""
    run_here, ways = local_model(root, case.work), []
    with Router(
        MODEL, case.deadline_ms, run_here, url, period_ms=case.deadline_ms, radio_power_w=case.radio_w
    ) as router:

        def infer(inputs: dict[str, Any]) -> dict[str, Any]:
            outputs = router.infer(inputs)
            ways.append(router.last_ran)
            return outputs

        yield infer, ways


def compare_energy(case: Case, root: Path, link: EdgeLink, url: str, seconds: float, seed: int) -> None:
    frames, edges_mj = round(1000 * seconds / case.deadline_ms), dict.fromkeys(RATES_MBIT_S, np.inf)
    for rate in RATES_MBIT_S:
        if 8e-3 * IMAGE["input"].nbytes / rate < case.deadline_ms:
            link.set_rate(rate)
            edge = play(BareClient(url).infer, root, case, rate, 20)
            edges_mj[rate] = edge.settled_mj if edge.misses < edge.frames / 2 else np.inf
    # A hiccup of this machine raises the clocks for a while, so the router has to beat the better of two runs.
    baselines, rows = [always_local(root, case, frames // 2)], []
    with routed(root, case, url) as (infer, ways):
        for rate in (FIRST_RATE_MBIT_S, *random.Random(seed).sample(RATES_MBIT_S, len(RATES_MBIT_S))):
            link.set_rate(rate)
            rows.append((rate, play(infer, root, case, rate, frames), ways[-frames:].count("edge") / frames))
    baselines.append(always_local(root, case, frames // 2))
    for when, local in zip(("before", "after"), baselines):
        print(f"Always-local {when}: {local.settled_mj:.0f} mJ a frame, and {local.misses} of {local.frames} late")
    print("Mbit/s | always-edge mJ | router mJ (late) | over the better in time | second half | offloaded")
    for rate, ours, share in rows:
        best_mj = min(edges_mj[rate], *(local.settled_mj for local in baselines))
        print(
            f"{rate:g} | {edges_mj[rate]:.0f} | {ours.energy_mj:.0f} ({ours.misses}/{frames}) "
            f"| {ours.energy_mj / best_mj - 1:+.1%} | {ours.settled_mj / best_mj - 1:+.1%} | {share:.0%}"
        )


def suffer(case: Case, root: Path, link: EdgeLink, server: EdgeProcess) -> None:
    rate = FIRST_RATE_MBIT_S
    troubles: dict[str, tuple[Callable[[], None], Callable[[], None]]] = {
        "link slowed": (lambda: link.set_rate(1), lambda: link.set_rate(rate)),
        "link cut": (lambda: link.set_cut(True), lambda: link.set_cut(False)),
        "server frozen": (server.freeze, server.thaw),
        "server killed": (server.kill, server.start),
        "model stalled": (server.stall, server.thaw),
    }
    link.set_rate(rate)
    print("Trouble | late of 20 frames | offloaded of the 20 before | late in all so far")
    with routed(root, case, server.url) as (infer, ways):
        late = play(infer, root, case, rate, 200).misses
        for name, (cause, mend) in troubles.items():
            late += play(infer, root, case, rate, 100).misses
            before = ways[-20:].count("edge")
            cause()
            misses = play(infer, root, case, rate, 20).misses
            mend()
            late += misses
            print(f"{name} | {misses} | {before} | {late} of {len(ways)}")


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
    print(f"Medians of {len(times_s['router'])} offloaded calls, in turn with a bare client's:")
    for index, what in enumerate(("time", "CPU time")):
        bare_ms, router_ms = (1000 * median(pair[index] for pair in pairs) for pairs in times_s.values())
        print(f"{what}: {router_ms:.2f} ms against {bare_ms:.2f} ms, or {router_ms / bare_ms:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="that the router spends at each rate")
    parser.add_argument("--deadline-ms", type=float, default=280, help="which is also the period")
    parser.add_argument("--seed", type=int, default=0, help="of the order of the rates")
    parser.add_argument("--only", choices=[*CASES, "faults", "time"])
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
        server = stack.enter_context(EdgeProcess(python, host=link.edge_host, prefix=link.edge))
        stack.enter_context(governor(root / "sim/board", "sim", "mount", root, "--board", "tx1"))
        stack.enter_context(governor(socket, "daemon"))
        stack.enter_context(link.on_device())
        for name in [args.only] if args.only else [*CASES, "faults", "time"]:
            case = CASES.get(name, CASES["heavy"])._replace(deadline_ms=args.deadline_ms)
            print(f"\n{name}")
            if name == "time":
                compare_time(root, link, server.url)
            elif name == "faults":
                suffer(case, root, link, server)
            else:
                compare_energy(case, root, link, server.url, args.seconds, args.seed)


if __name__ == "__main__":
    main()
