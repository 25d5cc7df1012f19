"""A user's program with the probes on it, run in spells. It rests under SIGSTOP, so that it loads only once."""

from __future__ import annotations

import os
import signal
import time
from dataclasses import dataclass, field
from typing import Callable, Sequence

from governor.base.errors import GovernorError
from governor.calibrate.workloads.child import Child
from governor.probes.printed.fields import Line, LineParser
from governor.probes.printed.reading import Run
from governor.probes.probe import Ended, Sighting
from governor.probes.probes import ProbeChoice, Probes

REMEDY = "Check that it runs by itself."

_TICK_S = 0.05
_BURST_GAP_S = 0.1
_LONGEST_BURST_S = 0.25
_MOST_LINES = 20_000


@dataclass
class Spell:
    """What the program did between two rests."""

    began_s: float
    fresh: bool  # it was started, and not resumed
    lines: list[Line] = field(default_factory=list)  # those that hold a number
    frames: list[Ended] = field(default_factory=list)  # from any probe but that for printed lines
    finished: bool = False
    forgotten: int = 0  # lines before those that are kept

    @property
    def printed(self) -> Run:
        return Run(self.lines, self.began_s if self.fresh and not self.forgotten else None)


class WatchedProgram:
    """It is started again whenever it has finished."""

    def __init__(self, argv: Sequence[str], choice: ProbeChoice, warn: Callable[[str], None]) -> None:
        self.argv = tuple(argv)
        self.probes = Probes(choice, self.argv)
        self.reads_lines = choice.probe in ("auto", "lines") and not choice.topic
        self._parser = LineParser(choice.latency_pattern, choice.latency_unit)
        self._warn = warn
        self._child: Child | None = None

    @property
    def is_loaded(self) -> bool:
        return self._child is not None

    @property
    def probe(self) -> str | None:
        """The name of the probe that gives frames."""
        return self.probes.source.probe if self.probes.source else None

    def run(self, enough: Callable[[Spell], bool]) -> Spell:
        """Until it has finished, or until `enough`, which is asked many times a second. It then rests."""
        fresh = self._child is None
        spell = Spell(time.monotonic(), fresh)
        child = self._child = self._child or self._start()
        if not fresh:
            child.discard_output()
            child.signal(signal.SIGCONT)
        while not child.has_ended and not enough(spell):
            self._listen(child, spell, _TICK_S)
        # Lines that are printed together must be taken together, or the rest would count for the next clocks.
        until_s = time.monotonic() + _LONGEST_BURST_S
        while not child.has_ended and time.monotonic() < until_s and self._listen(child, spell, _BURST_GAP_S, False):
            pass
        if child.has_ended:
            self._take(spell, self.probes.finish(time.monotonic()))
            child.require_success(REMEDY)
            spell.finished = True
            self.stop()
        else:
            child.signal(signal.SIGSTOP)
            self._take(spell, self.probes.read(time.monotonic()))
        return spell

    def failure(self, remedy: str) -> GovernorError:
        assert self._child
        return self._child.failure(remedy)

    def stop(self) -> None:
        if self._child:
            self._child.close()
            self._child = None

    def close(self) -> None:
        self.stop()
        self.probes.close()

    def _start(self) -> Child:
        environment = dict(os.environ)
        self.probes.prepare(environment)
        return Child(self.argv, self.argv[0], environment=environment)

    def _listen(self, child: Child, spell: Spell, timeout_s: float, to_probes: bool = True) -> bool:
        """Whether it printed anything. `to_probes` lets them end the wait too."""
        if not to_probes and self.probe not in (None, "lines") and not self.probes.hears_lines:
            return False
        lines = child.lines_within(timeout_s, self.probes.filenos() if to_probes else ())
        for at_s, text in lines:
            self._take(spell, self.probes.hear(text, at_s))
            if self.reads_lines and (line := self._parser.parse(text, at_s)).fields:
                spell.lines.append(line)
        if len(spell.lines) > 2 * _MOST_LINES:
            spell.forgotten += _MOST_LINES
            del spell.lines[:_MOST_LINES]
        self._take(spell, self.probes.read(time.monotonic()))
        return bool(lines)

    def _take(self, spell: Spell, sightings: list[Sighting]) -> None:
        # Printed lines are judged apart, with the second check, and the rests between spells would mislead their probe.
        remarks = self.probes.take_remarks()
        if self.probe != "lines":
            spell.frames += [each for each in sightings if isinstance(each, Ended) and not each.abandoned]
            for remark in remarks:
                self._warn(remark)
