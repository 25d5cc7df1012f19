import json
import shutil
import signal
import time
from pathlib import Path

import pytest

from governor.base import places
from governor.daemon.socket import quotas
from tests.processes import stop, wait_until

SIM = "--sim", "tx1", "--sim-speed", "100"
OFFLOAD = {"device": "gate", "model": "vgg19", "offload": True, "deadline_ms": 200, "bandwidth_mhz": 2, "tx_power_w": 1}
LOCAL = {"device": "gate", "model": "resnet152", "offload": False, "deadline_ms": 280}


def models(wire):
    return sorted(hold["model"] for hold in wire.holds())


def published(name="resnet152", **paper):
    profile = json.loads((places.shipped_data_dir() / "tx1/resnet152.json").read_text())
    profile["setup"]["model"] = name
    profile["paper"].update(paper)
    return profile


def test_the_clocks_are_in_effect_at_the_reply_and_back_at_the_release(wire):
    found = wire.call("sim.settings")
    plan = wire.hold(320)
    status = wire.call("status")
    assert plan["clocks"] == status["clocks"] == {"emc_mhz": 1065.6, "gpu_mhz": 614.4, "cpu_mhz": 1734}
    assert (status["board"], status["simulated"], plan["origin"]) == ("tx1", True, "published")
    assert wire.call("release") == {"released": ["resnet152"], "remaining": 0}
    assert wire.call("sim.settings") == found


def test_a_connection_has_one_hold_and_a_refusal_leaves_it(wire):
    wire.hold(320)
    assert wire.hold(240)["clocks"] == wire.call("status")["clocks"]
    wire.hold(200, "vgg19")
    assert wire.refusal("set_deadline", model="unheard-of", deadline_ms=5)["code"] == -32001
    assert models(wire) == ["vgg19"]


def test_clients_are_told_when_sharing_makes_their_deadline_impossible(wire, connect):
    assert wire.hold(260, period_ms=260)["feasible"]
    rival = connect()
    assert not rival.hold(260, period_ms=260)["feasible"]
    assert wire.call("status")["clocks"] == {"emc_mhz": 1600, "gpu_mhz": 998.4, "cpu_mhz": 1734}
    rival.call("release")
    wire.call("status")
    assert [news["params"]["feasible"] for news in wire.notifications] == [False, True]


def test_reports_show_in_status(wire):
    wire.hold(320)
    for latency_ms in (280, 281, 282, 400):
        wire.report(latency_ms)
    (hold,) = wire.holds()
    assert (hold["reports"], hold["misses"], hold["persist"]) == (4, 1, False)


def test_a_user_ends_only_their_own_holds_and_root_any(wire, connect):
    alice, bob = connect(uid=1001), connect(uid=1002)
    alice.hold(2000)
    connect(uid=1001).hold(2000, "vgg19", persist=True)
    first, second = (hold["id"] for hold in wire.holds())
    assert bob.call("release")["released"] == []
    assert bob.refusal("release", id=first)["code"] == bob.refusal("release", id=second)["code"] == -32002
    assert bob.refusal("restore")["code"] == -32002
    assert connect(uid=1001).call("release")["released"] == ["vgg19"]
    assert wire.call("release", id=first) == {"released": ["resnet152"], "remaining": 0}
    alice.call("status")
    assert [news["method"] for news in alice.notifications] == ["released"]


def test_an_application_never_releases_what_set_made(wire, connect):
    wire.hold(persist=True)
    application = connect()
    application.refusal("set_deadline", model="unheard-of", deadline_ms=5)
    assert application.call("release") == application.call("release") == {"released": [], "remaining": 1}


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_persistent_holds_survive_a_restart(daemon, wire, start_daemon, connect, ending):
    wire.hold(400, persist=True)
    clocks = wire.hold(260, persist=True)["clocks"]
    daemon.send_signal(ending)
    daemon.wait()
    daemon = start_daemon(*SIM)
    wire = connect()
    assert [(hold["deadline_ms"], hold["persist"]) for hold in wire.holds()] == [(260, True)]
    wait_until(lambda: wire.call("status")["clocks"] == clocks)
    wire.call("release", model="resnet152")
    stop(daemon)
    start_daemon(*SIM)
    assert connect().holds() == []


def test_the_first_format_of_saved_holds_opens(start_daemon, connect, state_dir):
    state_dir.mkdir()
    shutil.copy(Path(__file__).with_name("holds-v1.json"), state_dir / "holds.json")
    start_daemon(*SIM)
    wire = connect()
    keys = "uid", "model", "deadline_ms", "period_ms", "policy", "percentile"
    assert [[hold[key] for key in keys] for hold in wire.holds()] == [
        [1000, "vgg19", 900, 2000, "lemma1", 99.9],
        [0, "resnet152", 1500, None, "auto", 99],
    ]
    assert wire.call("assignment")["device"] == "gate"


def test_a_damaged_holds_file_is_set_aside(start_daemon, connect, state_dir):
    state_dir.mkdir()
    (state_dir / "holds.json").write_text('{"version": 1, "holds": [{"uid"')
    assert "governor set" in start_daemon(*SIM).log()
    assert connect().hold(persist=True)["feasible"]
    assert [path.read_text()[-5:] for path in state_dir.glob("holds.json.damaged-*")] == ['"uid"']


def test_a_hold_that_cannot_be_saved_is_not_made(wire, state_dir):
    found = wire.call("sim.settings")
    (state_dir / "holds.json").mkdir()
    assert "Cannot write" in wire.refusal("set_deadline", model="resnet152", deadline_ms=300, persist=True)["message"]
    assert (wire.holds(), wire.call("sim.settings")) == ([], found)


