import codecs
import gzip
import os
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from governor.base.errors import InputError
from governor.board.catalog import steps_for
from governor.importers import collector, lines
from governor.importers.sweep_table import import_sweep, read_sweep
from governor.model.clocks import UNSET
from governor.model.profile import Point
from tests.importers.samples import CLEAN, HEADER, ROWS, table, tegrastats_line, with_cell

POINTS = [Point(emc_mhz=e, gpu_mhz=g, cpu_mhz=c, latencies_ms=[t], power_w=p) for e, g, c, t, p in ROWS]
BODY = CLEAN.split("\n", 1)[1]


def scaled(header, factors):
    return table(header, [[f"{value * factor:.12g}" for value, factor in zip(row, factors)] for row in ROWS])


def grouped(thousands, decimal):
    return lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): decimal})


MICRO = scaled(["EMC [MHz]", "GPU [MHz]", "CPU [MHz]", "Latency [µs]", "Power [W]"], [1, 1, 1, 1e3, 1])
SAME_AS_CLEAN = {
    "clean": CLEAN,
    "columns reversed": table(HEADER[::-1], [row[::-1] for row in ROWS]),
    "rows reversed": table(rows=ROWS[::-1]),
    "upper case": CLEAN.upper(),
    "camel case": table(["emcMHz", "GpuFreqMhz", "CPUMHZ", "latencyMs", "PowerW"]),
    "words": table(
        ["Memory clock in MHz", "GPU frequency / MHz", "CPU", "Mean inference time (msec)", "Power (watts)"]
    ),
    "small units": scaled(
        ["emc_hz", "GPU (kHz)", "cpu_freq_kHz", "latency_us", "Power (mW)"], [1e6, 1e3, 1e3, 1e3, 1e3]
    ),
    "large units": scaled(["emc_ghz", "gpu_ghz", "CPU [GHz]", "latency_s", "power_w"], [1e-3, 1e-3, 1e-3, 1e-3, 1]),
    "rates with no unit": scaled(["emc_freq", "gpu_freq", "cpu_freq", *HEADER[3:]], [1e6, 1e-3, 1e3, 1, 1]),
    "micro sign": MICRO,
    "Greek mu": MICRO.replace("µ", "\u03bc"),
    "units row": "emc,gpu,cpu,latency,power\n[MHz],MHz,-,(ms),W\n" + BODY,
    "units twice": ",".join(HEADER) + "\nMHz,MHz,MHz,ms,W\n" + BODY,
    "units in cells": table(
        ["emc", "gpu", "cpu", "latency", "power"], [[f"{e}MHz", g, c, f"{t} ms", f"{p} W"] for e, g, c, t, p in ROWS]
    ),
    "two-line header": 'emc_mhz,gpu_mhz,cpu_mhz,"Latency\n(ms)",power_w\n' + BODY,
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": MICRO.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": ("Messung für Gerät 1\n" + MICRO).encode("cp1252"),
    "Shift JIS title": ("測定結果\n" + CLEAN).encode("shift_jis"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": table(delimiter=";"),
    "decimal commas": table(delimiter=";", cell=grouped("", ",")),
    "quoted decimal commas": table(cell=lambda value: f'"{value}"'.replace(".", ",")),
    "German thousands": table(delimiter=";", cell=grouped(".", ",")),
    "French thousands": table(delimiter="\t", cell=grouped("\u202f", ",")),
    "French thousands in Windows-1252": table(delimiter=";", cell=grouped("\xa0", ",")).encode("cp1252"),
    "Swiss thousands": table(delimiter=";", cell=grouped("'", ".")),
    "English thousands": table(cell=lambda value: f'"{value:,}"'),
    "exponents": table(cell=lambda value: f"{value:.8E}"),
    "tabs": table(delimiter="\t"),
    "spaces": table(delimiter="   "),
    "padding": table(delimiter=" , "),
    "Markdown": "| " + " | ".join(HEADER) + " |\n|---|--:|---|---|---|\n" + re.sub(r"(?m)^(?=.)|,|(?<=.)$", "|", BODY),
    "sep line": "sep=^\n" + table(delimiter="^"),
    "titles": 'Sweep of EMC, GPU and CPU\n"ResNet, 5 runs",,,,\nDate,2025-03-04\nA 7" screen\n\n' + CLEAN,
    "comments": "# columns: emc_mhz, gpu_mhz, latency_ms\n" + CLEAN.replace("\n665.6", "\n# it's \"hot\n665.6"),
    "commented header": "# " + table(delimiter=" "),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "index column": table(["", *HEADER], [[index, *row] for index, row in enumerate(ROWS)]),
    "joined files": table(rows=ROWS[:5]) + "\ufeff" + table(rows=ROWS[5:]),
    "lookalike columns": table([*HEADER, "gpu", "GPU power (W)", "latency_p99_ms"], [[*row, 99, 1, 5] for row in ROWS]),
    "closing totals": table(["run", *HEADER], [["a", *row] for row in ROWS]) + "Average,934.8,640,1734,800,3\n",
    "a label like a total": table(["statistic", *HEADER], [["mean", *row] for row in ROWS]),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_reads_the_same_points_however_the_file_was_saved(write, form):
    assert read_sweep(write(SAME_AS_CLEAN[form])) == POINTS


REFUSED = {
    "NaN": (with_cell(3, 3, "NaN"), "line 5: 'NaN' under 'latency_ms' is not a number"),
    "infinity": (with_cell(3, 4, "inf"), "line 5: 'inf' under 'power_w' is not a number"),
    "overflow": (with_cell(3, 3, "1e999"), "line 5: '1e999' .* not a number"),
    "zero": (with_cell(0, 3, 0), "line 2: '0' under 'latency_ms' is not above zero"),
    "negative": (with_cell(1, 4, -2.5), "line 3: '-2.5' under 'power_w' is not above zero"),
    "zero rate": (with_cell(1, 0, 0), "line 3: '0' under 'emc_mhz' is not above zero"),
    "spreadsheet error": (with_cell(2, 0, "#DIV/0!"), "line 4: '#DIV/0!' .* not a number"),
    "wrong unit in a cell": (with_cell(2, 3, "5 W"), "line 4: '5 W' .* not in a unit of latency"),
    "control characters": (with_cell(2, 3, "\x1b[2J"), r"line 4: '\\x1b\[2J'"),
    "blank rate": (with_cell(4, 1, ""), "line 6: 'gpu_mhz' is blank, but has a rate on line 2"),
    "blank first rate": (with_cell(0, 1, ""), "line 2: 'gpu_mhz' is blank, but has a rate on line 3"),
    "Hz under MHz": (scaled(HEADER, [1e6, 1, 1, 1, 1]), "line 2: .* plausible .* --column emc=emc_mhz:Hz"),
    "GHz under MHz": (scaled(HEADER, [1, 1e-3, 1, 1, 1]), "line 2: .* plausible .* --column gpu=gpu_mhz:GHz"),
    "mW under W": (scaled(HEADER, [1, 1, 1, 1, 1e3]), "line 2: .* plausible .* --column power=power_w:mW"),
    "no latency unit": (CLEAN.replace("latency_ms", "latency"), "line 2: .* no unit.*--column latency=latency:ms"),
    "plural is no unit": (CLEAN.replace("latency_ms", "runtimes"), "line 1: no column is recognised as the latency"),
    "lost micro sign": (MICRO.replace("µ", "?"), "line 1: no column is recognised as the latency"),
    "unknown clock": (CLEAN.replace("cpu_mhz", "core_freq"), "line 1: 'core_freq' looks like a clock.*cpu=core_freq"),
    "no clock": ("run,latency_ms\n1,5\n", "line 1: no column is recognised as the emc"),
    "two latencies": (CLEAN.replace("power_w", "latency_us"), "line 1: both 'latency_ms' and 'latency_us'"),
    "same header twice": (CLEAN.replace("power_w", "latency_ms"), "line 1: both .* Rename"),
    "bare decimal commas": (
        table(cell=grouped("", ",")),
        "line 2: the row has 8 cells, and the header on line 1 has 5",
    ),
    "two decimal marks": (with_cell(5, 3, '"9,5"'), "line 7: '9,5' .* decimal comma, but line 2 has a decimal point"),
    "1.234 or 1234": ("emc_mhz;latency_ms\n408;1.234\n", "line 2: '1.234' .* could be 1.234 or 1234.*--decimal"),
    "1,234 or 1234": ("emc_mhz\tlatency_ms\n408\t1,234\n", "line 2: '1,234' .* could be 1234 or 1.234"),
    "open quote": (with_cell(2, 3, '"5'), "line 4: the row cannot be split"),
    "gap between spaces": (table(delimiter=" ") + "408 1734 5 3\n", "line 14: the row has 4 cells"),
    "lines count comments": ("Title\n\n" + with_cell(1, 3, "x").replace("\n", "\n# note\n", 1), "line 6: 'x'"),
    "tegrastats": (tegrastats_line(1600, 998, 4000), "is a tegrastats log.*--power-log"),
    "no header": (BODY, "has no header row"),
    "no rows": (table(rows=[]), "line 1: no row below this header"),
    "empty": ("\n", "is empty"),
    "workbook": (b"PK\x03\x04...", "is a workbook.*Save the sheet as CSV"),
    "compressed": (gzip.compress(CLEAN.encode()), "is compressed"),
    "binary": (b"\x7fELF\x02\x01\0\0\0", "is not a text file"),
    "endless line": (CLEAN + "9" * 70_000, "line 14: it is longer than the limit"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refuses_with_the_line_and_the_cause(write, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=message):
        read_sweep(write(content))


@pytest.mark.parametrize(("decimal", "latency_ms"), [("point", 1.234), ("comma", 1234)])
def test_the_decimal_mark_can_be_stated(write, decimal, latency_ms):
    sweep = import_sweep(write("emc_mhz;latency_ms\n408;1.234\n"), decimal=decimal)
    assert sweep.points[0].latencies_ms == [latency_ms]


def test_repeated_clocks_are_samples_of_one_point(write):
    text = (
        "emc_mhz,gpu_mhz,cpu_mhz,latency_ms,power_w\n408,76.8,,9,2\n800,76.8,,5,n/a\n408.0,76.80,,11,4\n408,76.8,,10,\n"
    )
    slow, fast = read_sweep(write(text))
    assert (slow.clocks, slow.latencies_ms, slow.power_w) == ((408, 76.8, UNSET), [9, 11, 10], 3)
    assert fast.power_w is None


def test_says_which_rows_were_not_read_whole(write):
    sweep = import_sweep(write(with_cell(1, 3, "") + "800,307.2,1734,5\nTotal,1,2,3,4\n"))
    assert (sweep.rows, len(sweep.points)) == (12, 12)
    assert [warning.split(": ", 1)[1] for warning in sweep.warnings] == [
        "rows with no latency were left out: line 3.",
        "short rows were read as ending in blanks: line 14.",
        "closing totals were left out: line 15.",
    ]


def test_says_when_a_power_column_was_not_recognised(write):
    path = write(CLEAN.replace("power_w", "wall_w"))
    assert "--column power=wall_w" in import_sweep(path).warnings[0]
    assert read_sweep(path, columns={"power": "wall_w"}) == POINTS
    assert not import_sweep(path, columns={"power": ""}).warnings


def test_a_mapping_names_a_column_and_overrides_its_unit(write):
    path = write("Title\n" + scaled(["a", "B b", "c:d", "t_ms", "power_w"], [1e6, 1, 1, 1e-3, 1e3]))
    columns = {"emc": "a:hz", "gpu": "b_b", "cpu": "c:d", "latency": "t_ms:seconds", "power": "power_w:mW"}
    assert read_sweep(path, columns=columns) == POINTS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"emc": "nope"}}, "no column is called 'nope'. The columns are 'emc_mhz', "),
        ({"columns": {"emc": "emc_mhz:ms"}}, "'ms' is not a unit of emc"),
        ({"columns": {"speed": "x"}}, "'speed' is not a field.*one of emc, gpu"),
        ({"columns": {"latency_s": "x"}}, "Write --column latency=x:s"),
        ({"columns": {"emc": "gpu_mhz", "gpu": "gpu_mhz"}}, "given for two fields"),
        ({"columns": {"latency": ""}}, "no column is recognised as the latency"),
        ({"where": {"nope": "1"}}, "no column is called 'nope'.*--where"),
        ({"where": {"emc_mhz": "1"}}, "no row that is left has '1' under 'emc_mhz'. The values are '408', '665.6'"),
    ],
)
def test_refuses_options_that_do_not_fit_the_file(write, options, message):
    with pytest.raises(InputError, match=message):
        read_sweep(write(CLEAN), **options)


