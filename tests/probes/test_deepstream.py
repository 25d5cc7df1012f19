"""Against a STAND-IN for deepstream-app, made from the print statements in its source. It is not the real one."""

from governor.probes.deepstream import VARIABLE, DeepStreamProbe
from tests.probes.printed.programs import START_S, listen


def stand_in(batches, period_s=0.04, header=True):
    """Each batch is the latencies by source."""
    heard = []
    for number, batch in enumerate(batches):
        lines = [f"************BATCH-NUM = {number}**************"] * header
        lines += [f"Source id = {id} Frame_num = {number} Frame latency = {ms:f} (ms)" for id, ms in batch.items()]
        heard += [(START_S + number * period_s, line) for line in lines]
    return heard


def latencies_ms(heard, probe=None):
    return [each.latency_ms for each in listen(heard, probe or DeepStreamProbe())[1]]


def test_it_asks_for_latencies_unless_the_user_has_said_otherwise():
    environments = [{}, {VARIABLE: "0"}, {}]
    for environment, switch_on in zip(environments, (True, True, False)):
        DeepStreamProbe(switch_on).prepare(environment)
    assert environments == [{VARIABLE: "1"}, {VARIABLE: "0"}, {}]


def test_a_batch_is_one_frame_with_its_slowest_sources_latency():
    batches = [{0: 50, 1: 70, 2: 60}, {0: 81, 1: 52, 2: 53}, {1: 44}, {0: 51, 1: 52, 2: 90}]
    probe = DeepStreamProbe()
    assert latencies_ms(stand_in(batches), probe) == [70, 81, 44, 90]
    assert "3 sources" in probe.source().detail
    assert latencies_ms(stand_in([{0: 20, 1: 21}] * 5, header=False)) == [21] * 5


def test_a_full_batch_does_not_wait_for_the_next():
    probe = DeepStreamProbe()
    *_, last = [probe.hear(line, at_s) for at_s, line in stand_in([{0: 20, 1: 30}] * 4)]
    assert [(each.latency_ms, each.timely) for each in last] == [(30, True)]


def test_a_unix_time_is_no_latency():
    probe = DeepStreamProbe()
    assert latencies_ms(stand_in([{0: 1_650_000_000_123.5}] * 5), probe) == []
    assert len(probe.take_remarks()) == 1
    assert "no real latency for source 0" in probe.tried()
    assert latencies_ms(stand_in([{0: 1_650_000_000_123.5, 1: 40}] * 2)) == [40, 40]


def test_batches_that_arrive_together_are_not_timely():
    found = listen(stand_in([{0: 20}] * 6, period_s=0), DeepStreamProbe())[1]
    assert [each.timely for each in found[1:]] == [False] * 5
