import csv
import io
import json
import os
import re
import subprocess

import pytest

from governor.model.profile import StockRun
from governor.store.profiles import ProfileStore, read_profile
from tests.fitting.boards import RESNET, fit, measure, overlapping
from tests.fitting.test_busy_and_idle import averaged
from tests.model.test_profile import SAMPLE
from tests.processes import GOVERNOR


@pytest.fixture
def store(state_dir):
    return ProfileStore(state_dir)


@pytest.fixture
def sample(store):
    return store.save(read_profile(SAMPLE))


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_published_profile_is_marked_in_every_output(governor):
    assert "published, not measured on this board" in governor("show", "--model", "resnet152").stdout
    assert "Published profile" in governor("show", "--model", "resnet152", "--table").stderr
    summary = json.loads(governor("show", "--model", "resnet152", "--json").stdout)
    assert {key: summary[key] for key in RESNET} == RESNET
    assert (summary["origin"], summary["forms"], summary["p99_margin_percent"]) == ("published", None, 0)


def test_a_simulated_profile_is_marked_and_shows_its_errors(governor, sample):
    text = governor("show", "--model", "net").stdout
    assert all(part in text for part in ("SIMULATED", "κ_mem = ", "Cross-validated error", "8 steps, 2,035 latencies"))
    assert "SIMULATED" in governor("show", "--model", "net", "--table").stderr
    summary = json.loads(governor("show", "--model", "net", "--json").stdout)
    assert summary["simulated"]
    assert summary["forms"]["latency"]["errors"]["worst_percent"] > 0


def test_the_table_has_every_usable_step_and_agrees_with_plans(governor):
    rows = rows_of(governor("show", "--model", "resnet152", "--table").stdout)
    assert list(rows[0]) == ["emc_mhz", "gpu_mhz", "cpu_mhz", "latency_ms", "power_w"]
    assert len(rows) == 6 * 12
    plan = json.loads(governor("plan", "--model", "resnet152", "--deadline", "320ms", "--json").stdout)
    (row,) = (row for row in rows if all(float(row[axis]) == rate for axis, rate in plan["clocks"].items()))
    assert float(row["latency_ms"]) == pytest.approx(plan["latency_ms"], rel=1e-5)
    assert float(row["power_w"]) == pytest.approx(plan["power_w"], rel=1e-4)


def test_fit_reads_the_table_back(governor, tmp_path):
    (tmp_path / "table.csv").write_text(governor("show", "--model", "resnet152", "--table").stdout)
    summary = json.loads(governor("fit", tmp_path / "table.csv", "--model", "copy", "--board", "tx1", "--json").stdout)
    assert {key: summary[key] for key in RESNET} == pytest.approx(RESNET, rel=1e-3)


def test_the_table_gives_mean_power_over_a_period_when_asked(governor, sample):
    busy, mean = (
        json.loads(governor("show", "--model", "net", "--table", "--json", *period).stdout)["table"][-1]
        for period in ((), ("--period", "100ms"))
    )
    share = busy["latency_ms"] / 100
    assert mean["power_w"] == pytest.approx(share * busy["power_w"] + (1 - share) * 2.84959, rel=1e-4)


def test_power_that_was_measured_over_a_period_is_tabulated_over_it(governor, store):
    points = averaged(100)
    store.save(fit(points))
    result = governor("show", "--model", "net", "--table")
    assert float(rows_of(result.stdout)[-1]["power_w"]) == pytest.approx(points[-1].power_w, rel=1e-4)
    assert "mean over a period of 100.0 ms" in result.stderr


def test_assumed_power_is_marked_and_left_out_of_the_table(governor, store):
    store.save(fit(measure(overlapping, power=False)))
    assert "ASSUMED, not measured" in governor("show", "--model", "net").stdout
    assert {row["power_w"] for row in rows_of(governor("show", "--model", "net", "--table").stdout)} == {""}


def test_text_in_a_profile_cannot_drive_the_terminal(governor, sample):
    sample.write_text(sample.read_text().replace("MAXN", "\\u001b[2J\\nProfile"))
    assert "'\\x1b[2J\\nProfile'" in governor("show", "--model", "net").stdout


@pytest.mark.parametrize(("old", "new", "message"), [('"version":2', '"version":3', "Upgrade"), ("}}", "", "JSON")])
def test_a_profile_that_cannot_be_read_gets_a_message(governor, sample, old, new, message):
    sample.write_text(sample.read_text().replace(old, new))
    result = governor("show", "--model", "net")
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("arguments", "texts"),
    [
        (("--model", "net", "--period", "50ms"), ("SIMULATED", "measured at a lower CPU rate", "mJ per frame")),
        (("--model", "vgg19"), ("published, not measured", "top clocks", "compute-only", "Lemma 1", "auto")),
    ],
)
def test_the_plot_says_what_it_shows_and_rests_on(governor, sample, tmp_path, arguments, texts):
    pytest.importorskip("matplotlib")
    assert governor("show", *arguments, "--plot", tmp_path / "plot.svg").exit_code == 0
    picture = (tmp_path / "plot.svg").read_text()
    assert [text for text in texts if text not in picture] == []


