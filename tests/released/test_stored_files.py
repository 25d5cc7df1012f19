"""The second promise: what a release stored opens whole. Each file here is made by running that release."""

import json
import shutil

import pytest

from governor.base.connection import call
from governor.base.documents import read_document
from governor.board.doctor.capture import read_capture
from governor.sim.mount import remote
from governor.sim.simulator import Simulator
from governor.store.config import load_config
from governor.store.profiles import read_profile
from tests.processes import wait_until
from tests.released.comparing import lost_keys, lost_values
from tests.released.versions import CHECKOUT, HERE, Installation

pytestmark = pytest.mark.slow

MODELS = {"resnet152": "measured", "imported": "imported"}
UNFINISHED = "sweeps/tx1/vgg19.jsonl"
ASKED = "model", "deadline_ms", "period_ms", "policy", "percentile", "persist", "uid"


def kept_points(installation):
    path = installation.state_dir / UNFINISHED
    return [json.loads(line) for line in path.read_text().split("\n")[1:-1]] if path.exists() else []


def predicted(shown, key):
    return {(row["emc_mhz"], row["gpu_mhz"], row["cpu_mhz"]): row[key] for row in shown["table"]}


@pytest.fixture(scope="module")
def release(released_source, tmp_path_factory):
    """The release after some use, with what it said then."""
    release = Installation(released_source, tmp_path_factory.mktemp("i"))
    shutil.copy(HERE / "samples/scenario.toml", release.home)
    metrics = f"metrics_file = {json.dumps(str(release.home / 'governor.prom'))}\n"
    release.config_path.write_text(metrics + (HERE / "samples/governor.toml").read_text())
    with release.simulating_daemon():
        with release.started("calibrate", "--model", "vgg19", "--full") as calibration:
            wait_until(lambda: calibration.poll() is not None or len(kept_points(release)) >= 3)
            calibration.kill()
        *_, release.plan, _, release.status = release.succeed(
            "calibrate --model resnet152 --save-sweep sweep.csv",
            "fit sweep.csv --model imported --board tx1 --runtime 'TensorRT 8'",
            "set --model imported --deadline 3s --period 9s --policy lemma1 --percentile 95",
            "set --model resnet152 --deadline 2500ms --margin 7",
            "fleet plan scenario.toml --output plan.json --json",
            "fleet apply plan.json --device far",
            "status --json",
        )
        release.assignment = call(release.socket_path, "assignment")
    return release