def test_restore_works_even_if_the_holds_file_cannot_be_written(wire, state_dir):
    found = wire.call("sim.settings")
    wire.hold(persist=True)
    (state_dir / "holds.json").unlink()
    (state_dir / "holds.json").mkdir()
    assert "Cannot write" in wire.refusal("restore")["message"]
    assert (wire.holds(), wire.call("sim.settings")) == ([], found)


def test_a_saved_hold_waits_for_its_profile(daemon, wire, start_daemon, connect):
    path = Path(wire.call("store_profile", profile=published("mine"))["path"])
    wire.hold(model="mine", persist=True)
    stop(daemon)
    path.write_text("{")
    start_daemon(*SIM)
    wire = connect()
    assert "mine is not in force" in wire.call("status")["notes"][0]
    assert wire.hold(2000, "vgg19")["feasible"], "other profiles are unharmed"
    wire.call("store_profile", profile=published("mine"))
    assert models(wire) == ["mine", "vgg19"]


def test_persistent_holds_are_limited(wire):
    for index in range(quotas.PERSISTENT_HOLDS_PER_USER):
        wire.hold(model=f"m{index}", persist=True, learn=True)
    assert wire.refusal("set_deadline", model="vgg19", deadline_ms=300, persist=True)["code"] == -32004


def test_a_hold_moves_to_a_new_profile_and_ignores_a_broken_one(daemon, wire, state_dir):
    before = wire.hold(320)
    path = state_dir / "profiles/tx1/resnet152.json"
    path.parent.mkdir(parents=True)
    path.write_text("{")
    wait_until(lambda: "keeps the profile" in daemon.log())
    path.write_text(json.dumps(published(c=0.28)))
    wait_until(lambda: wire.call("status")["clocks"]["gpu_mhz"] > before["clocks"]["gpu_mhz"])


def test_an_unknown_model_is_learned_and_stored(wire, state_dir):
    assert wire.hold(400, "mine", learn=True)["clocks"] == {"emc_mhz": 1600, "gpu_mhz": 998.4, "cpu_mhz": 1734}

    def learned():
        wire.report(wire.call("sim.infer", model="resnet152")[0][1])
        return wire.holds()[0]["origin"] == "learned"

    wait_until(learned, timeout_s=120)
    assert json.loads((state_dir / "profiles/tx1/mine.json").read_text())["setup"]["simulated"]


def test_an_assignment_replaces_the_one_before(wire, connect):
    assert wire.call("assign", assignment=LOCAL)["plan"]["feasible"]
    assert wire.refusal("assign", assignment={**LOCAL, "model": "unheard-of"})["code"] == -32001
    assert (models(wire), wire.call("assignment")["model"]) == (["resnet152"], "resnet152")
    assert wire.call("assign", assignment=OFFLOAD)["plan"] is None
    assert (models(wire), wire.call("assignment")["offload"]) == ([], True)
    assert connect(uid=1001).refusal("assign")["code"] == -32002
    wire.call("assign")
    assert wire.call("assignment") is None


def test_a_live_assignment_is_not_saved_makes_no_hold_and_expires(wire, connect, state_dir):
    live = {**LOCAL, "expires_unix_s": time.time() + 3600}
    assert wire.call("assign", assignment=live)["plan"] is None
    assert (models(wire), wire.call("status")["assignment"]["device"]) == ([], "gate")
    assert not (state_dir / "holds.json").exists()
    wire.call("assign", assignment=OFFLOAD)
    assert wire.call("assignment")["expires_unix_s"] is None
    paced = {**live, "offload": True, "rate_mbit_s": 8, "server": "http://edge:8000"}
    assert wire.call("assign", assignment=paced)["assignment"]["rate_mbit_s"] == 8
    wire.call("assign", assignment={**paced, "expires_unix_s": time.time() + 0.2})
    wait_until(lambda: wire.call("assignment")["model"] == "vgg19")
    assert connect(uid=1001).refusal("assign", assignment=live)["code"] == -32002


def test_only_its_user_replaces_a_live_assignment(wire, connect):
    live = {**LOCAL, "expires_unix_s": time.time() + 3600}
    connect(uid=1001).call("assign", assignment=live)
    other = connect(uid=1002)
    assert other.refusal("assign", assignment=live)["code"] == other.refusal("assign")["code"] == -32002
    assert wire.call("assign")["assignment"] is None


def test_a_rig_outranks_holds_stays_above_the_floor_and_ends_with_its_client(wire, connect):
    held, rig = wire.hold(320)["clocks"], connect()
    rig.call("rig.open", model="vgg19")
    assert wire.refusal("rig.open", model="vgg19")["code"] == -32005
    pinned = rig.call("rig.pin", clocks={"emc_mhz": 41, "gpu_mhz": 950, "cpu_mhz": 9000})
    assert pinned == wire.call("status")["clocks"] == {"emc_mhz": 408, "gpu_mhz": 998.4, "cpu_mhz": 1734}
    assert "calibration" in wire.hold(320)["notes"][-1]
    rig.close()
    wait_until(lambda: wire.call("status")["clocks"] == held)


def test_an_application_with_no_profile_can_be_measured(wire, connect):
    wire.refusal("set_deadline", model="mine", deadline_ms=90)
    rig = connect()
    rig.call("rig.open", model="mine")
    wire.call("report", latency_ms=42)
    _now_s, _power, reports, _throttled, pids, deadline_ms, *_ = rig.call("rig.read")
    assert ([latency_ms for _, latency_ms in reports], len(pids), deadline_ms) == ([42], 1, 90)


def test_an_assignment_has_the_limits_of_any_deadline(wire):
    assert wire.refusal("assign", assignment={**LOCAL, "deadline_ms": 1e-6})["code"] == -32602
