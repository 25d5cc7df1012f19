import contextlib
import json
import os
import socket

import pytest


class Wire:
    """A bare connection, so that these tests rest on the protocol and not on our client."""

    def __init__(self, path):
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.settimeout(60)
        self.sock.connect(str(path))
        self.lines = self.sock.makefile("rb")
        self.notifications = []

    def send(self, data):
        self.sock.sendall(data if isinstance(data, bytes) else json.dumps(data).encode() + b"\n")

    def read(self):
        """The next reply, or None once the daemon has hung up."""
        with contextlib.suppress(ConnectionResetError):
            for line in self.lines:
                message = json.loads(line)
                if "method" not in message:
                    return message
                self.notifications.append(message)
        return None

    def ask(self, method, **params):
        self.send({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        return self.read()

    def call(self, method, **params):
        reply = self.ask(method, **params)
        assert "result" in reply, reply
        return reply["result"]

    def refusal(self, method, **params):
        return self.ask(method, **params)["error"]

    def hold(self, deadline_ms=320, model="resnet152", **params):
        return self.call("set_deadline", model=model, deadline_ms=deadline_ms, **params)

    def report(self, latency_ms):
        self.send({"jsonrpc": "2.0", "method": "report", "params": {"latency_ms": latency_ms}})

    def holds(self):
        return self.call("status")["holds"]

    def close(self):
        self.lines.close()
        self.sock.close()


@pytest.fixture
def connect(socket_path, monkeypatch):
    """connect(uid=1234) connects as another user, as if that user were in the socket's group."""
    with contextlib.ExitStack() as stack:

        def open_wire(uid=None):
            if uid is None:
                return stack.enter_context(contextlib.closing(Wire(socket_path)))
            if os.geteuid() != 0:
                pytest.skip("connecting as another user needs root")
            socket_path.parent.chmod(0o755)
            socket_path.chmod(0o666)
            monkeypatch.chdir(socket_path.parent)
            os.seteuid(uid)
            try:
                return stack.enter_context(contextlib.closing(Wire(socket_path.name)))
            finally:
                os.seteuid(0)

        yield open_wire


@pytest.fixture
def daemon(start_daemon):
    return start_daemon("--sim", "tx1", "--sim-speed", "100")


@pytest.fixture
def wire(daemon, connect):
    return connect()
