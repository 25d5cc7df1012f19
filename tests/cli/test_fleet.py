import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from governor.base import connection
from governor.client import Governor
from governor.fleet.api import plan_fleet
from governor.fleet.methods import METHODS
from governor.fleet.scenario import EXAMPLE_PATH
from tests.fleet.scenarios import device, fleet
from tests.processes import stop

FAR = {"distance_m": 50_000}
QUICK = ("fleet", "compare", "--placements", 3, "--bandwidth-mhz", "10,30", "--devices", "2,5")


@pytest.fixture
def scenario_path(tmp_path):
    devices = device("near"), device("far", model="vgg19", **FAR), device("lost", deadline_ms=100, **FAR)
    path = tmp_path / "fleet.json"
    path.write_text(json.dumps(fleet(*devices)))
    return path


@pytest.fixture
def plan_path(governor, scenario_path, tmp_path):
    path = tmp_path / "plan.json"
    governor("fleet", "plan", scenario_path, "--output", path)
    return path


@pytest.mark.parametrize("method", METHODS)
def test_plan_prints_what_the_library_returns(governor, method):
    result = governor("fleet", "plan", EXAMPLE_PATH, "--method", method, "--continuous", "--seed", 4, "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout) == plan_fleet(EXAMPLE_PATH, method, continuous=True, seed=4)


def test_a_missed_deadline_is_named_and_the_plan_still_printed(governor, scenario_path):
    result = governor("fleet", "plan", scenario_path)
    assert result.exit_code == 3
    assert re.search(r"near +resnet152 +edge +20.00 +0.100", result.stdout)
    assert re.search(r"lost +resnet152 +local, MISSES", result.stdout)
    assert "Lower bound" in result.stdout
    assert result.stderr.startswith("lost misses its deadline. It takes 229.9 ms locally")


def test_plan_never_overwrites_its_scenario(governor, scenario_path):
    before = scenario_path.read_text()
    assert governor("fleet", "plan", scenario_path, "--output", scenario_path).exit_code == 2
    assert scenario_path.read_text() == before


def test_apply_holds_a_local_device_across_a_restart_and_frees_one_that_offloads(
    governor, no_rests, start_daemon, socket_path, plan_path
):
    def held_models():
        return [hold["model"] for hold in connection.call(socket_path, "status")["holds"]]

    daemon = start_daemon("--sim", "tx1")
    result = governor("fleet", "apply", plan_path, "--device", "far")
    assert (result.exit_code, result.stderr) == (0, "")
    assert connection.call(socket_path, "status")["clocks"] == json.loads(plan_path.read_text())["devices"][1]["clocks"]
    stop(daemon)
    start_daemon("--sim", "tx1")
    assert held_models() == ["vgg19"]
    assert Governor(strict=True).assignment()["offload"] is False

    result = governor("fleet", "apply", plan_path, "--device", "near")
    assert "your application's job" in result.stdout
    assert held_models() == []
    part = Governor(strict=True).assignment()
    assert (part["device"], part["offload"], part["bandwidth_mhz"]) == ("near", True, 20)

    result = governor("fleet", "apply", plan_path, "--device", "lost", "--json")
    assert result.exit_code == 3
    assert not json.loads(result.stdout)["plan"]["feasible"]
    assert "the whole link has 20 MHz" in result.stderr

    assert governor("fleet", "clear").exit_code == 0
    assert held_models() == []
    assert Governor(strict=True).assignment() is None


def test_apply_warns_of_other_clocks_and_changes_nothing_for_an_unknown_model(
    governor, start_daemon, scenario_path, plan_path
):
    start_daemon("--sim", "tx1")
    governor("fleet", "plan", scenario_path, "--method", "no-dvfs", "--output", plan_path)
    assert "The plan expected EMC 1600, GPU 998.4" in governor("fleet", "apply", plan_path, "--device", "far").stderr

    plan_path.write_text(plan_path.read_text().replace("vgg19", "yolo"))
    result = governor("fleet", "apply", plan_path, "--device", "far")
    assert result.exit_code == 2
    assert "no profile of yolo" in result.stderr
    assert Governor(strict=True).assignment()["model"] == "vgg19"


def test_apply_without_a_daemon(governor, plan_path):
    result = governor("fleet", "apply", plan_path, "--device", "near")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "daemon" in result.stderr


def test_compare_gives_the_same_seeded_figures_in_each_form(governor):
    rows = json.loads(governor(*QUICK, "--json").stdout)["rows"]
    settings = [("bandwidth", 10, 12), ("bandwidth", 30, 12), ("devices", 20, 2), ("devices", 20, 5)]
    assert [tuple(row.values())[:4] for row in rows] == [(*where, method) for where in settings for method in METHODS]
    assert rows[0]["energy_mj"] < min(row["energy_mj"] for row in rows[1:5])
    as_text = [{key: str(value) for key, value in row.items()} for row in rows]
    assert list(csv.DictReader(governor(*QUICK, "--csv").stdout.splitlines())) == as_text
    assert f"{rows[0]['energy_mj']:.1f}" in governor(*QUICK).stdout
    assert json.loads(governor(*QUICK, "--json", "--seed", 1).stdout)["rows"] != rows


def test_compare_shows_missed_deadlines(governor, scenario_path):
    result = governor("fleet", "compare", scenario_path, "--placements", 2, "--bandwidth-mhz", "0.01")
    assert result.stdout.count("(1 miss)") == len(METHODS)
    assert "%" not in result.stdout


def test_compare_draws_every_method(governor, tmp_path):
    pytest.importorskip("matplotlib")
    assert governor(*QUICK, "--plot", tmp_path / "sweeps.svg").exit_code == 0
    picture = (tmp_path / "sweeps.svg").read_text()
    assert all(picture.count(f"<!-- {method} -->") == 2 for method in METHODS)


@pytest.mark.parametrize(
    "arguments",
    [
        ("--devices", "0"),
        ("--devices", "4,x"),
        ("--bandwidth-mhz", "nan"),
        ("--csv", "--json"),
        ("--plot", "sweeps.doc"),
        ("no-such-file.toml",),
    ],
)
def test_compare_refuses_bad_arguments(governor, arguments):
    result = governor("fleet", "compare", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")


def test_the_documented_scenario_and_library_call_run(tmp_path):
    page = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).parents[2].glob("docs/*/fleet.md"))
    (tmp_path / "fleet.toml").write_text(
        next(
            text for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if "gate-camera" in text and "[[" in text
        )
    )
    code = re.search(r"```python\n(from governor.fleet.*?)```", page, re.DOTALL)[1]
    assert "gate-camera True" in subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)


def test_help_and_apply_need_no_numpy():
    code = "import sys, governor.cli.fleet, governor.fleet.plan_file; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
