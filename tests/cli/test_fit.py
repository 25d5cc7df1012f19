import csv
import json
import re
import shlex
from pathlib import Path

import pytest

from governor.importers.sweep_table import read_sweep
from tests.importers.samples import CLEAN, HEADER, ROWS, table, tegrastats_line, with_cell

MANUAL = Path(__file__).parents[2] / "docs/reference/importing.md"


@pytest.fixture
def fit(governor, tmp_path):
    def fit(text, *options):
        (tmp_path / "sweep.csv").write_text(text)
        return governor("fit", tmp_path / "sweep.csv", "--model", "net", "--board", "tx1", *options)

    return fit


@pytest.fixture
def stored(state_dir):
    return state_dir / "profiles" / "tx1" / "net.json"


def test_stores_a_profile_and_says_how_it_read_the_file(fit, stored):
    result = json.loads(fit(CLEAN, "--json", "--runtime", "TensorRT 8", "--period", "2s").stdout)
    assert result["path"] == str(stored)
    assert result["import"]["rows"] == 12
    assert result["import"]["columns"]["latency"] == {"header": "latency_ms", "unit": "ms"}
    profile = json.loads(stored.read_text())
    assert {"origin": "imported", "runtime": "TensorRT 8", "source": "sweep.csv"}.items() <= profile["setup"].items()
    assert profile["points"][0]["busy_fraction"] == pytest.approx(ROWS[0][3] / 2000)


@pytest.mark.parametrize("power", ["2.2W", "2200 mW"])
def test_a_given_idle_power_is_what_plans_pay_between_frames(fit, governor, power):
    assert json.loads(fit(CLEAN, "--idle-power", power, "--json").stdout)["idle_basis"] == "given"
    plan = json.loads(governor("plan", "--model", "net", "--deadline", "2s", "--period", "2s", "--json").stdout)
    busy_ms = plan["latency_ms"]
    assert plan["energy_mj"] == pytest.approx(plan["power_w"] * busy_ms + 2.2 * (2000 - busy_ms), rel=1e-3)
    assert "Idle power was given" in " ".join(plan["notes"])


@pytest.mark.parametrize(
    ("text", "power", "message"),
    [
        *((CLEAN, power, "like 2.2W") for power in ("2.2", "0W", "-1W", "nanW", "2,2W", "2MW")),
        (CLEAN, "3W", "more than the 2.545 W"),
        (table(HEADER[:4], [row[:4] for row in ROWS]), "2W", "needs busy power"),
        (table([*HEADER, "idle_power_w"], [[*row, 1.5] for row in ROWS]), "2W", "idle power of its own"),
    ],
)
def test_an_idle_power_that_cannot_be_right_is_refused(fit, stored, text, power, message):
    result = fit(text, f"--idle-power={power}")
    assert (result.exit_code, stored.exists()) == (2, False)
    assert message in result.stderr


def test_a_spreadsheets_copy_gives_the_same_profile(fit, stored):
    profiles = []
    for text in (CLEAN, "Title;;\n\n" + table(rows=ROWS[::-1], delimiter=";").replace(".", ",").upper()):
        assert fit(text).exit_code == 0
        profiles.append(re.sub(r'"created":"[^"]*"', "", stored.read_text()))
    assert profiles[0] == profiles[1]


def test_the_cpu_can_be_the_compute_clock(fit, stored):
    text = table(["emc_mhz", "cpu_mhz", "latency_ms"], [[row[0], row[1], row[3]] for row in ROWS])
    assert "use --compute cpu" in fit(text).stderr
    assert fit(text, "--compute", "cpu").stderr == ""
    profile = json.loads(stored.read_text())
    assert profile["setup"]["compute"] == "cpu"
    assert profile["paper"]["d"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table(rows=ROWS[:2] * 9), [], r"sweep.csv: .*(few|distinct)"),
        (with_cell(2, 3, "nan"), [], "line 4"),
        (with_cell(2, 4, -1), [], "line 4"),
        (CLEAN, ["--power-log", "absent.log"], "Cannot read absent.log"),
        (CLEAN, ["--power-offset", "5"], "--power-log FILE"),
        (CLEAN, ["--column", "emc"], "FIELD=HEADER"),
        (CLEAN, ["--where", "a=1", "--where", "A=2"], "given twice"),
        (CLEAN, ["--period", "33"], "has no unit"),
    ],
    ids=range(8),
)
def test_bad_input_leaves_the_old_profile_whole(fit, stored, text, options, message):
    fit(CLEAN)
    before = stored.read_bytes()
    result = fit(text, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert re.search(message, result.stderr)
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]


