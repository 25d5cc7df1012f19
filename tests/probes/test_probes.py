import re

import pytest

from governor.probes import probes as module
from governor.probes.probe import Began, Ended, Probe, Source
from governor.probes.probes import PROBE_NAMES, ProbeChoice, Probes


class Scripted(Probe):
    def __init__(self, name, hears_lines=False):
        self.name, self.hears_lines, self.due, self.closed, self.retired = name, hears_lines, [], False, False

    def read(self, now_s):
        due, self.due = self.due, []
        return due

    def source(self):
        return Source(self.name, "")

    def tried(self):
        return self.name

    def retire(self):
        self.retired = True

    def close(self):
        self.closed = True


@pytest.fixture
def three(monkeypatch):
    better, lesser = Scripted("better"), Scripted("lesser", hears_lines=True)
    monkeypatch.setattr(module, "_best_first", lambda *_: [better, lesser])
    return Probes(ProbeChoice(), ()), better, lesser


def play(three, better_sees, lesser_sees, count=100, better_delay=0):
    """Frames of 30 ms end every 100 ms. Returns the number of each one counted, and who gave it."""
    probes, better, lesser = three
    counted = []
    for number in range(count):
        if number in lesser_sees:
            lesser.due.append(Ended(31, number / 10 + 0.002))
        if number >= better_delay:
            upto = range(number + 1) if number == better_delay else [number]
            better.due += [Ended(30, each / 10) for each in upto if each in better_sees]
        sightings = (probes.finish if number == count - 1 else probes.read)(number / 10 + 0.01)
        counted += [(round(each.end_s * 10), probes.source.probe) for each in sightings]
    return counted


@pytest.mark.parametrize(("delay", "by_lesser"), [(0, 0), (5, 0), (30, 30)])
def test_each_frame_counts_once_however_late_the_better_probe_speaks(three, delay, by_lesser):
    counted = play(three, range(100), range(100), better_delay=delay)
    assert counted == [(number, "lesser" if number < by_lesser else "better") for number in range(100)]
    assert (three[2].retired, three[0].hears_lines) == (True, False)


@pytest.mark.parametrize("count", [3, 100])
def test_a_lesser_probe_alone_loses_nothing(three, count):
    assert play(three, (), range(count), count) == [(number, "lesser") for number in range(count)]


def test_a_better_probe_that_saw_only_a_warm_up_gives_way(three):
    assert play(three, range(2), range(100)) == [(n, "better" if n < 2 else "lesser") for n in range(100)]


def test_a_model_that_pauses_keeps_its_probe(three):
    assert play(three, range(20), range(100)) == [(number, "better") for number in range(20)]


def test_the_best_probe_is_not_kept_waiting(three):
    probes, better, _ = three
    better.due = [Began(1.0)]
    assert probes.read(1.0) == [Began(1.0)]


@pytest.mark.parametrize("method", ["prepare", "filenos", "read", "source", "tried", "take_remarks"])
def test_a_probe_that_raises_switches_itself_off_with_one_line(three, method):
    probes, better, lesser = three

    def fail(*arguments):
        if method == "prepare":
            arguments[0]["HALF"] = "done"
        raise RuntimeError("two\nlines")

    setattr(better, method, fail)
    environment, better.due = {}, [Ended(1, 0.0)]
    probes.prepare(environment)
    probes.filenos(), probes.read(0.0), probes.tried()
    assert probes.take_remarks() == ["The better probe has switched itself off (RuntimeError: two lines)."]
    lesser.due = [Ended(1, 1.0)]
    assert (probes.read(1.0), probes.source.probe, probes.take_remarks()) == ([Ended(1, 1.0)], "lesser", [])
    assert (environment, better.closed) == ({}, True)


@pytest.mark.parametrize(
    ("choice", "names"),
    [
        *((ProbeChoice(name), [name]) for name in PROBE_NAMES),
        (ProbeChoice("none"), []),
        (ProbeChoice(topic="/a"), ["ros2"]),
        (ProbeChoice(latency_pattern=re.compile("(.)")), ["lines"]),
    ],
)
def test_options_settle_the_probe(choice, names):
    assert [probe.name for probe in module._best_first(choice, ("x",))] == names
