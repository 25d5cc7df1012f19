"""What the daemon and its client cost, as ratios to bare baselines measured in the same run.

python scripts/bench_overhead.py [round-trip] [load] [client] [memory] [idle]
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import selectors
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Callable, ContextManager, Iterator, Sequence

import psutil

from governor.base.connection import call
from governor.client import Governor

ROUNDS = 7
CLIENTS = 100
REPORT_HZ = 100
LOAD_S, BUSY_S = 4, 20
# Loose enough for 100 holds to share the GPU, so that the controller plans instead of giving up.
DEADLINE_MS = 60_000
REPORT = b'{"jsonrpc":"2.0","method":"report","params":{"latency_ms":%.4f}}\n'


def request(deadline_ms: float) -> bytes:
    params = {"model": "resnet152", "deadline_ms": deadline_ms}
    return json.dumps({"jsonrpc": "2.0", "id": 1, "method": "set_deadline", "params": params}).encode() + b"\n"


def serve_echo(path: str) -> None:
    """The baseline: parse each line, and send back those that have an id."""

    async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(ConnectionError):
            async for line in reader:
                message = json.loads(line)
                if "id" in message:
                    writer.write(json.dumps(message).encode() + b"\n")

    async def main() -> None:
        await (await asyncio.start_unix_server(echo, path, backlog=2 * CLIENTS)).serve_forever()

    asyncio.run(main())


def make_load(path: str) -> None:
    """Clients that each report at REPORT_HZ, spread evenly in time. They stay until standard input closes."""
    wires = [connect(Path(path)) for _ in range(CLIENTS)]
    for wire in wires:
        ask(wire, request(DEADLINE_MS))
    print(flush=True)
    start_s = time.monotonic()
    for index in range(CLIENTS * REPORT_HZ * LOAD_S):
        ahead_s = start_s + index / (CLIENTS * REPORT_HZ) - time.monotonic()
        if ahead_s > 0:
            time.sleep(ahead_s)
        wires[index % CLIENTS].sendall(REPORT % (280 + index % 13))
    print(flush=True)
    sys.stdin.read()


def connect(path: Path) -> socket.socket:
    wire = socket.socket(socket.AF_UNIX)
    wire.connect(str(path))
    return wire


def ask(wire: socket.socket, line: bytes) -> float:
    """The round trip in µs."""
    start_s = time.perf_counter()
    wire.sendall(line)
    reply = wire.recv(65536)
    took_us = 1e6 * (time.perf_counter() - start_s)
    assert b'"error"' not in reply, reply
    return took_us


@contextlib.contextmanager
def server(kind: str, speed: int = 100) -> Iterator[tuple[Path, psutil.Process]]:
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "g.sock")
        board = ["--sim", "tx1", "--sim-speed", str(speed)]
        daemon = [
            "-m",
            "governor",
            "daemon",
            *board,
            "--socket",
            str(path),
            "--state-dir",
            name,
            "--config",
            os.devnull,
        ]
        argv = daemon if kind == "daemon" else [__file__, "--echo", str(path)]
        with subprocess.Popen([sys.executable, *argv], stderr=subprocess.DEVNULL) as process:
            try:
                while not path.exists() and process.poll() is None:
                    time.sleep(0.05)
                time.sleep(0.2)
                yield path, psutil.Process(process.pid)
            finally:
                process.terminate()


def show(what: str, ours: float, baseline: float, unit: str, target: float) -> None:
    verdict = "met" if ours <= target * baseline else "MISSED"
    print(f"{what}: {ours:.1f} against {baseline:.1f} {unit}, {ours / baseline:.2f}x (target {target:g}x: {verdict})")


def interleaved(*measures: Callable[[], float]) -> list[float]:
    """Each measure's median over rounds that alternate, so that a busy moment hits all alike."""
    rounds = [[measure() for measure in measures] for _ in range(ROUNDS)]
    return [statistics.median(column) for column in zip(*rounds)]


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """For children too. Waking another core of a virtual machine takes longer than a request, and varies tenfold."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@one_core()
def round_trip() -> None:
    def median_us(wire: socket.socket, lines: Sequence[bytes]) -> Callable[[], float]:
        return lambda: statistics.median(ask(wire, line) for line in lines)

    same, changing = [request(320)] * 2000, [request(320 + index / 100) for index in range(2000)]
    with server("daemon") as (path, _), server("echo") as (echo_path, _):
        ours, echo = connect(path), connect(echo_path)
        same_us, changing_us, echo_us = interleaved(
            median_us(ours, same), median_us(ours, changing), median_us(echo, same)
        )
    show("set_deadline, same deadline, median", same_us, echo_us, "µs", 2)
    show("set_deadline, new deadline and same clocks, median", changing_us, echo_us, "µs", 2)


def load() -> None:
    uncounted = []

    def p99_us(kind: str) -> float:
        with server(kind) as (path, _):
            wire, pipe = connect(path), subprocess.PIPE
            ask(wire, request(DEADLINE_MS))
            with subprocess.Popen(
                [sys.executable, __file__, "--load", path], stdin=pipe, stdout=pipe, bufsize=0
            ) as crowd:
                assert crowd.stdout
                crowd.stdout.readline()
                finished = selectors.DefaultSelector()
                finished.register(crowd.stdout, selectors.EVENT_READ)
                trips_us = []
                while not finished.select(0.002):
                    trips_us.append(ask(wire, request(DEADLINE_MS)))
                if kind == "daemon":
                    time.sleep(0.2)
                    received = sum(hold["reports"] for hold in call(path, "status")["holds"])
                    uncounted.append(CLIENTS * REPORT_HZ * LOAD_S - received)
        return statistics.quantiles(trips_us, n=100)[98]

    ours_us, echo_us = interleaved(lambda: p99_us("daemon"), lambda: p99_us("echo"))
    show(f"set_deadline beside {CLIENTS} clients at {REPORT_HZ} Hz, p99", ours_us, echo_us, "µs", 5)
    print(f"Reports uncounted 0.2 s after the load: {sum(uncounted)} of {ROUNDS * CLIENTS * REPORT_HZ * LOAD_S}")


def client() -> None:
    def each_us(action: Callable[[], object]) -> float:
        # Bursts that fit the socket's buffer, so that every call really sends.
        bursts_us = []
        for _ in range(100):
            time.sleep(0.003)
            start_s = time.perf_counter()
            for _ in range(100):
                action()
            bursts_us.append(1e4 * (time.perf_counter() - start_s))
        return statistics.median(bursts_us)

    with server("daemon") as (path, daemon), Governor(str(path), strict=True).hold("resnet152", DEADLINE_MS) as hold:

        def infer() -> None:
            with hold.inference():
                pass

        bare, line = connect(path), REPORT % 0.001
        ask(bare, request(DEADLINE_MS))
        ours_us, send_us = interleaved(lambda: each_us(infer), lambda: each_us(lambda: bare.send(line)))
        show("hold.inference() against one send", ours_us, send_us, "µs", 5)
        daemon.send_signal(signal.SIGSTOP)
        try:
            show("the same with the daemon frozen", each_us(infer), send_us, "µs", 5)
        finally:
            daemon.send_signal(signal.SIGCONT)


def memory() -> None:
    """With a calibrated profile, whose table is far larger than a published one's."""
    with server("daemon") as (path, daemon):
        calibrate = "calibrate", "--model", "resnet152", "--socket", str(path), "--state-dir", str(path.parent)
        subprocess.run([sys.executable, "-m", "governor", *calibrate], check=True, capture_output=True)
        wire = connect(path)
        sizes_mb: list[float] = []
        ask(wire, request(320))
        for _ in range(10):
            wire.sendall(b"".join(REPORT % (280 + index % 13) for index in range(100_000)))
            while call(path, "status")["holds"][0]["reports"] < 100_000 * (len(sizes_mb) + 1):
                time.sleep(0.5)
            sizes_mb.append(daemon.memory_info().rss / 1e6)
    verdict = "met" if max(sizes_mb) < 45 else "MISSED"
    print(f"Resident MB after each 100,000 reports: {' '.join(f'{mb:.1f}' for mb in sizes_mb)} (target 45: {verdict})")


