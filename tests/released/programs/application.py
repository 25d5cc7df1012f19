"""An application as written for the first release, on Python 3.6 or newer. Prints what it saw, as JSON."""

import json
import socket
import time

from governor import client

daemon = client.Governor(strict=True, timeout_s=60)


def refusal(*args):
    try:
        daemon.hold(*args)
    except client.RequestError as error:
        return error.code


def raw(*requests):
    """The replies to requests with positional parameters, as a client in another language may send them."""
    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(daemon.socket_path)
        for method, *params in requests:
            sock.sendall(json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode() + b"\n")
        with sock.makefile() as lines:
            replies = (message for message in map(json.loads, lines) if "method" not in message)
            return {request[0]: next(replies) for request in requests}


seen = {"file": client.__file__, "refusals": [refusal("no-such-model", 100), refusal("resnet152", -1)]}
with daemon.hold("resnet152", 400, 1000, policy="auto", percentile=95, margin_percent=5) as hold:
    seen["plan"] = hold.plan
    with hold.inference():
        time.sleep(0.01)
    hold.report(300)
    hold.report(450)
    hold.set_deadline(400)  # its reply shows that the reports have been read
    seen["status"] = daemon.status()
    seen["impossible"] = hold.set_deadline(20)
seen["holds_after"] = daemon.status()["holds"]
seen["assignment"] = daemon.assignment()
seen["raw"] = raw(
    ("set_deadline", "vgg19", 300, 900, "lemma1", False, 90, 3, False),
    ("report", 200),
    ("release",),
    ("no_such_method",),
)
print(json.dumps(seen))
