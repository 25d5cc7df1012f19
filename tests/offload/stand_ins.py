"""A server that can misbehave as no real one will on demand, and helpers. This file runs on Python 3.6."""

import json
import socketserver
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np

from governor.client import Governor

ROOMY_MS = 20_000


def doubled(inputs):
    return {"y": inputs["x"] * 2}


def frame(number, size=6):
    return {"x": np.arange(size, dtype=np.float32) + number}


class Assigned(Governor):
    """No daemon, but an assignment. With `offload` true, energy has no say, and so neither has a busy machine."""

    def __init__(self, **part):
        super().__init__("/nonexistent/governor.sock")
        self.part = dict({"model": "net", "offload": True}, **part)

    def assignment(self):
        return self.part


def run_until(router, way, make_frame=frame, model=doubled, timeout_s=90):
    """Checks each result on the way, and returns each frame's time."""
    until_s, times_s = time.monotonic() + timeout_s, []
    while True:
        inputs, start_s = make_frame(len(times_s)), time.monotonic()
        outputs = router.infer(inputs)
        times_s.append(time.monotonic() - start_s)
        assert_same(outputs, model(inputs))
        if router.last_ran == way:
            return times_s
        assert time.monotonic() < until_s, f"no frame ran on the {way} side"
        time.sleep(0.01)


def assert_same(outputs, expected):
    assert list(outputs) == list(expected)
    for name, array in expected.items():
        assert (outputs[name].dtype, outputs[name].shape) == (array.dtype, array.shape)
        assert outputs[name].tolist() == array.tolist()


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if "No governor daemon" not in record.getMessage()]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.server.awake.wait(60)
        self.send(b'{"extensions": []}')

    def do_POST(self):
        self.server.awake.wait(60)
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.server.requests.append((self.path, self.headers, self.client_address))
        (tensor,) = request["inputs"]
        output = dict(tensor, name="y", data=[2 * value for value in tensor["data"]])
        self.server.answer(self, {"id": request["id"], "outputs": [output]})

    def send(self, body, status=200, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in dict({"Content_Length": len(body)}, **headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class StandIn(socketserver.ThreadingMixIn, HTTPServer):
    """Speaks JSON, and serves `doubled`. `answer(handler, reply)` sends each reply, while `awake` is set."""

    daemon_threads, block_on_close, request_queue_size = True, False, 64

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.requests, self.answer = [], _Handler.send
        self.awake = threading.Event()
        self.awake.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, *_):
        pass  # the router hangs up on it

    def __exit__(self, *_):
        self.awake.set()
        self.shutdown()
        self.server_close()
