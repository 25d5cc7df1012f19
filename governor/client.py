"""What an application imports. One file, standard library only, Python 3.6 or newer.

    with Governor().hold("resnet152", deadline_ms=250) as hold:
        for frame in camera:
            with hold.inference():
                net(frame)
                torch.cuda.synchronize()  # the block must last until the result is there

Without a daemon the application carries on at the board's own clocks, and the hold is made when one appears.
Threads, asyncio tasks and worker processes may all use the same hold.
"""

import json
import logging
import os
import re
import select
import socket
import threading
import weakref
from os import getpid
from time import monotonic
from typing import Any, Dict, List, Optional, Set, Tuple

__all__ = ["ClientError", "DaemonUnavailable", "Frame", "Governor", "Hold", "RequestError"]

_SYSTEM_SOCKET = "/run/governor/governor.sock"
_INVALID_PARAMS = -32602
_OVERRIDDEN = "Not in effect:"

# The last field of each takes the optional parameters.
_BEGIN = b'{"jsonrpc":"2.0","method":"begin","params":{"at_s":%.6f%b}}\n'
_REPORT = b'{"jsonrpc":"2.0","method":"report","params":{"latency_ms":%.6f%b}}\n'
_TIMED_REPORT = b'{"jsonrpc":"2.0","method":"report","params":{"latency_ms":%.6f,"end_s":%.6f%b}}\n'
_OFFLOADED = b'{"jsonrpc":"2.0","method":"offloaded","params":{"took_ms":%.6f}}\n'
_ABANDONED = b',"abandoned":true'
_LEAST_MS, _MOST_MS = 1e-6, 86_400_000.0
_LEAST_WORK, _MOST_WORK = 1e-6, 1e9
# An end further from now than this was read from another clock.
_OLDEST_END_S, _FURTHEST_END_S = 60.0, 1.0

# How often a frame also reads the daemon's messages, or tries to get a lost hold back.
_UPKEEP_INTERVAL_S = 0.5
_BUSY_UPKEEP_INTERVAL_S = 0.005
# Each is about a thousand frames. A frozen daemon loses the later ones; the application loses nothing.
_MAX_BACKLOG_LINES = 2000
_MAX_UNSENT_BYTES = 200_000
# Linux sends this much on a Unix socket whole or not at all, so another thread's line never lands inside one.
_WHOLE_SEND_BYTES = 2048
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
        self.send(json.dumps(message, default=_plain_number).encode() + b"\n")

    def is_last_reply(self, message: _Message) -> bool:
        # An error with no id is the daemon refusing the line or the connection itself.
        return "method" not in message and message.get("id") in (self.last_id, None)

    def send(self, data: bytes = b"") -> None:
        self.unsent += data
        sock = self.sock
        try:
            while sock is not None and self.unsent:
                end = self.unsent.rfind(b"\n", 0, _WHOLE_SEND_BYTES) + 1 or len(self.unsent)
                self.unsent = self.unsent[sock.send(self.unsent[:end], _NO_SIGPIPE) :]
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


def _plain_number(value: Any) -> float:
    """NumPy's integers stay integers."""
    number = float(value)
    return int(number) if hasattr(value, "__index__") and number.is_integer() else number


