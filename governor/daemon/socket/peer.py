"""One client's connection: lines in, replies out in order, and the limits that keep it from harming others."""

from __future__ import annotations

import asyncio
import os
import socket
import struct
from collections import deque
from time import monotonic
from typing import Awaitable, Callable, cast

from governor.base import rpc_codes as codes
from governor.daemon.socket import quotas
from governor.daemon.socket.rpc import Dispatcher, error_line, notification_line

# After this long on one client's lines, the others get a turn.
_TURN_S = 0.0005
_UCRED = struct.Struct("iII")


class Peers:
    """What all connections share."""

    def __init__(self, dispatcher: Dispatcher[Peer], on_close: Callable[[Peer], None]) -> None:
        self.dispatcher = dispatcher
        self.on_close = on_close
        self.open: set[Peer] = set()
        self.uploader: Peer | None = None
        # One buffer serves all: asyncio would otherwise allocate 256 KiB for every read.
        self.buffer = memoryview(bytearray(quotas.LINE_BYTES // 4))

    def has_room_for(self, uid: int) -> bool:
        own = sum(peer.uid == uid for peer in self.open)
        return own < quotas.CONNECTIONS_PER_USER and (uid == 0 or len(self.open) < quotas.CONNECTIONS)


class Peer(asyncio.BufferedProtocol):
    def __init__(self, peers: Peers) -> None:
        self.pid = self.uid = -1
        self._peers = peers
        self._loop = asyncio.get_running_loop()
        self._partial = bytearray()
        self._lines: deque[bytes] = deque()
        # Set while the next line has to wait: for a slow request, for other clients, or for the rate limit.
        self._waiting: asyncio.Handle | asyncio.Task[None] | None = None
        self._upload_timer: asyncio.Handle | None = None
        self._window_ends_s = 0.0
        self._window_messages = 0
        self._paused = self._at_end = self._lost = False

    @property
    def is_admin(self) -> bool:
        return self.uid in (0, os.geteuid())

    def is_orphan(self) -> bool:
        """Its process has ended, and a child that inherited the socket has not used it lately."""
        if self.pid <= 0 or monotonic() < self._window_ends_s:
            return False
        try:
            with open(f"/proc/{self.pid}/stat", "rb") as file:
                state, *fields = file.read().rpartition(b")")[2].split()
        except (FileNotFoundError, ProcessLookupError):
            return os.path.exists("/proc/self/stat")
        except (OSError, ValueError):
            return False
        # A process whose first thread has ended looks like a zombie while the others run.
        return state == b"Z" and fields[16:17] == [b"1"]

    def notify(self, method: str, params: object) -> None:
        # A client that only ever writes must not be cut off for news that it did not ask for.
        if not self._transport.get_write_buffer_size():
            self._write(notification_line(method, params))

    def disconnect(self) -> None:
        self._lines.clear()
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        credentials = transport.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _UCRED.size)
        self.pid, self.uid, _ = _UCRED.unpack(credentials)
        if self._peers.has_room_for(self.uid):
            self._peers.open.add(self)
        else:
            self._refuse("Too many connections. Close some; one connection can change its deadline freely.")

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._peers.buffer

    def buffer_updated(self, nbytes: int) -> None:
        *lines, rest = self._peers.buffer[:nbytes].tobytes().split(b"\n")
        if self._partial and lines:
            self._partial += lines[0]
            if not self._fits():
                return
            lines[0] = bytes(self._partial)
            self._partial.clear()
            self._end_upload()
        self._lines.extend(lines)
        if rest:
            self._partial += rest
            if not self._fits():
                return
        if self._waiting is None:
            self._work()
        elif not self._paused:
            self._paused = True
            self._transport.pause_reading()

    def eof_received(self) -> bool:
        # `echo ... | socat` closes its side and then waits for the replies.
        self._at_end = True
        self._lines.append(bytes(self._partial))
        if self._waiting is None:
            self._work()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = True  # the lines already read still count: they may be a worker's last frames
        self._end_upload()
        if self._waiting is None:
            self._work()

    def _work(self) -> None:
        self._waiting = None
        now_s = monotonic()
        if now_s >= self._window_ends_s:
            self._window_ends_s, self._window_messages = now_s + 1, 0
        while self._lines:
            if monotonic() > now_s + _TURN_S:
                self._waiting = self._loop.call_soon(self._work)
                return
            line = self._lines.popleft()
            self._window_messages += 1
            over_rate = self._window_messages > quotas.MESSAGES_PER_S
            reply = self._peers.dispatcher.answer(self, line, over_rate) if line.strip() else None
            if isinstance(reply, bytes):
                self._write(reply)
            elif reply is not None:
                self._waiting = self._loop.create_task(self._finish(reply))
                return
            elif over_rate:
                # A notification cannot be refused, so its sender is slowed down instead.
                self._waiting = self._loop.call_later(self._window_ends_s - now_s, self._work)
                return
        self._rest()

    async def _finish(self, reply: Awaitable[bytes | None]) -> None:
        line = await reply
        if line:
            self._write(line)
        self._work()

    def _rest(self) -> None:
        """Every line has been answered."""
        if self._lost:
            # Not before now, or a request still under way could make a hold that nothing ends.
            self._peers.open.discard(self)
            self._peers.on_close(self)
        elif self._at_end:
            self._close()
        elif self._paused:
            self._paused = False
            self._transport.resume_reading()

    def _write(self, line: bytes) -> None:
        if self._transport.is_closing():
            return
        if self._transport.get_write_buffer_size() > quotas.UNREAD_BYTES:
            self.disconnect()
        else:
            self._transport.write(line)

    def _fits(self) -> bool:
        """Whether the unfinished line may be this long; if not, the client is told and dropped."""
        size = len(self._partial)
        if size <= quotas.LINE_BYTES:
            return True
        if size > quotas.UPLOAD_BYTES or b'"store_profile"' not in self._partial[:100]:
            self._refuse(f"A line may be at most {quotas.LINE_BYTES} bytes, or {quotas.UPLOAD_BYTES} for a profile.")
        elif self._peers.uploader is None:
            self._peers.uploader = self
            self._upload_timer = self._loop.call_later(quotas.TRANSFER_TIMEOUT_S, self.disconnect)
        elif self._peers.uploader is not self:
            self._refuse("Another client is sending a profile. Try again.")
        return not self._transport.is_closing()

    def _end_upload(self) -> None:
        if self._upload_timer:
            self._upload_timer.cancel()
            self._upload_timer = self._peers.uploader = None

    def _refuse(self, message: str) -> None:
        self._write(error_line(None, codes.OVER_LIMIT, message))
        self._lines.clear()
        self._close()

    def _close(self) -> None:
        self._transport.close()
        if self._transport.get_write_buffer_size():
            # Closing waits for the client to read, and its hold must not wait for ever with it.
            self._loop.call_later(quotas.TRANSFER_TIMEOUT_S, self.disconnect)