def test_a_filter_chooses_between_experiments_and_their_mixture_is_noticed(write):
    rows = [
        [model, 1.0, run, *row[:3], row[3] * factor, row[4]]
        for model, factor in (("Small", 1), ("Large", 2))
        for run in (1, 2)
        for row in ROWS
    ]
    path = write(table(["model", "batch", "run", *HEADER], rows))
    (warning,) = import_sweep(path).faults
    assert "depends on 'model', so" in warning
    assert "--where model=Small" in warning
    assert not import_sweep(path, where={"model": "small"}).faults
    assert read_sweep(path, where={"MODEL": "small", "batch": "1", "run": "2"}) == POINTS


def test_a_period_gives_each_point_its_busy_share(write):
    sweep = import_sweep(write("gpu_mhz,latency_ms,power_w\n100,50,3\n200,8,3\n200,12,3\n"), period_ms=40)
    assert [point.busy_fraction for point in sweep.points] == [1, 0.25]
    assert "At 1 of 2 points an inference outlasts --period" in sweep.warnings[0]


def test_reads_idle_power_and_busy_share(write):
    (point,) = read_sweep(write("gpu_mhz,latency_ms,power_w,idle_power_w,busy_fraction\n100,5,3,1.5,0.4\n"))
    assert (point.power_w, point.idle_power_w, point.busy_fraction) == (3, 1.5, 0.4)


