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
import time
from typing import Any, List, Optional, Sequence, Tuple

from governor.offload.faults import BAD_REPLY, Fault, NotWorthIt
from governor.offload.pacer import Pacer
from governor.offload.way import Course

# Long enough to show the link's own rate, and short enough to leave room for the other devices.
_BURST_BYTES = 32768
# The acknowledgement of the last two packets may be held back until the reply.
_TAIL_BYTES = 3000
_SHORTEST_LOOK_S = 0.001
# TCP starts slowly, so an upload shows its rate only after so many round trips and a little more.
_STARTING_ROUND_TRIPS, _SHORTEST_SHOWING_S = 4, 0.01
# What has been handed to the network goes out even if the upload is given up, so a doubtful one starts with little.
_SOUNDING_PACKETS = 6
_SIOCOUTQNSD = 0x894B  # the queued bytes that have not been handed over
_MIN_RTT = struct.Struct("148xI")  # tcpi_min_rtt, since Linux 4.6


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
        self.spells: List[Tuple[int, float]] = []  # the bytes and time of each stretch with unacknowledged bytes
        self._spell_s, self._spell_bytes, self._sent_bytes = 0.0, 0, 0
        self.was_given_up = False  # the upload, for being slow
        self._look_s, self._last_s, self._showing_s, self._needed_bytes_s = math.inf, math.inf, 0.0, 0.0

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

    def upload(self, parts: Sequence[memoryview], pacer: Pacer, course: Optional[Course]) -> None:
        """Returns when the server has it all, or has answered. The times in `course` are on the monotonic clock."""
        paced = pacer.bytes_per_s < math.inf
        try:
            if course:
                size_bytes = sum(map(len, parts))
                self._needed_bytes_s = size_bytes / max(course.end_s - time.monotonic(), _SHORTEST_LOOK_S)
                lag_s = _STARTING_ROUND_TRIPS * (self.round_trip_s() or 0.0)
                parts = self._sound(parts, lag_s) if course.is_doubtful else parts
                self._showing_s, self._sent_bytes = time.monotonic() + lag_s, self._queued_bytes()
                self._look_s, self._last_s = max(course.look_s, self._showing_s + _SHORTEST_SHOWING_S), course.last_s
            for part in parts:
                while part:
                    burst = part[:_BURST_BYTES] if paced else part
                    part = part[len(burst) :]
                    if paced:
                        due_s = min(pacer.book(len(burst), self._until_s), self._until_s)
                        self._drain(due_s)
                        while time.monotonic() < due_s:
                            time.sleep(max(min(due_s - time.monotonic(), self._keep_course()), 0.0))
                    self._send(burst)
            self._drain(self._until_s)
            self.was_given_up = self._spell_bytes > 0
        except (socket.timeout, NotWorthIt):
            self.was_given_up = True
            raise
        finally:
            self._end_spell(self._queued_bytes())

    def unacknowledged_bytes(self) -> int:
        """Those that are on their way."""
        return self._queued_bytes() - self._queued_bytes(_SIOCOUTQNSD)

    def _sound(self, parts: Sequence[memoryview], lag_s: float) -> Sequence[memoryview]:
        """Sends the first few packets, and returns the rest if they arrive at the rate that is needed."""
        size_bytes = _SOUNDING_PACKETS * self._sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
        if sum(map(len, parts)) < 2 * size_bytes:
            return parts
        first, rest = b"", []
        for part in parts:
            count = size_bytes - len(first)
            first += part[:count]
            rest.append(part[count:])
        self._send(memoryview(first))
        self._drain(min(self._spell_s + lag_s + size_bytes / self._needed_bytes_s, self._until_s))
        if self._spell_bytes:
            self._drain(self._until_s)  # to see how slow it is
            raise NotWorthIt
        return rest

    def _send(self, data: memoryview) -> None:
        if not self._spell_bytes:
            self._spell_s = time.monotonic()
        while data:
            self._sock.settimeout(min(time_left_s(self._until_s), self._keep_course()))
            with contextlib.suppress(socket.timeout):
                sent = self._sock.send(data)
                self._spell_bytes += sent
                self._sent_bytes, data = self._sent_bytes + sent, data[sent:]

    def _keep_course(self) -> float:
        """Judges the upload when that is due, and returns the time until then."""
        now_s = time.monotonic()
        if now_s >= self._look_s:
            self._look_s = math.inf
            due_bytes = self._needed_bytes_s * (now_s - self._showing_s)
            if now_s < self._last_s and self._sent_bytes - self._queued_bytes() < due_bytes:
                raise NotWorthIt
        return self._look_s - now_s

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
                self.has_news(min(wait_s, until_s - now_s, self._keep_course()))

    def _end_spell(self, queued_bytes: int) -> None:
        if self._spell_bytes > _TAIL_BYTES:
            self.spells.append((max(self._spell_bytes - queued_bytes, 0), time.monotonic() - self._spell_s))
        self._spell_bytes = 0

    def _queued_bytes(self, request: int = termios.TIOCOUTQ) -> int:
        return int(struct.unpack("i", fcntl.ioctl(self._sock, request, b"\0\0\0\0"))[0])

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
