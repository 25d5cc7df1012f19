"""Malformed and excessive traffic gets the right error or a disconnect, while other clients are served."""

import contextlib
import json
import shutil
import socket
import stat
import subprocess

import jsonrpcclient
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from governor.daemon.socket import quotas
from governor.model.plan import LONGEST_MS, SHORTEST_MS
from tests.processes import wait_until


def request(params, method="set_deadline"):
    return b'{"jsonrpc":"2.0","id":7,"method":"%s","params":%s}' % (method.encode(), params)


def deadline(text):
    return request(b'{"model":"resnet152","deadline_ms":%s}' % text)


def model(name):
    return request(json.dumps({"model": name, "deadline_ms": 300, "learn": True}).encode())


BAD_LINES = {
    -32700: [b"{", b"hello", b"\xff\xfe", b"{} {}", deadline(b"NaN"), deadline(b"-Infinity")],
    -32600: [
        *(
            b"[]",
            b"3",
            b"null",
            b'"status"',
            b"{}",
            b'{"id":7,"method":"status"}',
            b'{"jsonrpc":"2.0","id":7,"method":5}',
        ),
        *(b'{"jsonrpc":"2.0","id":%s,"method":"status"}' % bad for bad in (b"true", b"[1]", b"1e999")),
        request(b'"text"'),
        b"[" * 30000,
        request(b"[" * 40 + b"]" * 40),
        b"[%s]" % b",".join([b"1"] * (quotas.BATCH + 1)),
    ],
    -32601: [request(b"{}", "nothing"), request(b"{}", "__init__"), request(b"{}", "\\u001b[2J\\ud800")],
    -32602: [
        *(
            deadline(bad)
            for bad in (b"-1", b"0", b"1e999", b"1e300", b"1e-300", b'"250"', b"true", b"null", b"9" * 400)
        ),
        *(
            model(bad)
            for bad in ("", "../x", "/etc/passwd", "a/b", "a\n", "a\0", "\x1b[2J", "=1+1", 'a"b', "x" * 65, 5)
        ),
        request(b"{}"),
        request(b"[1,2,3,4,5,6,7,8,9]"),
        request(b'{"model":"resnet152","deadline_ms":300,"policy":"fast"}'),
        request(b'{"model":"resnet152","deadline_ms":300,"\\u001b\\ud800":1}'),
        request(b'{"latency_ms":-1}', "report"),
        request(b'{"profile":{}}', "store_profile"),
        request(b'{"clocks":{"emc_mhz":-5}}', "rig.pin"),
    ],
    -32001: [request(b'{"model":"unheard-of","deadline_ms":300}')],
    -32003: [request(b'{"latency_ms":1}', "report"), request(b"{}", "rig.pin"), request(b'{"id":99}', "release")],
}


def test_each_bad_line_gets_its_error_and_the_connection_lives(wire):
    found = wire.call("sim.settings")
    for code, lines in BAD_LINES.items():
        for line in lines:
            wire.send(line + b"\n")
            error = wire.read()["error"]
            assert error["code"] == code, line[:200]
            assert error["message"].isprintable()
    assert wire.holds() == []
    assert wire.call("sim.settings") == found


def test_forms_that_json_rpc_allows(wire):
    for request_id in ("a\n", 0, -1, 1.5, None, 10**30):
        wire.send({"jsonrpc": "2.0", "id": request_id, "method": "assignment"})
        assert wire.read() == {"jsonrpc": "2.0", "id": request_id, "result": None}
    wire.send(b"\r\n\n" + request(b'["resnet152", 320]') + b"\r\n")
    assert wire.read()["result"]["deadline_ms"] == 320
    wire.send(request(b'{"model":"%s","deadline_ms":1}' % (b"[" * 60)) + b"\n")
    assert wire.read()["error"]["code"] == -32602, "brackets in a string are not nesting"


def test_notifications_get_no_reply_even_when_wrong(wire):
    wire.report(-1)
    wire.send({"jsonrpc": "2.0", "method": "nothing"})
    wire.send([{"jsonrpc": "2.0", "method": "status"}])
    assert wire.call("assignment") is None


def test_a_request_split_at_every_byte(wire):
    for byte in deadline(b"320") + b"\n":
        wire.send(bytes([byte]))
    assert wire.read()["result"]["feasible"]


def test_pipelined_requests_are_answered_in_order(wire):
    methods = ["status", "assignment", "release"] * 100
    wire.send(b"".join(b'{"jsonrpc":"2.0","id":%d,"method":"%s"}\n' % (i, m.encode()) for i, m in enumerate(methods)))
    assert [wire.read()["id"] for _ in methods] == list(range(len(methods)))


def test_a_third_party_library_and_its_batches(wire):
    hold = jsonrpcclient.request("set_deadline", {"model": "resnet152", "deadline_ms": 320})
    wire.send([hold, jsonrpcclient.notification("report", (280.0,)), jsonrpcclient.request("status"), 5])
    plan, status, nonsense = jsonrpcclient.parse(wire.read())
    assert (plan.id, plan.result["clocks"]["emc_mhz"]) == (hold["id"], 1065.6)
    assert status.result["holds"][0]["reports"] == 1
    assert nonsense.code == -32600