@pytest.mark.parametrize(("name", "message"), [("plot.xyz", "picture format"), ("missing/plot.png", "no folder")])
def test_a_plot_that_cannot_be_saved_is_refused(governor, tmp_path, name, message):
    result = governor("show", "--model", "vgg19", "--plot", tmp_path / name)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("name", "board", "period"),
    [("orin-nano-vit-small", "orin-nano", ()), ("orin-nx-mobilenetv2-33hz", "orin-nx", ("--period", "30.3ms"))],
)
def test_a_dozen_real_points_give_a_table_of_the_whole_sweep(governor, shared_data, tmp_path, name, board, period):
    header, *lines = (shared_data / "sweeps" / f"{name}.csv").read_text().splitlines()
    gpu_rates = list(dict.fromkeys(line.split(",")[1] for line in lines))
    kept = [line for line in lines if line.split(",")[1] in (*gpu_rates[:5:2], gpu_rates[-1])]
    (tmp_path / "dozen.csv").write_text("\n".join([header, *kept]))
    assert governor("fit", tmp_path / "dozen.csv", "--model", "net", "--board", board, *period).exit_code == 0
    table = rows_of(governor("show", "--model", "net", "--table").stdout)
    predicted = {(row["emc_mhz"], row["gpu_mhz"]): row for row in table}
    for row in rows_of("\n".join([header, *lines])):
        for key in filter(row.get, ("latency_ms", "power_w")):
            assert float(predicted[row["emc_mhz"], row["gpu_mhz"]][key]) == pytest.approx(float(row[key]), rel=0.03)


STOCK = StockRun(deadline_ms=45, period_ms=50, latency_ms=20, energy_mj=250, error_mj=4, governed_mj=190)


@pytest.fixture
def with_stock(store):
    older = STOCK.model_copy(update={"energy_mj": 999.0, "governed_mj": None, "created": "2026-01-02T03:04:05Z"})
    profile = read_profile(SAMPLE).model_copy(update={"stock": [older, STOCK]})
    store.save(profile)
    return profile


def test_stocks_measurements_are_listed(governor, with_stock):
    text = governor("show", "--model", "net").stdout
    assert re.search(r"2026-01-02 .* 999.0 ± 4.00 +-\n- +50.00 +45.00 +20.00 +250.0 ± 4.00 +190.0", text)
    assert json.loads(governor("show", "--model", "net", "--json").stdout)["stock"][1] == STOCK.model_dump()


@pytest.mark.parametrize(
    ("period", "drawn"), [((), True), (("--period", "50.5ms"), True), (("--period", "60ms"), False)]
)
def test_the_plot_has_stocks_latest_line_only_at_its_period(governor, with_stock, tmp_path, monkeypatch, period, drawn):
    pytest.importorskip("matplotlib")
    figures = []
    monkeypatch.setattr("governor.cli.render.picture.save", lambda figure, _: figures.append(figure))
    result = governor("show", "--model", "net", "--plot", tmp_path / "plot.svg", *period)
    lines = [line for line in figures[0].axes[2].lines if line.get_label().startswith("stock")]
    assert [list(line.get_ydata()) for line in lines] == [[250, 250]] * drawn
    assert ("--period 50ms draws it" in result.stderr) != drawn


def test_with_no_model_every_profile_is_listed_even_beside_a_broken_one(governor, with_stock, state_dir):
    (state_dir / "profiles/nano").mkdir()
    for name in ("torn.json", "not a name.json"):
        (state_dir / "profiles/nano" / name).write_text("{")
    result = governor("show")
    assert re.search(r"net +tx1 +measured, SIMULATED .* measured +8\nresnet152 +tx1 +published", result.stdout)
    assert (result.exit_code, "UNREADABLE" in result.stdout, "torn.json" in result.stderr) == (0, True, True)
    listed = json.loads(governor("show", "--json").stdout)["profiles"]
    assert [(each["model"], bool(each["error"])) for each in listed] == [
        (model, model == "torn") for model in ("net", "resnet152", "torn", "vgg19")
    ]
    assert len({frozenset(each) for each in listed}) == 1
    assert "resnet152" not in governor("show", "--board", "nano").stdout
    assert json.loads(governor("show", "--board", "thor", "--json").stdout) == {"profiles": []}
    assert "no profile for thor" in governor("show", "--board", "thor").stdout


@pytest.mark.parametrize("flags", [("--table",), ("--plot", "plot.png"), ("--period", "1s")])
def test_what_needs_a_model_says_so(governor, flags):
    result = governor("show", *flags)
    assert (result.exit_code, "need --model" in result.stderr) == (2, True)


def test_a_near_miss_is_suggested_whichever_board_has_it(governor, store):
    profile = read_profile(SAMPLE)
    store.save(
        profile.model_copy(update={"setup": profile.setup.model_copy(update={"board": "nano", "model": "yolo"})})
    )
    assert "Did you mean resnet152? If not, run `governor calibrate" in governor("show", "--model", "ResNet152").stderr
    assert "Did you mean yolo?" in governor("plan", "--model", "YOLO", "--deadline", "1s").stderr
    assert "Did you mean" not in governor("show", "--model", "unheard-of").stderr


def test_the_daemon_suggests_a_near_miss_too(governor, start_daemon):
    start_daemon("--sim", "tx1")
    result = governor("set", "--model", "ResNet152", "--deadline", "320ms")
    assert (result.exit_code, "Did you mean resnet152?" in result.stderr) == (2, True)


def test_a_terminal_without_greek_gets_the_rest(spawn):
    environment = {**os.environ, "PYTHONIOENCODING": "latin-1"}
    show = spawn(*GOVERNOR, "show", "--model", "vgg19", stdout=subprocess.PIPE, env=environment)
    assert (b"_mem = " in show.communicate()[0], show.returncode) == (True, 0)
