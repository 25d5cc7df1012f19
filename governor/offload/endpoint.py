"""HTTP to one address, on kept connections. It follows no redirect and uses no proxy, so frames go nowhere else."""

import contextlib
import http.client
import re
import socket
import ssl
from collections import deque
from typing import Any, Deque, Dict, Iterator, NamedTuple, Optional, Tuple
from urllib.parse import urlsplit

from governor.offload.faults import BAD_REPLY, Fault
from governor.offload.wire import Wire, time_left_s

_READ_BYTES = 1 << 20


class Reply(NamedTuple):
    status: int
    header_length: Optional[str]
    body: bytes


def normal_url(server: str) -> str:
    url = (server if "://" in server else f"http://{server}").rstrip("/")
    try:
        parts = urlsplit(url)
        valid = re.fullmatch(r"https?://[!-~]{1,500}", url) and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or set(url) & set("@?#"):
        # It is not repeated, as it may hold a password.
        raise ValueError("A server is a URL such as http://edge:8000, with no user or query. A secret goes in `token`.")
    return url


class Endpoint:
    def __init__(self, url: str, token: Optional[str], tls: Optional[ssl.SSLContext]) -> None:
        parts = urlsplit(url)
        secure = parts.scheme == "https"
        self._host, self._port, self._prefix = parts.hostname, parts.port or (443 if secure else 80), parts.path
        self._tls = (tls or ssl.create_default_context()) if secure else None
        self._headers = f"Host: {parts.netloc}\r\nAccept-Encoding: identity\r\n"
        self._headers += f"Authorization: Bearer {token}\r\n" if token else ""
        self._address: Tuple[int, Any] = (socket.AF_INET, None)
        self._idle: Deque[Wire] = deque()
        self._closed = False

    def look_up(self, timeout_s: float) -> None:
        """Finding a name's address cannot be timed out, so frames use the address that this found."""
        self._drop_idle()
        sock = socket.create_connection((self._host, self._port), timeout_s)
        with _closed_on_error(sock):
            self._address = sock.family, sock.getpeername()
            self._keep(self._wrap(sock))

    def take_kept(self) -> Optional[Wire]:
        while True:
            try:
                wire = self._idle.pop()
            except IndexError:
                return None
            if not wire.has_news():  # whatever came unasked must not be taken for the next reply
                return wire
            wire.close()

    def connect(self, until_s: float) -> Wire:
        family, address = self._address
        sock = socket.socket(family, socket.SOCK_STREAM)
        with _closed_on_error(sock):
            sock.settimeout(time_left_s(until_s))
            sock.connect(address)
            sock.settimeout(time_left_s(until_s))
            return self._wrap(sock)

    def head(self, method: str, path: str, headers: Dict[str, object]) -> bytes:
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{method} {self._prefix}{path} HTTP/1.1\r\n{self._headers}{lines}\r\n".encode()

    def finish(self, wire: Wire, response: http.client.HTTPResponse) -> Reply:
        """Read the rest of a reply. Only then may its connection carry another frame."""
        if response.getheader("Content-Encoding", "identity").lower() != "identity":
            raise Fault(BAD_REPLY, "compressed its reply, though it was asked not to")
        body = b"".join(iter(lambda: response.read(_READ_BYTES), b""))
        if response.length:
            raise http.client.IncompleteRead(b"", response.length)
        if response.will_close or response.status != 200:
            wire.abort()
        else:
            self._keep(wire)
        return Reply(response.status, response.getheader("Inference-Header-Content-Length"), body)

    def close(self) -> None:
        self._closed = True
        self._drop_idle()

    def _wrap(self, sock: socket.socket) -> Wire:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return Wire(self._tls.wrap_socket(sock, server_hostname=self._host) if self._tls else sock)

    def _keep(self, wire: Wire) -> None:
        self._idle.append(wire)
        if self._closed:
            self._drop_idle()

    def _drop_idle(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()


@contextlib.contextmanager
def _closed_on_error(sock: socket.socket) -> Iterator[None]:
    try:
        yield
    except BaseException:
        sock.close()
        raise
