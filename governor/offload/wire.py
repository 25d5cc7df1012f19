"""One TCP connection on which nothing outlasts the frame's time, and whose uploads are paced and timed."""

import contextlib
import fcntl
import io
import math
import select
import socket
import ssl
import struct
import termios
import threading
import time
from typing import Any, Optional, Sequence

from governor.offload.faults import BAD_REPLY, Fault, NotWorthIt

# Long enough to show the link's own rate, and short enough to leave room for the other devices.
_BURST_BYTES = 32768
# The acknowledgement of the last two packets may be held back until the reply.
_TAIL_BYTES = 3000
_SHORTEST_LOOK_S = 0.001
# An upload may fall this far behind the rate that it needs, since TCP starts slowly.
_GRACE_SHARE, _GRACE_ROUND_TRIPS = 1 / 8, 4
_MIN_RTT = struct.Struct("148xI")  # tcpi_min_rtt, since Linux 4.6


class Pacer:
    """Keeps the uploads of all threads together to one rate."""

    def __init__(self) -> None:
        self.bytes_per_s = math.inf
        self._booked_s, self._booked_bytes = 0.0, 0  # the latest burst, so that a new rate applies at once
        self._lock = threading.Lock()

    def book(self, size_bytes: int, until_s: float) -> float:
        """When these bytes may go. They are booked only if that is in time."""
        with self._lock:
            due_s = max(time.monotonic(), self._booked_s + self._booked_bytes / self.bytes_per_s)
            if due_s < until_s:
                self._booked_s, self._booked_bytes = due_s, size_bytes
            return due_s


class Wire:
    def __init__(self, sock: socket.socket) -> None:
        self._sock = sock
        self._poller = select.poll()
        self._poller.register(sock, select.POLLIN)
        self._early: Optional[bytes] = None  # what came while nobody was reading; empty at the end of the stream
        self.start(0.0, 0)

    def start(self, until_s: float, most_bytes: int) -> None:
        """Begin an exchange, which has until then and may receive that much."""
        self._until_s, self._room_bytes = until_s, most_bytes
        # A spell lasts while the kernel has unacknowledged bytes.
        self.busy_s, self.delivered_bytes, self.spells = 0.0, 0, 0
        self._spell_s, self._spell_bytes = 0.0, 0
        self.was_given_up = False  # the upload, for being slow
        self._grace_ends_s, self._s_per_byte = math.inf, 0.0

    def close(self) -> None:
        self._sock.close()

    def abort(self) -> None:
        """Also drops what the kernel has not sent, which would cost energy and delay the next frame."""
        with contextlib.suppress(OSError):
            self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def round_trip_s(self) -> Optional[float]:
        with contextlib.suppress(OSError, struct.error):
            (microseconds,) = _MIN_RTT.unpack(self._sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _MIN_RTT.size))
            return microseconds / 1e6 if 0 < microseconds < 2**32 - 1 else None
        return None

    def has_news(self, wait_s: float = 0.0) -> bool:
        """Whether the server has sent something or hung up. TLS's own messages do not count."""
        if self._early is None and self._poller.poll(1000 * wait_s):
            self._sock.settimeout(0)
            try:
                self._early = self._sock.recv(1)
            except (BlockingIOError, ssl.SSLWantReadError):
                pass
            except OSError:
                self._early = b""
        return self._early is not None

    def upload(self, parts: Sequence[memoryview], pacer: Pacer, useful_s: float) -> None:
        """Returns when the server has it all, or has answered. Gives up once it would clearly outlast `useful_s`."""
        if useful_s < math.inf:
            grace_s = _GRACE_SHARE * useful_s + _GRACE_ROUND_TRIPS * (self.round_trip_s() or 0.0)
            self._grace_ends_s, self._s_per_byte = time.monotonic() + grace_s, useful_s / sum(map(len, parts))
        paced = pacer.bytes_per_s < math.inf
        try:
            for part in parts:
                while part:
                    burst = part[:_BURST_BYTES] if paced else part
                    part = part[len(burst) :]
                    if paced:
                        due_s = min(pacer.book(len(burst), self._until_s), self._until_s)
                        self._drain(due_s)
                        time.sleep(max(due_s - time.monotonic(), 0.0))
                    self._send(burst)
            self._drain(self._until_s)
            self.was_given_up = self._spell_bytes > 0
        except (socket.timeout, NotWorthIt):
            self.was_given_up = True
            raise
        finally:
            self._end_spell(self._queued_bytes())

    def _send(self, data: memoryview) -> None:
        if not self._spell_bytes:
            self._spell_s = time.monotonic()
        while data:
            self._sock.settimeout(min(time_left_s(self._until_s), self._slack_s()))
            with contextlib.suppress(socket.timeout):
                sent = self._sock.send(data)
                self._spell_bytes, data = self._spell_bytes + sent, data[sent:]

    def _slack_s(self) -> float:
        """How long the upload may now stand still."""
        if self._grace_ends_s == math.inf:
            return math.inf
        delivered_bytes = self.delivered_bytes + self._spell_bytes - self._queued_bytes()
        slack_s = self._grace_ends_s + delivered_bytes * self._s_per_byte - time.monotonic()
        if slack_s <= 0:
            raise NotWorthIt
        return slack_s

    def _drain(self, until_s: float) -> None:
        """`send` returns once the kernel has the bytes, so the link's time shows only in the kernel's queue."""
        while self._spell_bytes:
            queued, now_s = self._queued_bytes(), time.monotonic()
            if queued <= _TAIL_BYTES or self._early is not None:
                self._end_spell(queued)
            elif now_s >= until_s:
                return
            else:
                # Look again shortly before the rate so far would finish.
                ahead = min(0.8 * queued / max(self._spell_bytes - queued, 1), 2.0)
                wait_s = max(ahead * (now_s - self._spell_s), _SHORTEST_LOOK_S)
                self.has_news(min(wait_s, until_s - now_s, self._slack_s()))

    def _end_spell(self, queued_bytes: int) -> None:
        if self._spell_bytes > _TAIL_BYTES:
            self.busy_s += time.monotonic() - self._spell_s
            self.delivered_bytes += max(self._spell_bytes - queued_bytes, 0)
            self.spells += 1
        self._spell_bytes = 0

    def _queued_bytes(self) -> int:
        return int(struct.unpack("i", fcntl.ioctl(self._sock, termios.TIOCOUTQ, b"\0\0\0\0"))[0])

    def receive_into(self, buffer: Any) -> int:
        self._sock.settimeout(time_left_s(self._until_s))
        if self._early is None:
            count = self._sock.recv_into(buffer)
        else:
            count = len(self._early)
            buffer[:count], self._early = self._early, None
        # Counted here, so that no way of framing a reply gets round it.
        self._room_bytes -= count
        if self._room_bytes < 0:
            raise Fault(BAD_REPLY, "sent a reply that is larger than max_reply_bytes allows")
        return count

    def makefile(self, _mode: str) -> io.BufferedReader:
        """As http.client asks of a socket."""
        return io.BufferedReader(_Reader(self))


class _Reader(io.RawIOBase):
    def __init__(self, wire: Wire) -> None:
        self._wire = wire

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._wire.receive_into(buffer)


def time_left_s(until_s: float) -> float:
    left_s = until_s - time.monotonic()
    if left_s <= 0:
        raise socket.timeout
    return left_s