@pytest.mark.skipif(not shutil.which("socat"), reason="socat is not installed")
@pytest.mark.parametrize("ending", [b"\n", b""])
def test_socat_gets_its_reply_after_closing_its_side(wire, socket_path, ending):
    argv = "socat", "-t", "60", "-", f"UNIX-CONNECT:{socket_path}"
    assert json.loads(subprocess.check_output(argv, input=deadline(b"320") + ending))["result"]["feasible"]
    wait_until(lambda: wire.holds() == [])


def test_a_half_sent_line_delays_nobody(wire, connect):
    stuck = connect()
    stuck.send(deadline(b"320")[:30])
    assert wire.hold()["feasible"]
    stuck.sock.shutdown(socket.SHUT_WR)
    assert stuck.read()["error"]["code"] == -32700
    assert stuck.read() is None


@pytest.mark.parametrize(
    ("start", "size"), [(b"", quotas.LINE_BYTES), (b'{"method":"store_profile",', quotas.UPLOAD_BYTES)]
)
def test_an_overlong_line_ends_the_connection_and_its_hold(wire, connect, start, size):
    talker = connect()
    talker.hold()
    with contextlib.suppress(ConnectionError):
        talker.send(start + b" " * (size + 1) + b"\n")
    assert talker.read()["error"]["code"] == -32004
    assert talker.read() is None
    wait_until(lambda: wire.holds() == [])


def test_a_client_that_never_reads_is_dropped(wire, connect):
    deaf = connect()
    deaf.hold()
    with pytest.raises(ConnectionError):
        deaf.send((deadline(b"320") + b"\n") * 20000)
    wait_until(lambda: wire.holds() == [])


def test_a_hold_asked_for_by_a_client_that_is_already_gone_does_not_stay(wire, connect):
    found = wire.call("sim.settings")
    for _ in range(20):
        hasty = connect()
        hasty.send(deadline(b"320") + b"\n" + deadline(b"250") + b"\n")
        hasty.close()
    wire.hold()
    wire.call("release")
    wait_until(lambda: wire.holds() == [] and wire.call("sim.settings") == found)


def test_one_user_cannot_take_all_connections(wire, connect):
    crowd = [connect(uid=1234) for _ in range(quotas.CONNECTIONS_PER_USER)]
    assert crowd[-1].call("assignment") is None
    assert connect(uid=1234).read()["error"]["code"] == -32004
    assert connect(uid=1235).call("assignment") is None
    crowd.pop().close()
    wire.call("status")
    assert connect(uid=1234).call("assignment") is None


def test_holds_are_limited(wire, connect):
    for _ in range(quotas.HOLDS):
        connect().hold(1e6)
    assert wire.refusal("set_deadline", model="resnet152", deadline_ms=1e6)["code"] == -32004


def test_the_socket_is_closed_to_others(daemon, socket_path):
    assert stat.S_IMODE(socket_path.stat().st_mode) == 0o660


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=6,
)
DURATIONS = st.floats(SHORTEST_MS, LONGEST_MS) | st.floats(100, 1000)
VALID_HOLDS = st.fixed_dictionaries(
    {"model": st.sampled_from(["resnet152", "vgg19", "new"]), "deadline_ms": DURATIONS},
    optional={
        "period_ms": DURATIONS,
        "policy": st.sampled_from(["auto", "lemma1"]),
        "percentile": st.floats(50, 99.999),
        "margin_percent": st.floats(0, 1000),
        "learn": st.booleans(),
        "persist": st.booleans(),
    },
)
KEYS = st.sampled_from(["model", "deadline_ms", "period_ms", "latency_ms", "id", "clocks", "assignment", "profile"])
METHODS = ["set_deadline", "report", "release", "status", "assign", "store_profile", "rig.pin", "rig.close", "restore"]
CALLS = st.one_of(
    st.tuples(st.just("set_deadline"), VALID_HOLDS),
    st.tuples(st.just("report"), st.fixed_dictionaries({"latency_ms": DURATIONS})),
    st.tuples(st.just("rig.open"), st.just({"model": "vgg19"})),
    st.tuples(st.sampled_from(METHODS), st.just({}) | st.dictionaries(KEYS, JSON, max_size=3) | JSON),
)
ONE_DAEMON = settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])


@ONE_DAEMON
@given(st.lists(CALLS, max_size=12))
def test_any_calls_get_one_proper_reply_each_and_leave_the_board_as_found(wire, connect, calls):
    found, client = wire.call("sim.settings"), connect()
    for method, params in calls:
        client.send({"jsonrpc": "2.0", "id": 3, "method": method, "params": params})
        reply = client.read()
        assert set(reply) in ({"jsonrpc", "id", "result"}, {"jsonrpc", "id", "error"})
        assert reply.get("error", {}).get("code") != -32603
    client.close()
    wire.call("release")
    wait_until(lambda: wire.holds() == [] and wire.call("sim.settings") == found)


@ONE_DAEMON
@given(st.binary(max_size=200) | JSON.map(lambda value: json.dumps(value).encode()))
def test_any_bytes_get_only_protocol_errors(wire, noise):
    wire.send(noise + b'\n{"jsonrpc":"2.0","id":"end","method":"assignment"}\n')
    for reply in iter(wire.read, {"jsonrpc": "2.0", "id": "end", "result": None}):
        assert {one["error"]["code"] for one in (reply if isinstance(reply, list) else [reply])} <= {-32700, -32600}
