"""A fork of ours that serves the program, and so has to last as long as the program does, whatever becomes of us."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import socket
from collections import deque
from typing import Callable, Iterable

LARGEST_MESSAGE_BYTES = 2**17
_BACKLOG_BYTES = 2**23


class Uplink:
    """The offshoot's end of the link to us. It never waits for us."""

    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self.is_open = True

    def watch(self, poll: select.poll) -> None:
        if self.is_open:
            poll.register(self._link, select.POLLIN | (select.POLLOUT if self._backlog else 0))

    def send(self, message: bytes, droppable: bool = True) -> bool:
        """False if it was dropped, because we are gone or far behind."""
        if not self.is_open or (droppable and self._backlog_bytes > _BACKLOG_BYTES):
            return False
        self._backlog.append(message)
        self._backlog_bytes += len(message)
        self._push()
        return True

    def receive(self) -> list[bytes]:
        self._push()
        messages, self.is_open = _receive(self._link)
        return messages

    def last_messages(self) -> list[bytes]:
        """Later ones fail to be sent, so none is lost unnoticed."""
        self._link.shutdown(socket.SHUT_RD)
        return _receive(self._link, most=2**16)[0]

    def drain(self) -> None:
        """Once the program needs nothing more."""
        self._link.setblocking(True)
        self._push()

    def _push(self) -> None:
        with contextlib.suppress(OSError):
            while self._backlog:
                self._link.send(self._backlog[0])
                self._backlog_bytes -= len(self._backlog.popleft())


class Offshoot:
    """Our end. `serve` runs in the fork, where only the descriptors in `keep` are open."""

    def __init__(self, serve: Callable[[Uplink], None], keep: Iterable[int]) -> None:
        self._link, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        self._link.setblocking(False)
        theirs.setblocking(False)
        self.is_open = True
        # What is sent to the whole job is for the program, whose last words still have to get through.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGTTOU})
        try:
            self._pid = os.fork()
            if not self._pid:
                try:
                    signal.signal(signal.SIGTTOU, signal.SIG_DFL)
                    _close_all_but({*keep, theirs.fileno()})
                    # Under a name of its own, `killall -9 governor` does not cut the program off.
                    with contextlib.suppress(OSError), open("/proc/self/comm", "w") as name:
                        name.write("output-relay")
                    uplink = Uplink(theirs)
                    serve(uplink)
                    uplink.drain()
                finally:
                    os._exit(0)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()

    def fileno(self) -> int:
        return self._link.fileno()

    def send(self, message: bytes) -> bool:
        try:
            return bool(self._link.send(message, socket.MSG_NOSIGNAL))
        except OSError:
            return False

    def receive(self, most: int = 64) -> list[bytes]:
        messages, self.is_open = _receive(self._link, most)
        return messages

    def close(self) -> None:
        self._link.close()
        self.is_open = False
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self._pid, os.WNOHANG)


def write_all(fd: int, data: bytes) -> None:
    """Waits for room even if another process has made the descriptor non-blocking."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(fd, rest) :]
        except BlockingIOError:
            poll = select.poll()
            poll.register(fd, select.POLLOUT)
            poll.poll()


def is_inherited(fd: int) -> bool:
    """If we were started with a stream closed, its number may since have gone to a file of our own."""
    try:
        return os.get_inheritable(fd)
    except OSError:
        return False


def open_descriptors() -> list[int]:
    return [int(name) for name in os.listdir("/proc/self/fd") if os.path.lexists(f"/proc/self/fd/{name}")]


def _receive(link: socket.socket, most: int = 64) -> tuple[list[bytes], bool]:
    """The messages that are waiting, and whether more can come."""
    messages: list[bytes] = []
    while len(messages) < most:
        try:
            message = link.recv(LARGEST_MESSAGE_BYTES)
        except BlockingIOError:
            break
        except ConnectionResetError:  # the other end left something unread; what it sent is still to be had
            continue
        if not message:
            return messages, False
        messages.append(message)
    return messages, True


def _close_all_but(keep: set[int]) -> None:
    """Each number stays taken, because the objects that we inherited may yet close theirs."""
    null = os.open(os.devnull, os.O_RDWR)
    for fd in set(open_descriptors()) - keep - {null}:
        os.dup2(null, fd)
