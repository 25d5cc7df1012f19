import pytest

from governor.probes.lull import Lull
from governor.probes.probe import Ended


@pytest.mark.parametrize(
    ("latency_ms", "interval_s", "silence_s", "wait_s"),
    [(5, 0.03, 0, 0.035), (70, 0.08, 0, None), (5, 0.5, 0, None), (5, 0.03, 0.2, None)],
)
def test_lines_wait_only_while_short_frames_keep_coming(latency_ms, interval_s, silence_s, wait_s):
    lull = Lull()
    assert lull.until_s(0) is None
    for index in range(-3, 1):
        lull.add(Ended(latency_ms, index * interval_s))
    assert lull.until_s(silence_s) == pytest.approx(wait_s)