def _float_or_nan(value: Any) -> float:
    try:
        return float(value)
    except Exception:  # a tensor raises whatever it likes
        return float("nan")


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
        # For each model, why its deadline was last said not to be kept, and the deadline that would disprove that.
        self._unkept: Dict[str, Tuple[str, float]] = {}

    def hold(
        self,
        model: str,
        deadline_ms: Optional[float] = None,
        period_ms: Optional[float] = None,
        *,
        policy: Optional[str] = None,
        percentile: Optional[float] = None,
        margin_percent: Optional[float] = None,
        learn: bool = False,
        in_flight: Optional[int] = None,
        fps: Optional[float] = None,
        tokens_per_s: Optional[float] = None,
        power_w: Optional[float] = None,
        wait: bool = True,
    ) -> "Hold":
        """Ask for clocks that keep the deadline and, with `wait`, wait until they are in effect.

        `fps` or `tokens_per_s` gives both the period and the deadline. `power_w` asks instead for the most speed that
        this power allows. `in_flight` is how many frames may overlap.
        """
        options = {
            "deadline_ms": deadline_ms,
            "fps": fps,
            "tokens_per_s": tokens_per_s,
            "power_w": power_w,
            "period_ms": period_ms,
            "policy": policy,
            "percentile": percentile,
            "margin_percent": margin_percent,
            "in_flight": in_flight,
        }
        params = {name: value for name, value in options.items() if value is not None}
        hold = Hold(self, dict(params, model=model, learn=learn))
        try:
            hold._change(hold._params, wait)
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

    def _ask(self, method: str, **params: object) -> Optional[_Message]:
        channel = _Channel(self.socket_path, self.timeout_s)
        try:
            result: Optional[_Message] = channel.call(method, params)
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

    def _warn_if_unkept(self, plan: _Message) -> None:
        """Once for each cause, and again if it returns after a recovery."""
        model, deadline_ms = plan["model"], plan["deadline_ms"] or 0.0
        said, disproof_ms = self._unkept.get(model, ("", 0.0))
        if plan["feasible"]:
            # Keeping a looser deadline is no recovery, or one that changes with each frame would fill the log.
            if deadline_ms <= disproof_ms:
                self._unkept.pop(model, None)
            return
        override = next((note for note in plan.get("notes", ()) if note.startswith(_OVERRIDDEN)), None)
        cause = re.sub(r"[\d.]", "", override or "too slow")  # a new temperature is not a new cause
        if cause == said:
            return
        self._unkept[model] = cause, _MOST_MS if override else deadline_ms
        if override:
            goal = f"{deadline_ms:g} ms deadline" if deadline_ms else "power limit"
            _log.warning(
                "governor: The %s of %s is not in effect: %s", goal, model, override[len(_OVERRIDDEN) :].strip()
            )
        elif deadline_ms:
            _log.warning(
                "governor: %s cannot be kept within %g ms; the board runs as fast as it may.", model, deadline_ms
            )
        else:
            _log.warning("governor: %s needs more than %g W even at the lowest clocks.", model, plan["power_limit_w"])


