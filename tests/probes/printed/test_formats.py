"""Other people's formats, as `run` and `calibrate` read them in virtual time."""

import statistics

import pytest

from tests.probes.printed import public_formats, recalled_formats
from tests.probes.printed.programs import Program
from tests.probes.printed.scoring import by_calibrate, by_run, calibrated, trials

TRIED = {
    by_run: ("back to back", "15 fps", "15 fps, buffered"),
    by_calibrate: ("15 fps", "once"),
}
# These may be refused, or read as too long with a remark. Every other must be right.
MAY_BE_UNREAD = {
    *("Chinese CSV", "German CSV", "table", "dict", "statsd", "target", "frigate", "tvm", "whisper.cpp"),
    *("frames in a time", "a total for images", "an inference time for frames"),
    *("times that are not run", "model and layers"),
}
# A steady 6 ms that is printed in whole ms looks the same whether it is spent or not.
BELIEVED_BY_RUN = "a coarse stage that is not run"

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("formats", [public_formats, recalled_formats], ids=["public", "recalled"])
def test_ordinary_formats_are_read_and_none_is_misread(formats):
    faults = []
    for name, command, conditions, program in trials(formats):
        if conditions in TRIED[command] and (name, command) != (BELIEVED_BY_RUN, by_run):
            outcome = command(program)
            if outcome == "wrong" or (outcome != "right" and name not in MAY_BE_UNREAD):
                faults.append((name, command.__name__, conditions, outcome))
    assert faults == []


@pytest.mark.parametrize(
    "line",
    [
        "{ms:.1f}",
        "{ms:.1f}ms",
        "{s:.4f} s",
        "{us:.2e} µs",
        "frame {i} Latency: {ms:.1f} ms",
        "Inference took {s:.4f} seconds",
        "preprocess 2 ms, inference time = {ms:.1f}ms",
        '{{"frame": {i}, "latency_ms": {ms:.1f}}}',
        "inference (ms): {ms:.1f}",
        "Speed: 1.2ms preprocess, {ms:.1f}ms inference, 0.9ms postprocess per image",
    ],
)
@pytest.mark.parametrize("options", [{}, {"period_ms": 200}, {"frames": 1}], ids=["back to back", "paced", "once"])
def test_the_first_releases_lines_keep_their_value(line, options):
    def prints(at):
        return line.format(i=at.index, ms=at.ms, s=at.ms / 1000, us=1000 * at.ms)

    top_ms, _ = calibrated(Program(prints, **{"ms": 12.5, "frames": 30, "noise": 0.01, **options}))
    assert statistics.median(top_ms) == pytest.approx(12.5, rel=0.03)
