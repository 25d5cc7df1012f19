"""Reports and daemon statuses for tests."""

from governor.board.catalog import steps_for
from governor.fleet.live.messages import Report

LINK = {
    "rate_mbit_s": 100.0,
    "round_trip_ms": 2.0,
    "server_ms": 20.0,
    "request_bytes": 150_000,
    "reply_bytes": 1000,
    "send_power_w": 3.0,
    "wait_power_w": 2.0,
}


def report(energy_mj=1000.0, fastest_ms=200.0, radio=None, servers=("edge",), task=None, **link):
    """A device with one local step and a deadline of a second."""
    steps = [{"bound_ms": fastest_ms, "energy_mj": energy_mj}]
    task = {"model": "m", "deadline_ms": 1000, "fps": 1, "steps": steps, "link": {**LINK, **link}, **(task or {})}
    return Report.model_validate(
        {"lifetime_s": 30, "agent": "a", "servers": list(servers), "radio": radio or {}, "task": task}
    )


def status(**changes):
    """Of a TX1 with one Router."""
    goal = {"model": "resnet152", "deadline_ms": 1000, "period_ms": None, "percentile": 99, "in_flight": 1}
    counts = {"id": 1, "state": "quiet", "reports": 0, "offloaded_share": 0}
    hold = {**goal, **counts, "fps": 1.0, "slowdown": None, "link": dict(LINK), **changes}
    steps = steps_for("tx1", 408).to_json()
    return {"board": "tx1", "simulated": True, "steps": steps, "power_budget_w": None, "holds": [hold]}
