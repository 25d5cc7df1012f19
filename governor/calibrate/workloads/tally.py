"""The frames of one spell of a program that count: not those that a rest fell in, nor the cold ones."""

from __future__ import annotations

from governor.calibrate.rig import Inference
from governor.calibrate.workloads.base import Stretch
from governor.calibrate.workloads.survey import Method
from governor.calibrate.workloads.watched import Spell
from governor.model.profile import LATENCY_LIMITS_MS
from governor.probes.printed.pace import in_blocks
from governor.probes.printed.reading import Assembler, Frame
from governor.probes.printed.warm_up import cold_count

_MOST_REPEATS = 1000
# After a start, so that a longer warm-up than the first one's shows.
_FEWEST_WARM = 3


class Tally:
    def __init__(self, method: Method) -> None:
        self.frames: list[Frame] = []
        self._method = method
        self._assembler = Assembler(method.reading) if method.reading else None
        self._taken = 0

    def catch_up(self, spell: Spell) -> None:
        if self._assembler:
            lines = spell.lines[max(self._taken - spell.forgotten, 0) :]
            new = [frame for line in lines for frame in self._assembler.add(line)]
            self._taken = spell.forgotten + len(spell.lines)
        else:
            ended = [each for each in spell.frames[self._taken :] if each.work == self._method.work]
            new = [Frame(each.end_s, each.latency_ms, (), "") for each in ended]
            self._taken = len(spell.frames)
        self.frames += [frame for frame in new if LATENCY_LIMITS_MS[0] <= frame.latency_ms <= LATENCY_LIMITS_MS[1]]

    def reaches(self, spell: Spell, count: int, duration_s: float) -> bool:
        frames = self.frames
        if not frames or len(frames) * frames[-1].repeats < count or frames[-1].at_s - frames[0].at_s < duration_s:
            return False
        if spell.fresh and len(frames) < self._method.cold + _FEWEST_WARM:
            return False
        done = self.inferences(spell)
        return len(done) >= count and done[-1].end_s - done[0].end_s >= duration_s

    def inferences(self, spell: Spell) -> Stretch:
        """The first may be the last of the cold ones, as in any stretch."""
        frames = self.frames
        if frames and not spell.fresh:
            # What comes first was under way during the rest, or was waiting in a buffer since other clocks.
            frames = frames[len(in_blocks(frames)[0]) :]
            frames = [frame for frame in frames if frame.at_s - frame.latency_ms / 1000 >= spell.began_s]
        cold = cold_count([frame.latency_ms for frame in frames])
        cold = min(max(cold, self._method.cold * spell.fresh), len(frames))
        last_cold = [frame._replace(repeats=1) for frame in frames[:cold][-1:]]
        return [
            Inference(frame.at_s, frame.latency_ms)
            for frame in last_cold + frames[cold:]
            for _ in range(min(frame.repeats, _MOST_REPEATS))
        ]
