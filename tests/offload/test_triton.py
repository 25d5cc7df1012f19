"""The router against real Triton, over a real link. The deadline is so roomy that a busy machine does not matter."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from governor.client import Governor
from governor.offload import Router
from governor.offload.edge import Edge
from governor.offload.faults import NotWorthIt
from governor.offload.link import Link
from governor.offload.pacer import Pacer
from governor.offload.trip import Trip
from governor.offload.way import Course
from governor.sim.edge_server import demo_model
from tests.offload.stand_ins import ROOMY_MS, Assigned, assert_same, run_until, warnings
from tests.processes import wait_until

pytestmark = pytest.mark.slow

# The timed runs set the time that is kept back, and later ones take none of it. It is the test's slack.
DEADLINE_MS, SLACK_S = 2000, 1.0
_random = np.random.default_rng(0)


def image(_number):
    return {"input": _random.integers(0, 256, (224, 224, 3), np.uint8)}


def run(router, way):
    return run_until(router, way, image, demo_model)


def test_every_kind_of_tensor_comes_back_equal(triton, caplog):
    def echo(inputs):
        return {f"{name}_out": array.astype(array.dtype.newbyteorder("=")) for name, array in inputs.items()}

    def mixed(number):
        return {
            "half": np.array([[0.1, -np.inf, number]], np.float16),
            "flags": np.eye(3, dtype=bool)[:, ::2],
            "counts": np.array([[2**62 + 1, -3], [5, number]], ">i8").T,
            "words": np.array([["größe", "", "a b"]], object),
        }

    with Router("net", ROOMY_MS, echo, triton.url, server_model="echo", governor=Assigned()) as router:
        run_until(router, "edge", mixed, echo)
    assert not warnings(caplog)


def test_a_wrong_model_name_gives_local_results_and_one_warning(triton, caplog):
    with Router("net", ROOMY_MS, demo_model, triton.url, governor=Assigned()) as router:
        wait_until(lambda: run(router, "local") and warnings(caplog))
        for _ in range(70):
            assert len(run(router, "local")) == 1
            time.sleep(0.01)
    (warning,) = warnings(caplog)
    assert "unknown model" in warning


@pytest.mark.parametrize("pace_mbit_s", [None, 1])
def test_the_links_own_rate_is_measured_even_when_paced(triton, edge_link, pace_mbit_s):
    edge_link.set_rate(4)
    governor = Assigned(model="resnet152", rate_mbit_s=pace_mbit_s)
    with Router("resnet152", ROOMY_MS, demo_model, triton.url, governor=governor) as router:
        took_s = run(router, "edge")[-1]
        assert 1.3 < router.link["rate_mbit_s"] < 5
        assert 0 < router.link["request_bytes"] - 224 * 224 * 3 < 500, "the tensor went as binary"
    assert took_s > (0.75 if pace_mbit_s else 0.25)


def test_devices_that_upload_in_step_measure_the_link_and_not_their_part_of_it(triton, edge_link):
    def upload(edge, link):
        trip = Trip(1)
        edge.infer(image(0), ["scores"], time.monotonic() + 60, 10**6, trip)
        link.add(trip, answered=True)

    pacers, links = [Pacer() for _ in range(4)], [Link(None) for _ in range(4)]
    edges = [Edge(triton.url, "resnet152", None, None, pacer) for pacer in pacers]
    for edge, pacer in zip(edges, pacers):
        edge.greet(60)
        pacer.bytes_per_s = 1e6 / 8
    edge_link.set_rate(8)
    with ThreadPoolExecutor(4) as pool:

        def measured_well():
            list(pool.map(upload, edges, links))
            return all(6 < link.to_json({}, None)["rate_mbit_s"] < 10 for link in links)

        assert any(measured_well() for _ in range(8))


def test_a_doubtful_upload_costs_a_slow_link_a_few_packets_and_passes_a_fast_one(triton, edge_link):
    def sent_bytes():
        return int(Path("/proc/thread-self/net/dev").read_text().partition("wire:")[2].split()[8])

    def send(within_s):
        edge.greet(60)
        trip = Trip(1, Course(within_s, within_s, is_doubtful=True).counted_from(time.monotonic()))
        return edge.infer(inputs, ["scores"], time.monotonic() + 60, 10**6, trip)

    edge, inputs = Edge(triton.url, "resnet152", None, None, Pacer()), image(0)
    assert_same(send(30), demo_model(inputs))
    edge_link.set_rate(0.2)
    before = sent_bytes()
    with pytest.raises(NotWorthIt):
        send(0.1)
    time.sleep(0.3)
    assert sent_bytes() - before < 13_000


@pytest.mark.parametrize("rows", [224, 9000], ids=["within the kernel's buffer", "beyond it"])
def test_an_upload_stops_early_on_a_link_that_is_too_slow(triton, edge_link, rows):
    edge, inputs = Edge(triton.url, "resnet152", None, None, Pacer()), {"input": np.zeros((rows, 224, 3), np.uint8)}
    edge.greet(60)
    edge_link.set_rate(0.1)
    trip = Trip(1, Course(time.monotonic() + 0.1, time.monotonic() + 1.0))
    with pytest.raises(NotWorthIt):
        edge.infer(inputs, ["scores"], time.monotonic() + 60, 10**6, trip)
    assert trip.rate_bytes_s < 100_000


def test_an_upload_that_is_behind_goes_on_once_a_fallback_would_be_late_too(triton, edge_link):
    edge, inputs = Edge(triton.url, "resnet152", None, None, Pacer()), image(0)
    edge.greet(60)
    edge_link.set_rate(8)
    trip = Trip(1, Course(0.0, 0.001, last_s=0.0).counted_from(time.monotonic()))
    assert_same(edge.infer(inputs, ["scores"], time.monotonic() + 60, 10**6, trip), demo_model(inputs))


def test_no_result_is_wrong_lost_or_late_as_the_link_and_the_server_fail(triton, edge_link, start_daemon, caplog):
    start_daemon("--sim", "tx1")
    governor, times_s, rehearsals = Governor(timeout_s=60), [], iter([0, SLACK_S, SLACK_S])

    def local(inputs):
        # Slow in the runs that are timed, so that the router keeps that much back, and the server is the cheaper way.
        time.sleep(next(rehearsals, 0))
        return demo_model(inputs)

    def hold():
        return governor.status()["holds"][0]

    assignment = {"device": "a", "model": "resnet152", "offload": True, "deadline_ms": DEADLINE_MS, "rate_mbit_s": 500}
    governor._ask("assign", assignment={**assignment, "expires_unix_s": time.time() + 600})
    troubles = [
        (lambda: edge_link.set_rate(0.2), lambda: edge_link.set_rate(1000)),
        (lambda: edge_link.set_cut(True), lambda: edge_link.set_cut(False)),
        (triton.freeze, triton.thaw),
        (triton.kill, triton.start),
    ]
    with Router("resnet152", DEADLINE_MS, local, triton.url, governor=governor) as router:
        for cause, mend in troubles:
            for _ in range(35):
                times_s += run(router, "edge")
            wait_until(lambda: router._hold.plan and not governor.status()["pinned"])
            cause()
            for _ in range(10):
                times_s += run(router, "local")
            assert len([text for text in warnings(caplog) if "runs here" in text]) == 1
            mend()
        times_s += run(router, "edge")
        wait_until(lambda: router._hold.plan and hold()["reports"] == len(times_s) and hold()["link"]["server_ms"])
        assert 0 < hold()["offloaded_share"] < 1
        assert hold()["link"]["server"] == triton.url
        assert hold()["misses"] <= 0.01 * len(times_s)
    assert sum(took_s > DEADLINE_MS / 1000 for took_s in times_s) <= 0.01 * len(times_s)
    assert_same(router.infer(frame := image(0)), demo_model(frame))
