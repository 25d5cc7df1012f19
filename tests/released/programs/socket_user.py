"""A client in another language, and a metrics collector. Prints what they saw, as JSON."""

import json
import os
import re
import socket
import sys
import time
from pathlib import Path

PATIENCE_S = 30


class Connection:
    def __init__(self):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect(os.environ["GOVERNOR_SOCKET"])
        self.messages = map(json.loads, self.socket.makefile())
        self.notifications = {}

    def receive(self):
        message = next(self.messages)
        if "method" in message:
            self.notifications[message["method"]] = message["params"]
        return message

    def ask(self, line):
        self.socket.sendall(line.encode() + b"\n")
        return next(message for message in iter(self.receive, None) if "method" not in message)

    def call(self, method, **params):
        return self.ask(json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))

    def notified(self, method):
        while method not in self.notifications:
            self.receive()
        return self.notifications[method]


def metrics_with_reports(path):
    """The label names of each metric, from the first file that shows a report."""
    until_s = time.monotonic() + PATIENCE_S
    while not (path.exists() and re.search(r"^governor_hold_reports_total\S* [1-9]", path.read_text(), re.MULTILINE)):
        assert time.monotonic() < until_s, "the metrics never counted the report"
        time.sleep(0.05)
    samples = re.findall(r"^(\w+)(\S*) ", path.read_text(), re.MULTILINE)
    return {name: dict.fromkeys(re.findall(r"(\w+)=", labels), True) for name, labels in samples}


first, second = Connection(), Connection()
refusals = {
    "not JSON": Connection().ask("{"),
    "no request": first.ask("7"),
    "no method": first.call("no_such_method"),
    "no hold": first.call("report", latency_ms=1),
    "no such id": first.call("release", id=999),
}
first.call("rig.open", model="resnet152")
refusals["busy"] = second.call("rig.open", model="resnet152")
first.call("rig.close")

first.call("set_deadline", model="resnet152", deadline_ms=900)
first.call("report", latency_ms=400)
(hold,) = first.call("status")["result"]["holds"]
seen = {"metrics": metrics_with_reports(Path(sys.argv[1]))}
first.call("report", latency_ms=400)
second.call("set_deadline", model="vgg19", deadline_ms=20)  # which takes the top clocks
seen["plan_changed"] = first.notified("plan_changed")
second.call("release", id=hold["id"])
seen["released"] = first.notified("released")
seen["codes"] = {name: reply["error"]["code"] for name, reply in refusals.items()}
print(json.dumps(seen))
