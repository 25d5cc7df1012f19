"""A link whose uploads share one rate, as a relay on loopback. Unlike `tc`, it needs no privileges."""

from __future__ import annotations

import contextlib
import socket
import threading
import time

# Small, so that a sender's kernel sees its bytes acknowledged at the link's rate and not at loopback's.
_BUFFER_BYTES, _SEGMENT_BYTES = 4096, 1400
# A sleep overshoots, and the link makes up for this much of that.
_CREDIT_S = 0.002


class NarrowLink:
    def __init__(self, server_port: int, rate_mbit_s: float) -> None:
        self.rate_mbit_s = rate_mbit_s
        self._server_port = server_port
        self._lock, self._free_at_s = threading.Lock(), 0.0
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, _SEGMENT_BYTES)
        self._listener.bind(("127.0.0.1", 0))
        self._listener.listen()
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=(self._listener.accept()[0],), daemon=True).start()

    def _relay(self, device: socket.socket) -> None:
        with contextlib.suppress(OSError), device, socket.create_connection(("127.0.0.1", self._server_port)) as server:
            replies = threading.Thread(target=self._copy, args=(server, device, False), daemon=True)
            replies.start()
            self._copy(device, server, True)
            replies.join()

    def _copy(self, source: socket.socket, sink: socket.socket, limited: bool) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2 * _BUFFER_BYTES):
                if limited:
                    self._take_a_turn(len(data))
                sink.sendall(data)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _take_a_turn(self, size_bytes: int) -> None:
        with self._lock:
            now_s = time.monotonic()
            self._free_at_s = max(self._free_at_s, now_s - _CREDIT_S) + 8e-6 * size_bytes / self.rate_mbit_s
            wait_s = self._free_at_s - now_s
        if wait_s > 0:
            time.sleep(wait_s)