def test_a_power_log_replaces_the_sweeps_power_and_each_point_is_accounted_for(fit, stored, tmp_path):
    log = tmp_path / "tegrastats.log"
    log.write_text("".join(tegrastats_line(row[0], row[1], round(row[4] * 2000)) for row in ROWS[1:]))
    account = json.loads(fit(CLEAN, "--power-log", log, "--json").stdout)["import"]["power_log"]
    assert account["matched_by"] == "clocks"
    assert [(point["readings"], point["reason"]) for point in account["points"][:2]] == [
        (0, "no line at these clocks"),
        (1, None),
    ]
    powers_w = [point.get("power_w") for point in json.loads(stored.read_text())["points"]]
    assert powers_w == [None, *(pytest.approx(2 * row[4]) for row in ROWS[1:])]


def test_says_when_too_few_points_have_power(fit):
    result = fit(table(rows=[ROWS[0], *([*row[:4], ""] for row in ROWS[1:])]))
    assert "Power at 1 of 12 points is too little" in result.stderr


def test_fit_then_plan_on_a_real_orin_nx(governor, shared_data):
    path = shared_data / "sweeps" / "orin-nx-mobilenetv2-33hz.csv"
    assert governor("fit", path, "--model", "net", "--board", "orin-nx", "--period", "30.3ms").exit_code == 0
    with path.open() as file:
        rows = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
    for deadline_ms in (5, 7, 12):
        result = governor("plan", "--model", "net", "--deadline", f"{deadline_ms}ms", "--period", "30.3ms", "--json")
        clocks = json.loads(result.stdout)["clocks"]
        (measured,) = (row for row in rows if clocks.items() <= row.items())
        assert measured["latency_ms"] <= deadline_ms
        assert measured["power_w"] <= 1.03 * min(row["power_w"] for row in rows if row["latency_ms"] <= deadline_ms)


@pytest.mark.slow
def test_every_public_sweep_imports(governor, shared_data):
    paths = [*shared_data.glob("sweeps/*.csv"), *shared_data.glob("samples/*-per-inference.csv")]
    assert paths
    for path in paths:
        # The desktop GPU's sweeps have no board of their own.
        board = next((name for name in ("orin-nano", "orin-nx", "tx2") if path.name.startswith(name)), "agx-orin")
        result = governor("fit", path, "--model", "net", "--board", board, "--json")
        assert result.exit_code == 0, result.stderr
        assert json.loads(result.stdout)["import"]["rows"] == len(path.read_text().splitlines()) - 1


def test_a_sweep_as_its_authors_saved_it_gives_the_tidied_one(governor, shared_data, state_dir):
    result = governor(
        *("fit", shared_data / "samples" / "tx2-xception-800px-raw.csv", "--model", "net", "--board", "tx2"),
        *("--column", "cpu=core_freq", "--column", "latency=inference_time:s", "--column", "power="),
        *("--where", "core3_status=1"),
    )
    assert result.exit_code == 0, result.stderr
    points = json.loads((state_dir / "profiles" / "tx2" / "net.json").read_text())["points"]
    found = {(each["emc_mhz"], each["gpu_mhz"], each["cpu_mhz"]): each["latencies_ms"] for each in points}
    tidied = read_sweep(shared_data / "sweeps" / "tx2-xception-800px.csv")
    assert found == {point.clocks: pytest.approx(point.latencies_ms, rel=1e-6) for point in tidied}


def test_the_manuals_examples_print_what_it_shows(governor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = MANUAL.read_text()
    for name, content in re.findall(r"`([\w.]+)`:\n\n```\w*\n(.*?)```", manual, re.DOTALL):
        Path(name).write_text(content)
    examples = re.findall(r"^\$ governor (.*)\n((?:(?!\$|```).*\n)*)", manual.replace("\\\n", ""), re.MULTILINE)
    assert len(examples) == manual.count("$ governor") > 0
    for command, shown in examples:
        result = governor(*shlex.split(command))
        assert result.exit_code == (2 if shown.startswith("Error") else 0), result.stderr
        for line in shown.splitlines():
            assert line == "..." or line in result.stdout + result.stderr


def test_a_profile_that_looks_wrong_replaces_the_old_one_only_by_force(fit, stored):
    fit(CLEAN)
    before = stored.read_text()
    rates = table(HEADER, [[*row[:3], 1000 / row[3], row[4]] for row in ROWS])
    result = fit(rates)
    assert (result.exit_code, stored.read_text()) == (2, before)
    assert "probably a rate" in result.stderr
    assert "probably a rate" in json.loads(fit(rates, "--force", "--json").stdout)["import"]["warnings"][0]
    assert stored.read_text() != before


def test_lemma_1_names_no_rate_for_a_clock_that_was_not_measured(fit, governor):
    fit("gpu_mhz,latency_ms\n153.6,130\n307.2,66\n614.4,33\n998.4,20\n")
    lemma1 = json.loads(governor("plan", "--model", "net", "--deadline", "50ms", "--json").stdout)["lemma1"]
    assert (lemma1["emc_mhz"], lemma1["cpu_mhz"]) == (None, None)
    assert lemma1["gpu_mhz"] > 307.2
