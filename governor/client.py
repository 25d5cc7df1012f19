"""What an application imports. One file, standard library only, Python 3.6 or newer.

    with Governor().hold("resnet152", deadline_ms=250) as hold:
        for frame in camera:
            with hold.inference():
                net(frame)

Without a daemon the application carries on at the board's own clocks, and the hold is made when one appears.
"""

import json
import logging
import os
import select
import socket
import threading
from collections import deque
from time import monotonic
from typing import Any, Deque, Dict, List, Optional, Set

__all__ = ["ClientError", "DaemonUnavailable", "Governor", "Hold", "RequestError"]

_SYSTEM_SOCKET = "/run/governor/governor.sock"
_INVALID_PARAMS = -32602
_REPORT = b'{"jsonrpc":"2.0","method":"report","params":{"latency_ms":%.6f}}\n'
# How often reporting also reads the daemon's messages, or tries to get a lost hold back.
_UPKEEP_INTERVAL_S = 0.5
_CONGESTED_RETRY_S = 0.005
# About a thousand reports. A frozen daemon loses the later ones; the application loses nothing.
_MAX_UNSENT_BYTES = 65536
# A program that restored the default SIGPIPE action would otherwise die with the daemon.
_NO_SIGPIPE = int(getattr(socket, "MSG_NOSIGNAL", 0))

_log = logging.getLogger("governor")

_Message = Dict[str, Any]


class ClientError(Exception):
    """Raised only with strict=True."""


class DaemonUnavailable(ClientError):
    """The daemon is absent, closed to this user, or not answering."""