@pytest.fixture
def today(release, tmp_path_factory):
    """Today's code on a copy of all that the release left."""
    home = tmp_path_factory.mktemp("i")
    shutil.copytree(release.home, home, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.sock"))
    return Installation(CHECKOUT, home)


def test_profiles_keep_their_measurements_and_predict_the_same_latency_and_power(release, today):
    lines = [f"show --model {model} --table --json" for model in MODELS]
    for (model, origin), then, now in zip(MODELS.items(), release.succeed(*lines), today.succeed(*lines)):
        path = today.state_dir / f"profiles/tx1/{model}.json"
        stored, profile = json.loads(path.read_text()), read_profile(path)
        assert profile.setup.origin == origin
        assert not lost_values({key: stored[key] for key in ("setup", "points")}, profile.model_dump(mode="json"))
        assert not lost_keys(then, now)
        assert len(then["table"]) > 100
        for key in ("latency_ms", "power_w"):
            old, new = predicted(then, key), predicted(now, key)
            assert {step: new.get(step) for step in old} == pytest.approx(old, rel=1e-4), key


def test_the_config_keeps_every_value(today):
    written = read_document(today.config_path, "")
    del written["version"]
    assert not lost_values(written, load_config(today.config_path).model_dump(mode="json"))


def test_holds_and_the_assignment_come_back(release, today):
    def asked(status):
        return sorted([hold[key] for key in ASKED] for hold in status["holds"])

    with today.simulating_daemon():
        assert asked(call(today.socket_path, "status")) == asked(release.status)
        assert not lost_values(release.assignment, call(today.socket_path, "assignment"))
        today.succeed("fleet clear")
        assert {hold["model"] for hold in call(today.socket_path, "status")["holds"]} == set(MODELS)
    assert len(release.status["holds"]) == 3


def test_an_unfinished_sweep_is_resumed_with_every_point(today):
    kept = kept_points(today)
    with today.simulating_daemon():
        _, result = today.succeed("restore", "calibrate --model vgg19 --resume --json")
    assert result["sweep"]["resumed"] == len(kept) >= 3
    points = read_profile(today.state_dir / "profiles/tx1/vgg19.json").points
    assert all(any(point.latencies_ms == each["point"]["latencies_ms"] for point in points) for each in kept)


def test_a_scenario_and_a_saved_sweep_are_read(release, today):
    plan, published, fitted = today.succeed(
        "fleet plan scenario.toml --json",
        f"fleet plan {release.source}/calibration/scenarios/published-12.toml --json",
        "fit sweep.csv --model again --board tx1 --json",
    )
    for key in ("name", "model", "deadline_ms", "offload", "feasible"):
        assert [device[key] for device in plan["devices"]] == [device[key] for device in release.plan["devices"]]
    assert len(published["devices"]) == 12
    assert fitted["import"]["rows"] == len((today.home / "sweep.csv").read_text().splitlines()) - 1


def test_a_plan_is_applied(release, today):
    with today.simulating_daemon():
        offloading, local = today.succeed(
            *(f"fleet apply plan.json --device {name} --json" for name in ("gate-camera", "far"))
        )
    planned = release.plan["devices"][0]
    assert (offloading["assignment"]["offload"], offloading["plan"]) == (True, None)
    assert all(offloading["assignment"][key] == planned[key] for key in ("bandwidth_mhz", "tx_power_w"))
    assert not lost_values(release.assignment, local["assignment"])
    assert local["plan"]["deadline_ms"] == 2000


# Between them these save the manager's, the override's and the firmware lock's settings.
@pytest.mark.parametrize(
    ("board", "by", "control"),
    [
        ("tx1", "restore", "emc-bwmgr"),
        ("tx1", "daemon", "emc-bwmgr"),
        ("tx1 --release R28 --quirk no-bwmgr-debug", "restore", "emc-override"),
        ("orin-nano", "restore", "emc-bpmp"),
    ],
)
def test_the_clocks_that_a_killed_daemon_saved_are_restored(
    released_source, mounted_fake, tmp_path_factory, board, by, control
):
    home, root = tmp_path_factory.mktemp("i"), mounted_fake(*board.split())
    release, today = (Installation(source, home, root) for source in (released_source, CHECKOUT))
    # Not the stock value, so that only the saved file can bring it back.
    policy = root / "sys/devices/system/cpu/cpufreq/policy0"
    (policy / "scaling_min_freq").write_text((policy / "scaling_available_frequencies").read_text().split()[-3])
    found = remote.settings(root)
    with release.daemon() as daemon:
        call(release.socket_path, "set_deadline", model="resnet152", deadline_ms=400, persist=True, learn=True)
        daemon.kill()
    assert control in next(release.state_dir.glob("clocks/*.json")).read_text()
    assert remote.settings(root) != found
    if by == "restore":
        today.succeed("restore")
    else:
        with today.daemon():
            assert call(today.socket_path, "release")["released"] == ["resnet152"]
    assert remote.settings(root) == found


def test_a_capture_is_read_and_simulated(released_source, root, tmp_path):
    Installation(released_source, tmp_path, root).commands("doctor --capture capture.json")
    path = tmp_path / "capture.json"
    assert read_capture(path) == json.loads(path.read_text())["files"]
    captured, real = Simulator.from_capture(path).spec, Simulator("tx1").spec
    for field in ("name", "emc_mhz", "gpu_mhz", "cpu_mhz"):
        assert getattr(captured, field) == getattr(real, field)