class Hold:
    """One deadline, kept until `release`, the end of a `with` block, or the end of the process.

    A copy in another process, by fork or by pickle, joins the same hold on a connection of its own when it is first
    used. If that hold has ended, the copy makes its own.
    """

    def __init__(self, governor: Governor, params: _Message) -> None:
        self._governor = governor
        self._params = params
        self._plan: Optional[_Message] = None
        self._key: Optional[str] = None
        self._released = False
        self._daemon_is_old = False
        self._start_in_this_process(wanted=False)

    def _start_in_this_process(self, wanted: bool) -> None:
        """Everything that two processes must not share."""
        self._channel = _Channel(self._governor.socket_path, self._governor.timeout_s)
        self._lock = threading.Lock()
        # Lines wait here while the socket is full or another thread has the lock, so that no frame blocks.
        self._backlog: List[bytes] = []
        self._asked = self._params  # `set_deadline` replaces the parameters, and never edits them
        self._must_join = self._key is not None
        self._must_ask = wanted and not self._must_join
        self._join_id: Optional[int] = None  # while a join is unanswered
        self._sent_since_join: List[bytes] = []
        self._awaiting_reply = self._timed_out = self._congested = False
        self._upkeep_at_s = self._retry_at_s = 0.0
        self._pid = getpid()
        _holds.add(self)

    def __getstate__(self) -> _Message:
        shared = "_governor", "_params", "_plan", "_key", "_released", "_daemon_is_old"
        return dict({name: getattr(self, name) for name in shared}, wanted=self._wanted())

    def __setstate__(self, state: _Message) -> None:
        wanted = state.pop("wanted")
        vars(self).update(state)
        self._start_in_this_process(wanted)

    def __enter__(self) -> "Hold":
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()

    async def __aenter__(self) -> "Hold":
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.release(wait=False)

    @property
    def plan(self) -> Optional[Dict[str, Any]]:
        """The daemon's latest answer, or None while the deadline is not held. Never blocks."""
        self._notice_fork()
        self._tend()
        return self._plan

    def inference(self, work: float = 1, *, waited_ms: float = 0) -> "Frame":
        """Times a `with` or `async with` block as one frame, which is abandoned if the block raises. Never blocks.

        `work` is the frame's size, such as its batch or its tokens. A frame that has already spent `waited_ms` of its
        deadline, as in waiting for a server, gets the fastest clocks.
        """
        frame = Frame()
        frame._hold = self
        frame._work = b"" if type(work) is int and work == 1 else self._work_field(work)
        if waited_ms and 0 < _float_or_nan(waited_ms) <= _MOST_MS:
            frame._work += b',"waited_ms":%.6f' % float(waited_ms)
        return frame

    def begin(self, work: float = 1) -> "Frame":
        """Start a frame that ends elsewhere, as in a callback, with its `end` or `abandon`. Never blocks."""
        frame = self.inference(work)
        frame.__enter__()
        return frame

    def report(self, latency_ms: float, *, end_s: Optional[float] = None, work: float = 1) -> None:
        """Report a frame that the application timed itself; `end_s` is its end by time.monotonic(). Never blocks."""
        latency_ms = _float_or_nan(latency_ms)
        if not 0 < latency_ms <= _MOST_MS:
            self._governor._warn_once("latency", f"A latency of {latency_ms:g} ms cannot be right, so it is ignored.")
            return
        now_s, fields = monotonic(), self._work_field(work)
        if end_s is not None:
            end_s = _float_or_nan(end_s)
            if now_s - _OLDEST_END_S <= end_s <= now_s + _FURTHEST_END_S:
                fields += b',"end_s":%.6f' % min(end_s, now_s)
            else:
                self._governor._warn_once("end_s", "end_s is not a recent time.monotonic(), so it is left out.")
        self._send(_REPORT % (max(latency_ms, _LEAST_MS), fields), now_s, getpid())

    def offloaded(self, took_ms: float) -> None:
        """Report a frame that ran on a server. The clocks rest until the next frame here. Never blocks."""
        if 0 <= _float_or_nan(took_ms) <= _MOST_MS:
            self._send(_OFFLOADED % float(took_ms), monotonic(), getpid())

    def link(self, measured: Optional[Dict[str, Any]]) -> Optional[Dict[str, Any]]:
        """Show a link's figures in `status`. Returns `plan`, `power_w` and `assignment`; None without a daemon."""
        return self._governor._ask("link", key=self._key, link=measured)

    def set_deadline(
        self, deadline_ms: float, period_ms: Optional[float] = None, *, wait: bool = True
    ) -> Optional[Dict[str, Any]]:
        """Change the deadline, and the period if given. Returns the plan once its clocks are in effect.

        With `wait=False` it never blocks, and returns the plan so far; `plan` has the answer later.
        """
        params = dict(self._params, deadline_ms=deadline_ms, **({} if period_ms is None else {"period_ms": period_ms}))
        params.pop("power_w", None)
        return self._change(params, wait)

    def _change(self, params: _Message, wait: bool) -> Optional[Dict[str, Any]]:
        self._notice_fork()
        self._params = params
        self._released = False
        self._retry_at_s = self._upkeep_at_s = 0.0
        self._must_ask = True
        self._tend(wait)
        return self._plan

    def release(self, *, wait: bool = True) -> None:
        """End the hold and, with `wait`, wait until the daemon has acted on that. A joined copy only leaves."""
        self._notice_fork()
        self._released = True
        locked = self._lock.acquire(timeout=self._channel.timeout_s if wait else 0)
        try:
            if locked and self._channel.connected:
                self._flush()
                if wait and not self._timed_out:
                    self._channel.call("release", {})
        except DaemonUnavailable:
            pass  # closing the connection ends the hold just as well
        except RequestError as error:
            self._governor._fail(error)
        finally:
            if locked:  # or else the thread that has the lock closes as it leaves
                self._disconnect()
                self._lock.release()

    def _work_field(self, work: object) -> bytes:
        size = _float_or_nan(work)
        if _LEAST_WORK <= size <= _MOST_WORK:
            return b"" if size == 1 else b',"work":%.9g' % size
        self._governor._warn_once("work", f"work is not a number from {_LEAST_WORK:g} to {_MOST_WORK:g}, so 1 is used.")
        return b""

    def _wanted(self) -> bool:
        return self._must_ask or self._awaiting_reply or self._plan is not None

    def _notice_fork(self) -> None:
        """Also called at each use, since Python 3.6 has no hook and a fork from C skips it."""
        pid = getpid()
        if pid != self._pid:
            # One lock for each process, because an inherited one may be held for ever.
            with _fork_locks.setdefault(pid, threading.RLock()):
                if pid != self._pid:
                    self._channel.close()  # only this process's copy
                    self._start_in_this_process(self._wanted())

    def _send(self, line: bytes, now_s: float, pid: int) -> None:
        if pid != self._pid:
            self._notice_fork()
        if self._daemon_is_old:
            line = _in_first_protocol(line)
        # A line may go straight out unless it would overtake one. Lines pass from the backlog to `unsent`.
        if now_s < self._upkeep_at_s and not (self._backlog or self._channel.unsent):
            sock = self._channel.sock
            try:
                if sock is not None:
                    sock.send(line, _NO_SIGPIPE)
                    return
                if not self._governor.strict:
                    return
            except OSError:
                pass
        if not self._released and len(self._backlog) < _MAX_BACKLOG_LINES:
            self._backlog.append(line)
        if now_s >= self._upkeep_at_s or not self._congested:
            self._tend()

    def _tend(self, wait: bool = False) -> None:
        """Read what the daemon said, ask for what is missing, and send the backlog."""
        while not self._released and self._lock.acquire(timeout=self._channel.timeout_s if wait else 0):
            try:
                self._read()
                self._ask(wait)
                self._flush()
                # A daemon that has let one wait run out is not waited for again on every frame.
                if wait and (not self._timed_out or self._governor.strict):
                    self._wait_for_reply()
            except ClientError as error:
                self._lose(error)
            finally:
                self._schedule_upkeep()
                self._lock.release()
                if self._released:
                    self.release(wait=False)
            # What other threads left meanwhile is this thread's to send.
            if self._congested or not (self._backlog or self._request_is_due()):
                return
            wait = False

    def _schedule_upkeep(self) -> None:
        self._congested = bool(self._channel.unsent)
        now_s = monotonic()
        if self._congested or (self._awaiting_reply and self._join_id is None):
            self._upkeep_at_s = now_s + _BUSY_UPKEEP_INTERVAL_S
        elif self._join_id is not None:
            self._upkeep_at_s = 0.0  # each line must be kept until the join is answered
        else:
            self._upkeep_at_s = self._retry_at_s if self._must_ask else now_s + _UPKEEP_INTERVAL_S

    def _request_is_due(self) -> bool:
        return (self._must_ask or self._must_join) and (self._governor.strict or monotonic() >= self._retry_at_s)

    def _ask(self, wait: bool) -> None:
        # While the socket is full, changes of deadline merge into one request.
        if not self._request_is_due() or (self._channel.unsent and (self._timed_out or not wait)):
            return
        self._retry_at_s = monotonic() + _UPKEEP_INTERVAL_S
        if self._must_join:
            self._channel.request("join", {"key": self._key})
            self._must_join, self._join_id = False, self._channel.last_id
        if self._must_ask:
            self._must_ask = False  # first, so that a change by another thread is not lost
            self._asked = self._params
            self._channel.request("set_deadline", self._asked)
        self._awaiting_reply = True

    def _flush(self) -> None:
        lines = self._backlog[:]
        if self._channel.connected and len(self._channel.unsent) < _MAX_UNSENT_BYTES:
            self._channel.unsent += b"".join(lines)
            if self._join_id == self._channel.last_id and len(self._sent_since_join) < _MAX_BACKLOG_LINES:
                self._sent_since_join += lines
        del self._backlog[: len(lines)]
        self._channel.send()

    def _wait_for_reply(self) -> None:
        until_s = monotonic() + self._channel.timeout_s
        self._timed_out = self._awaiting_reply  # unless the reply comes
        while self._awaiting_reply:
            self._channel.wait(until_s)
            self._handle(self._channel.receive())

    def _read(self) -> None:
        try:
            self._handle(self._channel.receive())
        except DaemonUnavailable:
            # A restarted daemon is no failure if it takes the hold again.
            self._disconnect()
            self._must_ask = True

    def _handle(self, messages: List[_Message]) -> None:
        for message in messages:
            if message.get("method") == "plan_changed":
                self._adopt(message["params"])
            elif message.get("method") == "released":
                self._plan = self._key = None
                if message["params"].get("orphaned"):
                    self._must_ask = True
                else:
                    self._governor._warn_once("released", "The hold was released from outside. Carrying on without it.")
            elif self._join_id is not None and message.get("id") == self._join_id:
                self._joined(message)
            elif self._channel.is_last_reply(message):
                self._awaiting_reply = self._timed_out = False
                self._granted(_result(message))

    def _joined(self, reply: _Message) -> None:
        sent, self._sent_since_join, self._join_id = self._sent_since_join, [], None
        superseded = reply["id"] != self._channel.last_id
        if not superseded:
            self._awaiting_reply = self._timed_out = False
        if "error" in reply:
            self._plan = self._key = None
            self._must_ask, self._retry_at_s = self._must_ask or not superseded, 0.0
            self._backlog[:0] = sent  # the daemon had no hold to count them for
        else:
            self._granted(reply["result"])

    def _granted(self, plan: _Message) -> None:
        self._retry_at_s = 0.0
        self._key = plan.pop("key", None)
        self._daemon_is_old = self._key is None
        if self._daemon_is_old:
            self._governor._warn_once("old", "The daemon is older than this client, and is told only latencies.")
        self._adopt(plan)

    def _adopt(self, plan: _Message) -> None:
        self._plan = plan
        self._governor._warned.discard("unavailable")
        self._governor._warn_if_unkept(plan)
        if not self._awaiting_reply:
            # Another process may have changed the deadline, and that is the one to ask for if the hold is lost.
            self._asked.update({name: plan[name] for name in ("deadline_ms", "period_ms") if plan.get(name)})

    def _lose(self, error: ClientError) -> None:
        self._plan = None
        if not self._channel.connected:
            self._disconnect()
            self._backlog.clear()
        # Only invalid parameters cannot heal: a profile may be calibrated, and a daemon may start.
        self._must_ask = getattr(error, "code", None) != _INVALID_PARAMS
        self._governor._fail(error)

    def _disconnect(self) -> None:
        self._channel.close()
        self._plan = self._key = self._join_id = None
        self._must_join = self._awaiting_reply = self._timed_out = self._daemon_is_old = False
        self._sent_since_join = []