class RequestError(ClientError):
    """The daemon refused. `code` is the JSON-RPC error code."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


def _uses_system_paths() -> bool:
    """True on a Jetson, and wherever the service is installed or its socket is mounted."""
    if any(os.path.exists(path) for path in ("/run/governor", "/var/lib/governor", "/etc/nv_tegra_release")):
        return True
    try:
        with open("/proc/device-tree/compatible", "rb") as file:
            return b"nvidia,tegra" in file.read()
    except OSError:
        return False


def _default_socket_path() -> str:
    if os.environ.get("GOVERNOR_SOCKET"):
        return os.environ["GOVERNOR_SOCKET"]
    if _uses_system_paths():
        return _SYSTEM_SOCKET
    base = os.environ.get("XDG_RUNTIME_DIR") or os.path.expanduser("~/.local/state")
    return os.path.join(base, "governor", "governor.sock")


class _Channel:
    """One JSON-RPC connection, opened on demand. Only `call` ever waits."""

    def __init__(self, path: str, timeout_s: float) -> None:
        self.path = path
        self.timeout_s = timeout_s
        self.sock: Optional[socket.socket] = None
        self.unsent = b""
        self.last_id = 0
        self._received = b""

    @property
    def connected(self) -> bool:
        return self.sock is not None

    def call(self, method: str, params: _Message) -> Any:
        self.request(method, params)
        until_s = monotonic() + self.timeout_s
        while True:
            self.wait(until_s)
            for message in self.receive():
                if self.is_last_reply(message):
                    return _result(message)

    def request(self, method: str, params: _Message) -> None:
        if self.sock is None:
            self._connect()
        self.last_id += 1
        message = {"jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params}
        self.send(json.dumps(message, default=float).encode() + b"\n")

    def is_last_reply(self, message: _Message) -> bool:
        # An error with no id is the daemon refusing the line or the connection itself.
        return "method" not in message and message.get("id") in (self.last_id, None)

    def send(self, data: bytes = b"") -> None:
        self.unsent += data
        if self.sock is None or not self.unsent:
            return
        try:
            self.unsent = self.unsent[self.sock.send(self.unsent, _NO_SIGPIPE) :]
        except BlockingIOError:
            pass
        except OSError:
            # The next receive finds the closed socket, after any reason that the daemon gave.
            self.unsent = b""

    def wait(self, until_s: float) -> None:
        """Until there is something to receive, or room for what is unsent."""
        poller = select.poll()
        if self.sock is not None:
            poller.register(self.sock, select.POLLIN | (select.POLLOUT if self.unsent else 0))
        left_s = until_s - monotonic()
        if left_s <= 0 or not poller.poll(1000 * left_s):
            raise DaemonUnavailable(
                f"The daemon at {self.path} did not answer within {self.timeout_s:g} s. "
                "Look at `journalctl -u governor`, or restart it."
            )

    def receive(self) -> List[_Message]:
        self.send()
        if self.sock is None:
            return []
        try:
            data = self.sock.recv(65536)
            if not data:
                raise ConnectionResetError
            *lines, self._received = (self._received + data).split(b"\n")
            return [dict(json.loads(line.decode())) for line in lines]
        except BlockingIOError:
            return []
        except (OSError, ValueError, TypeError) as error:
            self.close()
            problem = "closed the connection" if isinstance(error, OSError) else "does not speak JSON-RPC"
            raise DaemonUnavailable(
                f"The daemon at {self.path} {problem}. Look at `journalctl -u governor`, or start it again."
            ) from error

    def close(self) -> None:
        sock, self.sock = self.sock, None
        self.unsent = self._received = b""
        if sock is not None:
            sock.close()

    def _connect(self) -> None:
        sock = None
        try:
            sock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
            sock.setblocking(False)
            sock.connect(self.path)
        except OSError as error:
            if sock is not None:
                sock.close()
            raise DaemonUnavailable(self._explain(error)) from error
        self.sock = sock

    def _explain(self, error: OSError) -> str:
        if isinstance(error, PermissionError):
            return (
                f"This user may not open {self.path}. "
                "Join the group with `sudo usermod -aG governor $USER` and log in again."
            )
        if isinstance(error, (FileNotFoundError, ConnectionRefusedError)):
            return (
                f"No governor daemon is running at {self.path}. "
                "Start it with `sudo systemctl start governor`, or simulate a board with `governor daemon --sim tx1`."
            )
        return f"Cannot connect to {self.path}: {error.strerror or error}. Check the socket's path and the daemon."


def _result(reply: _Message) -> Any:
    if "error" in reply:
        raise RequestError(reply["error"]["message"], reply["error"]["code"])
    return reply.get("result")


class Governor:
    """The way to the daemon. Failures are logged once each, or raised as ClientError with `strict`."""

    def __init__(self, socket_path: Optional[str] = None, *, strict: bool = False, timeout_s: float = 2.0) -> None:
        self.socket_path = os.fspath(socket_path or _default_socket_path())
        self.strict = strict
        self.timeout_s = timeout_s
        self._warned: Set[object] = set()

    def hold(
        self,
        model: str,
        deadline_ms: float,
        period_ms: Optional[float] = None,
        *,
        policy: Optional[str] = None,
        percentile: Optional[float] = None,
        margin_percent: Optional[float] = None,
        learn: bool = False,
    ) -> "Hold":
        """Ask for clocks that keep the deadline, and wait until they are in effect."""
        options = {"period_ms": period_ms, "policy": policy, "percentile": percentile, "margin_percent": margin_percent}
        params = {name: value for name, value in options.items() if value is not None}
        hold = Hold(self, dict(params, model=model, learn=learn))
        try:
            hold.set_deadline(deadline_ms)
        except BaseException:
            hold._channel.close()
            raise
        return hold

    def status(self) -> Optional[Dict[str, Any]]:
        """The board, its clocks and the holds; None without a daemon."""
        return self._ask("status")

    def assignment(self) -> Optional[Dict[str, Any]]:
        """This device's part of a fleet plan; None if it has none, or without a daemon."""
        return self._ask("assignment")

    def _ask(self, method: str) -> Optional[_Message]:
        channel = _Channel(self.socket_path, self.timeout_s)
        try:
            result: Optional[_Message] = channel.call(method, {})
            return result
        except ClientError as error:
            self._fail(error)
            return None
        finally:
            channel.close()

    def _fail(self, error: ClientError) -> None:
        if self.strict:
            raise error
        self._warn_once(getattr(error, "code", "unavailable"), f"{error} Carrying on without it.")

    def _warn_once(self, kind: object, message: str) -> None:
        # Not warnings.warn, which `-W error` would turn into a failure.
        if kind not in self._warned:
            self._warned.add(kind)
            _log.warning("governor: %s", message)


