"""A real link that can be slowed and cut: a veth pair between two private network namespaces. It needs root."""

from __future__ import annotations

import contextlib
import ctypes
import os
import subprocess
from typing import IO, Iterator

from governor.base.errors import GovernorError

_CLONE_NEWNET = 0x40000000
_REMEDY = "Run it as root, with the packages iproute2 and util-linux."


class EdgeLink:
    """Commands run on either side under `device` or `edge`, and the edge's side has the address `edge_host`."""

    edge_host = "10.77.0.1"

    def __init__(self) -> None:
        with contextlib.ExitStack() as stack:
            self._device_pid, edge_pid = _new_namespace(stack), _new_namespace(stack)
            self.device, self.edge = (["nsenter", f"--net=/proc/{pid}/ns/net"] for pid in (self._device_pid, edge_pid))
            _run(self.device, f"ip link add wire type veth peer name wire netns {edge_pid}")
            for side, host in ((self.device, "10.77.0.2"), (self.edge, self.edge_host)):
                for command in (f"address add {host}/24 dev wire", "link set wire up", "link set lo up"):
                    _run(side, f"ip {command}")
            self.close = stack.pop_all().close

    def __enter__(self) -> EdgeLink:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def set_rate(self, rate_mbit_s: float) -> None:
        """Of uploads. The bucket holds a millisecond's worth, and at least two packets."""
        burst_bytes = max(round(125 * rate_mbit_s), 3200)
        # A queued packet that is larger than the new bucket would never leave, so the queue is replaced too.
        _run(self.device, "tc qdisc replace dev wire root pfifo")
        _run(self.device, f"tc qdisc replace dev wire root tbf rate {rate_mbit_s}mbit burst {burst_bytes} limit 1mb")

    def set_cut(self, cut: bool) -> None:
        """Packets vanish without an error, as when a radio is out of range."""
        _run(self.edge, f"ip route {'replace' if cut else 'flush type'} blackhole{' 10.77.0.2/32' if cut else ''}")

    @contextlib.contextmanager
    def on_device(self) -> Iterator[None]:
        """Moves this thread, and so the threads and processes that it starts, to the device's side."""
        with open("/proc/thread-self/ns/net") as home, open(f"/proc/{self._device_pid}/ns/net") as device:
            _enter(device)
            try:
                yield
            finally:
                _enter(home)


def _new_namespace(stack: contextlib.ExitStack) -> int:
    """It lasts as long as a process that ends with this one, so nothing can be left behind."""
    argv, pipe = ["unshare", "--net", "sh", "-c", "echo; exec cat"], subprocess.PIPE
    try:
        keeper = stack.enter_context(subprocess.Popen(argv, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL))
    except OSError as error:
        raise GovernorError(f"Cannot make a network namespace: {error}.", _REMEDY) from error
    stack.callback(keeper.kill)
    if not (keeper.stdout and keeper.stdout.readline()):
        raise GovernorError("Cannot make a network namespace.", _REMEDY)
    return keeper.pid


def _run(side: list[str], command: str) -> None:
    done = subprocess.run([*side, *command.split()], capture_output=True, text=True)
    if done.returncode:
        raise GovernorError(f"`{command}` failed: {done.stderr.strip()}", _REMEDY)


def _enter(namespace: IO[str]) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise GovernorError(f"Cannot enter a network namespace: {os.strerror(ctypes.get_errno())}.", _REMEDY)