def test_rounded_rates_become_the_boards_steps_and_foreign_ones_are_noticed(write):
    rounded = write(table(rows=[[int(row[0]), round(row[1]), *row[2:]] for row in ROWS]))
    sweep = import_sweep(rounded, board_steps=steps_for("tx1"))
    assert (sweep.points, sweep.warnings) == (POINTS, [])
    assert "'gpu_mhz' reaches 998 MHz" in import_sweep(rounded, board_steps=steps_for("nano")).warnings[0]


@pytest.mark.parametrize(
    ("module", "limit", "size"),
    [(lines, "MAX_LINES", 13), (lines, "MAX_BYTES", len(CLEAN)), (collector, "MAX_POINTS", 12)],
)
def test_limits_are_exact(write, monkeypatch, module, limit, size):
    monkeypatch.setattr(module, limit, size)
    assert read_sweep(write(CLEAN)) == POINTS
    monkeypatch.setattr(module, limit, size - 1)
    with pytest.raises(InputError, match="over the limit"):
        read_sweep(write(CLEAN))


def test_reads_a_pipe():
    reader, writer = os.pipe()
    os.write(writer, CLEAN.encode("utf-16"))
    os.close(writer)
    try:
        assert read_sweep(f"/dev/fd/{reader}") == POINTS
    finally:
        os.close(reader)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    form=st.sampled_from(["clean", "German thousands", "units row", "spaces", "titles"]),
    at=st.integers(0, 200),
    cut=st.integers(0, 8),
    typed=st.text("0159.,;-e\"'# \t\n\0²٣sµ:") | st.text(max_size=4),
)
def test_a_damaged_file_gives_points_or_one_printable_message(write, form, at, cut, typed):
    text = SAME_AS_CLEAN[form]
    try:
        outcome = repr(read_sweep(write(text[:at] + typed + text[at + cut :])))
    except InputError as error:
        outcome = str(error)
    assert outcome.isprintable()
    assert outcome.startswith("[Point(") or "sweep.csv" in outcome