class Hold:
    """One deadline, kept until `release`, the end of a `with` block, or the end of the process."""

    def __init__(self, governor: Governor, params: _Message) -> None:
        self._governor = governor
        self._params = params
        self._channel = _Channel(governor.socket_path, governor.timeout_s)
        self._lock = threading.Lock()
        # Reports wait here while the socket is full or another thread has the lock, so that none blocks.
        self._backlog: Deque[bytes] = deque(maxlen=1000)
        self._pid = os.getpid()
        self._plan: Optional[_Message] = None
        self._awaiting_reply = False
        self._must_ask = False
        self._released = False
        self._upkeep_at_s = 0.0

    def __enter__(self) -> "Hold":
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()

    @property
    def plan(self) -> Optional[Dict[str, Any]]:
        """The daemon's latest answer, or None while the deadline is not held. Never blocks."""
        self._tend(b"")
        return self._plan

    def inference(self) -> "_Timer":
        """Times a `with` block and reports it, unless it raises. Never blocks."""
        timer = _Timer()
        timer.hold = self
        return timer

    def report(self, latency_ms: float) -> None:
        """Report an inference that the application timed itself. Never blocks."""
        if 0 < latency_ms < float("inf"):
            self._send(_REPORT % latency_ms, monotonic())

    def set_deadline(self, deadline_ms: float, period_ms: Optional[float] = None) -> Optional[Dict[str, Any]]:
        """Change the deadline, and the period if given. Returns the plan once its clocks are in effect."""
        with self._lock:
            self._params["deadline_ms"] = deadline_ms
            if period_ms is not None:
                self._params["period_ms"] = period_ms
            self._released = False
            self._must_ask = True
            try:
                self._read()
                self._flush()
                # A daemon that still owes an answer is not waited for again on every frame.
                if not self._awaiting_reply or self._governor.strict:
                    self._ask_for_hold()
                    self._wait_for_reply()
            except ClientError as error:
                self._lose(error)
            return self._plan

    def release(self) -> None:
        """End the hold, and wait until the daemon has acted on that."""
        with self._lock:
            self._released = True
            self._plan = None
            try:
                # A forked child shares the connection, and must not end its parent's hold.
                if self._channel.connected and not self._awaiting_reply and os.getpid() == self._pid:
                    self._flush()
                    self._channel.call("release", {})
            except DaemonUnavailable:
                pass  # closing the connection ends the hold just as well
            except RequestError as error:
                self._governor._fail(error)
            finally:
                self._awaiting_reply = False
                self._channel.close()

    def _send(self, line: bytes, now_s: float) -> None:
        channel = self._channel
        sock = channel.sock
        if now_s >= self._upkeep_at_s or (sock is None and self._governor.strict):
            self._tend(line)
        elif channel.unsent:
            self._backlog.append(line)
        elif sock is not None:
            try:
                # Linux sends a message this short whole or not at all, so threads need no lock here.
                sock.send(line, _NO_SIGPIPE)
            except OSError:
                self._tend(line)

    def _tend(self, line: bytes) -> None:
        """Read what the daemon said, ask again for a hold that is missing, and queue `line`."""
        if self._released:
            return
        if line:
            self._backlog.append(line)
        if not self._lock.acquire(blocking=False):
            return
        try:
            due = monotonic() >= self._upkeep_at_s
            if due:
                self._upkeep_at_s = monotonic() + _UPKEEP_INTERVAL_S
            self._read()
            if self._must_ask and not self._awaiting_reply and (due or self._governor.strict):
                self._ask_for_hold()
            self._flush()
        except ClientError as error:
            self._lose(error)
        finally:
            self._lock.release()

    def _flush(self) -> None:
        lines = b"".join([self._backlog.popleft() for _ in range(len(self._backlog))])
        if self._channel.connected and len(self._channel.unsent) < _MAX_UNSENT_BYTES:
            self._channel.send(lines)
        if self._channel.unsent:
            self._upkeep_at_s = monotonic() + _CONGESTED_RETRY_S

    def _ask_for_hold(self) -> None:
        self._channel.request("set_deadline", self._params)
        self._awaiting_reply = True
        self._must_ask = False

    def _wait_for_reply(self) -> None:
        until_s = monotonic() + self._channel.timeout_s
        while self._awaiting_reply:
            self._channel.wait(until_s)
            self._handle(self._channel.receive())

    def _read(self) -> None:
        try:
            self._handle(self._channel.receive())
        except DaemonUnavailable:
            # A restarted daemon is no failure if it takes the hold again, so try at once.
            self._plan = None
            self._awaiting_reply = False
            self._must_ask = True

    def _handle(self, messages: List[_Message]) -> None:
        for message in messages:
            if message.get("method") == "plan_changed":
                self._adopt(message["params"])
            elif message.get("method") == "released":
                self._plan = None
                self._governor._warn_once("released", "The hold was released from outside. Carrying on without it.")
            elif self._channel.is_last_reply(message):
                self._awaiting_reply = False
                self._adopt(_result(message))

    def _adopt(self, plan: _Message) -> None:
        self._plan = plan
        self._governor._warned.discard("unavailable")
        if not plan["feasible"]:
            deadline = f"{plan['model']} cannot be kept within {plan['deadline_ms']:g} ms"
            self._governor._warn_once("infeasible", f"{deadline}; the board runs as fast as it may.")

    def _lose(self, error: ClientError) -> None:
        self._plan = None
        if not self._channel.connected:
            self._awaiting_reply = False
        # Only invalid parameters cannot heal: a profile may be calibrated, and a daemon may start.
        self._must_ask = getattr(error, "code", None) != _INVALID_PARAMS
        self._governor._fail(error)


class _Timer:
    __slots__ = ("hold", "start_s")
    hold: Hold
    start_s: float

    def __enter__(self) -> None:
        self.start_s = monotonic()

    def __exit__(self, failure: object, _value: object, _traceback: object) -> None:
        now_s = monotonic()
        if failure is None:
            self.hold._send(_REPORT % ((now_s - self.start_s) * 1000), now_s)
