import json
import sys

import pytest

from governor.base.connection import call

VGG = ("bench", "--model", "vgg19", "--deadline", "220ms", "--frames", 20)
LIVE_ROWS = ["stock", "top", "compute-only", "lemma1", "auto"]


def rows_of(result):
    assert result.exit_code == 0, result.stderr
    return {row["name"]: row for row in json.loads(result.stdout)["rows"]}


def test_the_simulator_compares_six_rows_and_says_what_they_rest_on(governor):
    result = governor(*VGG, "--period", "500ms", "--sim", "tx1")
    assert result.exit_code == 0
    assert [line.split()[0] for line in result.stdout.splitlines()[3:9]] == [*LIVE_ROWS, "oracle"]
    assert "on a simulated tx1" in result.stdout
    assert "Idle power is partly assumed" in result.stdout


@pytest.mark.slow
def test_an_impossible_deadline_still_prints_the_rows(governor):
    result = governor("bench", "--model", "vgg19", "--deadline", "100ms", "--frames", 10, "--sim", "tx1", "--json")
    printed = json.loads(result.stdout)
    assert (result.exit_code, printed["feasible"], printed["simulated"]) == (3, False, True)
    assert {row["misses"] for row in printed["rows"]} == {10}


@pytest.mark.slow
def test_an_imported_sweep_with_no_power_is_replayed_for_misses_only(governor, shared_data):
    sweep = shared_data / "sweeps" / "orin-nano-vit-small.csv"
    assert governor("fit", sweep, "--model", "vit", "--board", "orin-nano").exit_code == 0
    rows = rows_of(governor("bench", "--model", "vit", "--deadline", "40ms", "--sim", "orin-nano", "--json"))
    assert {row["energy_mj"] for row in rows.values()} == {None}
    assert rows["top"]["p50_ms"] == pytest.approx(11.42, rel=0.01)


def test_through_a_daemon_the_sensor_agrees_with_the_formulas_and_nothing_stays_held(
    governor, start_daemon, socket_path
):
    start_daemon("--sim", "tx1", "--sim-speed", "200")
    rows = rows_of(governor(*VGG, "--json"))
    assert list(rows) == LIVE_ROWS
    assert rows["top"]["p50_ms"] == pytest.approx(158.9, rel=0.03)
    # Round trips between frames add idle time, and more of it on a busy machine.
    assert 0.95 * 608.5 < rows["top"]["energy_mj"] < 1.5 * 608.5
    assert rows["top"]["p50_ms"] < 0.9 * rows["auto"]["p50_ms"]
    status = call(socket_path, "status")
    assert (status["holds"], status["pinned"]) == ([], False)


def test_a_program_that_prints_latencies_is_compared_without_feedback(governor, start_daemon):
    start_daemon("--sim", "tx1")
    program = "import time\nwhile True:\n time.sleep(0.005); print('7 ms', flush=True)"
    result = governor(*VGG, "--json", "--", sys.executable, "-c", program)
    assert {(row["frames"], row["p99_ms"]) for row in rows_of(result).values()} == {(20, 7)}
    assert "no feedback" in result.stdout


def test_another_hold_would_spoil_the_stock_row(governor, start_daemon):
    start_daemon("--sim", "tx1")
    governor("set", "--model", "resnet152", "--deadline", "300ms")
    result = governor(*VGG)
    assert result.exit_code == 1
    assert "governor release" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "remedy"),
    [
        ((), 1, "--sim tx1"),
        (("--sim", "tx1", "--model", "mine"), 2, "governor fit"),
        (("--sim", "tx1", "--", "true"), 2, "Leave out --sim"),
    ],
)
def test_mistakes_get_a_remedy(governor, arguments, status, remedy):
    result = governor(*VGG, *arguments)
    assert result.exit_code == status
    assert remedy in result.stderr


@pytest.mark.slow
def test_a_replay_idles_at_the_power_that_the_fit_was_given(governor, tmp_path):
    sweep = tmp_path / "sweep.csv"
    rows = (f"1600,{mhz},{20 * 921.6 / mhz},{4 + mhz / 500}\n" for mhz in (230.4, 460.8, 691.2, 921.6))
    sweep.write_text("emc_mhz,gpu_mhz,latency_ms,power_w\n" + "".join(rows))
    top_mj = {}
    for idle_w in (1, 3):
        assert governor("fit", sweep, "--model", "net", "--board", "nano", "--idle-power", f"{idle_w}W").exit_code == 0
        goal = "--deadline", "100ms", "--period", "120ms", "--frames", 20
        result = governor("bench", "--model", "net", *goal, "--sim", "nano", "--json")
        assert "given to `governor fit`" in result.stdout
        top_mj[idle_w] = rows_of(result)["top"]["energy_mj"]
    assert top_mj[3] - top_mj[1] == pytest.approx(2 * 100, rel=0.05)


def test_a_simulated_board_follows_the_config(governor, tmp_path):
    config = tmp_path / "cautious.toml"
    config.write_text("govern_cpu = false\nemc_floor_mhz = 1331")
    options = "--sim", "tx1", "--model", "vgg19", "--deadline", "400ms", "--frames", 10, "--config", config, "--json"
    oracle = json.loads(governor("bench", *options).stdout)["rows"][-1]["clocks"]
    assert oracle["emc_mhz"] >= 1331
    assert oracle["cpu_mhz"] is None
