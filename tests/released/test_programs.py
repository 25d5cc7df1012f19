"""The first promise: programs written against a release keep working."""

import json
import os
import re
import shutil
import sys

import pytest

from tests.released.comparing import lost_keys, lost_values
from tests.released.versions import CHECKOUT, HERE, Installation

pytestmark = pytest.mark.slow

# These reach the daemon only through its public methods, so a release's own commands must work with today's daemon.
HOLDING = (
    "plan --model resnet152 --deadline 320ms --period 500ms --policy lemma1 --percentile 95 --json",
    "plan --model resnet152 --deadline 20ms --json",
    "plan --model no-such-model --deadline 20ms --json",
    "set --model resnet152 --deadline 320ms --margin 4 --json",
    "status --json",
    "status",
    "release --model resnet152 --json",
    "set --model vgg19 --deadline 20ms --json",
    "release --json",
    "run --model resnet152 --deadline 320ms -- sh -c 'exit 7'",
    "fleet plan scenario.toml --output plan.json --json",
    "fleet apply plan.json --device gate-camera --json",
    "fleet apply plan.json --device far --json",
    "fleet clear",
)
# These use the daemon's internal methods, or read its files, so they are promised only with their own daemon.
MEASURING = (
    "calibrate --model resnet152 --save-sweep sweep.csv --json",
    "fit sweep.csv --model imported --board tx1 --json",
    "show --model imported --json",
    "show --model vgg19 --table --json",
    "bench --model resnet152 --deadline 320ms --frames 10 --json",
    "bench --sim tx1 --model resnet152 --deadline 320ms --frames 10 --json",
    "fleet compare --devices 2 --bandwidth-mhz 10 --placements 1 --json",
    "restore --json",
)
# What a plan repeats of its request, and so shows the defaults.
ASKED = "model", "deadline_ms", "period_ms", "policy", "percentile"


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    def make(source, **options):
        home = tmp_path_factory.mktemp("i")
        shutil.copy(HERE / "samples/scenario.toml", home)
        return Installation(source, home, **options)

    return make


@pytest.fixture(scope="module")
def as_released(released_source, install):
    """What the release's commands and client got from its own daemon."""
    release = install(released_source)
    with release.simulating_daemon():
        seen = release.python(HERE / "programs/application.py")
        return {**release.commands(*HOLDING, *MEASURING), "application": seen}


def assert_alike(then, now):
    for line, result in now.items():
        assert result["status"] == then[line]["status"], (line, result["stderr"])
        # A form's terms are named by the form, and two calibrations need not choose the same one.
        assert not {key for key in lost_keys(then[line], result) if ".terms." not in key}, line
        asked = {key: value for key, value in then[line].get("json", {}).items() if key in ASKED}
        assert not lost_values(asked, result.get("json", {})), line


def test_every_command_flag_and_python_call_is_still_there(released_source, install):
    then, now = (install(source).python(HERE / "programs/list_surface.py") for source in (released_source, CHECKOUT))
    assert {"governor fleet plan", "governor.client.Hold.report", "governor.fleet.api.plan_fleet"} <= set(then)
    assert not set(then) - set(now)
    for call, parameters in then.items():
        assert not set(parameters) - set(now[call]), call
        for name, today in now[call].items():
            before = parameters.get(name, {**today, "required": False})
            assert before["required"] or not today["required"], (call, name)
            assert today["form"] == before["form"], (call, name)
            assert not set(before["accepts"]) - set(today["accepts"]), (call, name)


def test_todays_commands_keep_every_json_key_and_exit_status(as_released, install):
    today = install(CHECKOUT)
    with today.simulating_daemon():
        assert_alike(as_released, today.commands(*HOLDING, *MEASURING))
    assert [as_released[line]["status"] for line in (*HOLDING[:3], *MEASURING)] == [0, 3, 2] + [0] * len(MEASURING)


def test_doctor_and_restore_keep_their_json_keys_on_a_board(released_source, install, root):
    lines = "doctor --capture capture.json --json", "restore --json"
    then, now = (install(source, sysfs_root=root).commands(*lines) for source in (released_source, CHECKOUT))
    assert_alike(then, now)


def test_the_released_commands_work_with_todays_daemon(released_source, as_released, install):
    today = install(CHECKOUT)
    with today.simulating_daemon():
        assert_alike(as_released, Installation(released_source, today.home).commands(*HOLDING))


@pytest.mark.parametrize("client", ["released", "released on 3.6", "today's"])
def test_a_released_application_works_with_todays_daemon(released_source, as_released, install, client):
    python = os.environ.get("PYTHON36") if "3.6" in client else sys.executable
    if not python:
        pytest.skip("set PYTHON36 to a Python 3.6")
    today, source = install(CHECKOUT), CHECKOUT if client == "today's" else released_source
    with today.simulating_daemon():
        seen = Installation(source, today.home).python(HERE / "programs/application.py", python=python)
    then = as_released["application"]
    assert seen["file"].startswith(str(source))
    assert not lost_keys(then, seen)
    assert (seen["plan"]["feasible"], seen["impossible"]["feasible"]) == (True, False)
    assert [(hold["reports"], hold["misses"]) for hold in seen["status"]["holds"]] == [(3, 1)]
    assert (seen["refusals"], seen["holds_after"]) == (then["refusals"], [])
    assert [seen["raw"]["set_deadline"]["result"][key] for key in ASKED] == ["vgg19", 300, 900, "lemma1", 90]


def test_error_codes_notifications_and_metrics_keep_their_names(released_source, install):
    def seen_with(source):
        installation = install(source)
        metrics_path = installation.home / "governor.prom"
        installation.config_path.write_text(f"metrics_file = {json.dumps(str(metrics_path))}")
        with installation.simulating_daemon():
            return installation.python(HERE / "programs/socket_user.py", metrics_path)

    then, now = map(seen_with, (released_source, CHECKOUT))
    assert "governor_hold_latency_p99_seconds" in then["metrics"]
    assert not lost_keys(then, now)
    assert now["codes"] == then["codes"]


def test_the_codes_of_errors_that_are_hard_to_provoke_stay_too(released_source):
    def codes(source):
        (path,) = (source / "governor").rglob("rpc_codes.py")
        return dict(re.findall(r"^(\w+) = (-\d+)", path.read_text(), re.MULTILINE))

    assert "NOT_PERMITTED" in codes(released_source)
    assert not lost_values(codes(released_source), codes(CHECKOUT))


@pytest.mark.parametrize(("name", "tool"), [("hold.py", sys.executable), ("hold.sh", "socat"), ("hold.cpp", "g++")])
def test_the_released_examples_work_with_todays_daemon(released_source, install, name, tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    today, example = install(CHECKOUT), released_source / "docs/examples" / name
    user = Installation(released_source, today.home)
    if name == "hold.cpp":
        user.output(tool, "-std=c++11", example, "-o", "hold")
    argv = {"hold.py": [tool, example], "hold.sh": ["sh", example], "hold.cpp": [today.home / "hold"]}[name]
    with today.simulating_daemon():
        printed = user.output(*argv)
    assert "emc_mhz" in printed
    assert '"error"' not in printed


def test_the_fleet_api_keeps_its_keys_and_its_error(released_source, install):
    program = (
        "import json; from governor.fleet import api\n"
        "try: api.plan_fleet({})\n"
        "except api.InputError: print(json.dumps(api.plan_fleet('scenario.toml', 'best', continuous=True, seed=1)))"
    )
    then, now = (install(source).python("-c", program) for source in (released_source, CHECKOUT))
    assert not lost_keys(then, now)
    assert now["feasible"] == then["feasible"]