def busy() -> None:
    """In real time, so that the daemon watches the board. The simulated board's own cost is counted with it."""

    def percent(process: psutil.Process, frame: Callable[[], ContextManager[None]]) -> float:
        start_s, before_s = time.monotonic(), sum(process.cpu_times()[:2])
        for index in range(BUSY_S * REPORT_HZ):
            time.sleep(max(start_s + index / REPORT_HZ - time.monotonic(), 0.0))
            with frame():
                time.sleep(0.005)
        return 100 * (sum(process.cpu_times()[:2]) - before_s) / (time.monotonic() - start_s)

    @contextlib.contextmanager
    def two_lines() -> Iterator[None]:
        wire.send(REPORT % 5)
        yield
        wire.send(REPORT % 5)

    with server("daemon", speed=1) as (path, daemon), server("echo") as (echo_path, echo):
        wire = connect(echo_path)
        with Governor(str(path), strict=True).hold("resnet152", 10, 1000 / REPORT_HZ) as hold:
            ours = percent(daemon, lambda: hold.inference(work=0.02))
        bare = percent(echo, two_lines)
    verdict = "met" if ours < 5 else "MISSED"
    print(
        f"Per cent of a core at {REPORT_HZ} frames a second: {ours:.1f} (target 5: {verdict}); echo server {bare:.1f}"
    )


def idle() -> None:
    def switches(process: psutil.Process) -> int:
        return sum(sum(psutil.Process(thread.id).num_ctx_switches()) for thread in process.threads())

    with server("daemon") as (path, daemon):
        Governor(str(path), strict=True).hold("resnet152", 320).release()
        time.sleep(2)
        before = switches(daemon)
        time.sleep(15)
        print(f"Wake-ups in 15 s with no hold and no watchdog: {switches(daemon) - before}")


if __name__ == "__main__":
    parts = {"round-trip": round_trip, "load": load, "client": client, "memory": memory, "busy": busy, "idle": idle}
    if sys.argv[1:2] in (["--echo"], ["--load"]):
        (serve_echo if sys.argv[1] == "--echo" else make_load)(sys.argv[2])
    elif set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    else:
        for part in sys.argv[1:] or parts:
            parts[part]()
