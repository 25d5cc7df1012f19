"""All the probes on one program, of which one is chosen to give its frames."""

from __future__ import annotations

from pathlib import Path
from typing import Callable, NamedTuple, Pattern, TypeVar

from governor.probes.dormant import Dormant
from governor.probes.gstreamer import GStreamerProbe
from governor.probes.probe import Probe, Sighting, Source
from governor.probes.python import PYTHON_PROBES, PythonProbe
from governor.probes.ranking import Ranking

PROBE_NAMES = (*PYTHON_PROBES, "deepstream", "ros2", "gstreamer", "lines")

_Result = TypeVar("_Result")


class ProbeChoice(NamedTuple):
    probe: str = "auto"  # "none", or a probe's name
    latency_pattern: Pattern[str] | None = None
    latency_unit: str | None = None
    topic: str | None = None  # for ROS 2


def _best_first(choice: ProbeChoice, argv: tuple[str, ...]) -> list[Probe]:
    name = choice.probe
    if name == "auto" and (choice.latency_pattern or choice.latency_unit):
        name = "lines"
    elif name == "auto" and choice.topic:
        name = "ros2"
    if name in PYTHON_PROBES:
        return [PythonProbe(only=name)]
    # Asking DeepStream for its latencies adds lines to its output, so other programs are only listened to.
    asks = name == "deepstream" or any(Path(word).name.startswith("deepstream-") for word in argv[:1])
    everything = [
        PythonProbe(),
        _deepstream(switch_on=True) if asks else Dormant("deepstream", lambda: _deepstream(switch_on=False)),
        Dormant("ros2", lambda: _ros2(argv, choice.topic, insisted=name != "auto"), hears_lines=False),
        GStreamerProbe(argv, insisted=name != "auto"),
        Dormant("lines", lambda: _lines(choice)),
    ]
    return [probe for probe in everything if name in ("auto", probe.name)]


def _deepstream(switch_on: bool) -> Probe:
    from governor.probes.deepstream import DeepStreamProbe

    return DeepStreamProbe(switch_on)


def _ros2(argv: tuple[str, ...], topic: str | None, insisted: bool) -> Probe:
    from governor.probes.ros2 import Ros2Probe

    return Ros2Probe(argv, topic, insisted)


def _lines(choice: ProbeChoice) -> Probe:
    from governor.probes.lines import LinesProbe

    return LinesProbe(choice.latency_pattern, choice.latency_unit)


class Probes:
    """`source` is None until the first sighting, and changes if a better probe then finds frames.

    A lesser probe's first frames come a second late, and only if no better one has given the same ones by then.
    """

    def __init__(self, choice: ProbeChoice, argv: tuple[str, ...]) -> None:
        self._all = _best_first(choice, argv)
        self._working = dict(enumerate(self._all))
        self._ranking = Ranking()
        self._retired: set[int] = set()
        self._remarks: list[str] = []
        self.source: Source | None = None

    @property
    def hears_lines(self) -> bool:
        """False once printed lines can no longer matter."""
        return any(probe.hears_lines for probe in self._contenders().values())

    @property
    def counts_lines(self) -> bool:
        """Whether the frames come from printed lines."""
        return self._ranking.chosen is not None and self._all[self._ranking.chosen].hears_lines

    @property
    def is_choosing(self) -> bool:
        """Frames have been seen, and are being kept back."""
        return self._ranking.is_waiting

    @property
    def has_missed(self) -> bool:
        """Some frames went uncounted by the probe that gives them."""
        chosen = self._ranking.chosen
        return bool(self.source) and (chosen is None or bool(self._ask(chosen, lambda probe: probe.has_missed())))

    def prepare(self, environment: dict[str, str]) -> None:
        """Before each start of the program."""
        for rank in list(self._working):
            changed = dict(environment)
            self._ask(rank, lambda probe: probe.prepare(changed))  # noqa: B023 - called at once
            if rank in self._working:
                environment.clear()
                environment.update(changed)

    def filenos(self) -> list[int]:
        return [each for rank in list(self._working) for each in self._ask(rank, lambda probe: probe.filenos()) or ()]

    def read(self, now_s: float) -> list[Sighting]:
        # Retired ones are read too, so that nothing that writes to them fills up.
        for rank in list(self._working):
            self._offer(rank, lambda probe: probe.read(now_s), now_s)
        return self._take(now_s)

    def hear(self, line: str, at_s: float) -> list[Sighting]:
        for rank, probe in self._contenders().items():
            if probe.hears_lines:
                self._offer(rank, lambda probe: probe.hear(line, at_s), at_s)
        return self._take(at_s)

    def finish(self, now_s: float) -> list[Sighting]:
        """In place of `read` once the program has ended: nothing is kept back any longer."""
        for rank in list(self._working):
            self._offer(rank, lambda probe: probe.finish(now_s), now_s)
        return self._take(now_s, last_call=True)

    def tried(self) -> list[str]:
        told = {self._all[rank].name: self._ask(rank, lambda probe: probe.tried()) for rank in list(self._working)}
        absent = " or ".join(name for name, text in told.items() if text == "")
        return [*filter(None, told.values()), *[f"There was no sign of {absent}."] * bool(absent)]

    def awaited(self) -> str:
        return next(filter(None, (self._ask(rank, lambda probe: probe.awaited()) for rank in list(self._working))), "")

    def take_remarks(self) -> list[str]:
        for rank in self._contenders():
            self._remarks += self._ask(rank, lambda probe: probe.take_remarks()) or ()
        remarks, self._remarks = self._remarks, []
        return remarks

    def close(self) -> None:
        for rank in range(len(self._all)):
            self._ask(rank, lambda probe: probe.close())

    def _contenders(self) -> dict[int, Probe]:
        return {rank: probe for rank, probe in self._working.items() if rank not in self._retired}

    def _offer(self, rank: int, look: Callable[[Probe], list[Sighting]], now_s: float) -> None:
        sightings = self._ask(rank, look)
        if sightings and rank not in self._retired:
            self._ranking.offer(rank, sightings, now_s)

    def _take(self, now_s: float, last_call: bool = False) -> list[Sighting]:
        sightings = self._ranking.take(now_s, min(self._working, default=0), last_call)
        if not sightings or self._ranking.chosen is None:
            return []
        for rank in self._working.keys() - self._retired:
            if self._ranking.is_outranked(rank):
                self._retired.add(rank)
                self._ask(rank, lambda probe: probe.retire())
        source = self._ask(self._ranking.chosen, lambda probe: probe.source())
        self.source = source or self.source
        return sightings if source else []

    def _ask(self, rank: int, question: Callable[[Probe], _Result]) -> _Result | None:
        probe = self._all[rank]
        try:
            return question(probe)
        except Exception as error:  # whatever is wrong with a probe, the program goes on
            if self._working.pop(rank, None):
                self._ranking.withdraw(rank)
                reason = " ".join(f"{type(error).__name__}: {error}".split())
                self._remarks.append(f"The {probe.name} probe has switched itself off ({reason}).")
                self._ask(rank, lambda probe: probe.close())
            return None