class Frame:
    """One inference, from `Hold.inference` or `Hold.begin`. Any thread may end it, and only the first end counts."""

    __slots__ = ("_error", "_hold", "_pid", "_start_s", "_work")
    _error: Optional[ClientError]
    _hold: Hold
    _pid: int  # the process in which it is open; 0 once it has ended
    _start_s: float
    _work: bytes

    def __enter__(self) -> None:
        self._pid = pid = getpid()
        self._error = None
        self._start_s = now_s = monotonic()
        try:
            self._hold._send(_BEGIN % (now_s, self._work), now_s, pid)
        except ClientError as error:
            self._error = error  # even with `strict`, the inference runs first

    def __exit__(self, failure: object, _value: object, _traceback: object) -> None:
        now_s, pid = monotonic(), getpid()
        if pid != self._pid:
            return
        self._pid = 0
        fields = self._work if failure is None else self._work + _ABANDONED
        try:
            self._hold._send(_TIMED_REPORT % ((now_s - self._start_s) * 1000 or _LEAST_MS, now_s, fields), now_s, pid)
            if self._error is not None:
                raise self._error
        except ClientError:
            if failure is None:  # or else the application's own exception is the one to see
                raise

    async def __aenter__(self) -> None:
        self.__enter__()

    async def __aexit__(self, failure: object, value: object, traceback: object) -> None:
        self.__exit__(failure, value, traceback)

    def end(self) -> None:
        """The result is there."""
        self.__exit__(None, None, None)

    def abandon(self) -> None:
        """The application has given up on the result."""
        self.__exit__(True, None, None)


def _in_first_protocol(line: bytes) -> bytes:
    """The first release's daemon drops a report that has more than a latency, and knows no other kind of frame."""
    latency = re.search(rb'"latency_ms":([\d.]+)', line)
    return _REPORT % (float(latency[1]), b"") if latency and _ABANDONED not in line else b""


def _notice_fork() -> None:
    """An idle child must not keep its parent's connection open."""
    for hold in list(_holds):
        hold._notice_fork()


_holds: "weakref.WeakSet[Hold]" = weakref.WeakSet()
_fork_locks: "Dict[int, threading.RLock]" = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_notice_fork)
