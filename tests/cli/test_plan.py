import json

import pytest

from governor import __version__
from governor.base import places


def plan(governor, deadline, *more, model="resnet152"):
    return governor("plan", "--model", model, "--deadline", deadline, *more)


def write_profile(state_dir, board, **paper):
    profile = json.loads((places.shipped_data_dir() / "tx1/resnet152.json").read_text())
    profile["paper"].update(paper)
    profile["setup"].update(board=board, origin="imported")
    path = state_dir / "profiles" / board / "resnet152.json"
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps(profile))
    return path


@pytest.mark.parametrize("deadline", ["320ms", "0.32s", "320 MS", "320000us", ".32s"])
def test_json_has_the_contracts_keys(governor, deadline):
    result = json.loads(plan(governor, deadline, "--json").stdout)
    assert {"model", "policy", "feasible", "latency_ms", "power_w", "energy_mj"} < set(result)
    assert result["deadline_ms"] == 320
    assert result["clocks"] == {"emc_mhz": 1065.6, "gpu_mhz": 614.4, "cpu_mhz": 1734}
    assert result["lemma1"]["emc_mhz"] == 874.6


def test_a_published_profile_is_marked_and_a_local_one_wins(governor, state_dir):
    assert "published, not measured" in plan(governor, "320ms").stdout
    write_profile(state_dir, "tx1", c=0.1)
    assert "published" not in plan(governor, "320ms").stdout


def test_an_impossible_deadline_is_printed_with_one_that_works(governor):
    result = plan(governor, "100ms", "--json")
    assert (result.exit_code, json.loads(result.stdout)["feasible"]) == (3, False)
    assert plan(governor, result.stderr.split()[-1].rstrip(".")).exit_code == 0


def test_a_margin_buys_faster_clocks(governor):
    result = json.loads(plan(governor, "300ms", "--margin", "20%", "--json").stdout)
    assert result["latency_ms"] * 1.2 == pytest.approx(result["bound_ms"])
    assert result["bound_ms"] <= 300


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["250"], "250ms"),
        (["fast"], "like 250ms"),
        (["-5ms"], "out of range"),
        (["0s"], "out of range"),
        (["1e999s"], "out of range"),
        (["nanms"], "like 250ms"),
        (["250ms", "--margin", "nan"], "from 0 to 1000"),
        (["250ms", "--board", "pi"], "tx1"),
        (["250ms", "--model", "resnet15"], "known models: resnet152, vgg19"),
        (["250ms", "--model", "../x"], "letters, digits"),
        (["250ms", "--board", "nano"], "governor calibrate --model resnet152"),
    ],
)
def test_bad_input_gets_its_remedy(governor, arguments, remedy):
    result = plan(governor, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert remedy in result.stderr


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1}', '{"version": 99}', "\0\0\0"])
def test_a_broken_profile_is_named(governor, state_dir, text):
    path = write_profile(state_dir, "tx1")
    path.write_text(text)
    result = plan(governor, "320ms")
    assert result.exit_code == 2
    assert str(path) in result.stderr
    assert plan(governor, "320ms", model="vgg19").exit_code == 0


def test_profiles_for_two_boards_need_a_choice(governor, state_dir):
    write_profile(state_dir, "nano")
    assert json.loads(plan(governor, "320ms", "--json").stdout)["board"] == "nano"
    write_profile(state_dir, "tx2")
    assert "--board" in plan(governor, "320ms").stderr


def test_places_may_come_before_the_command(governor, tmp_path):
    write_profile(tmp_path, "tx1")
    assert "imported" in governor("--state-dir", tmp_path, "plan", "--model", "resnet152", "--deadline", "1s").stdout


def test_help_and_version(governor):
    assert __version__ in governor("--version").stdout
    assert "calibrate" in governor("--help").stdout
