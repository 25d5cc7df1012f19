"""Finding out, before a sweep, where a program's latencies are to come from."""

from __future__ import annotations

import time
from collections import Counter
from typing import Callable, NamedTuple

from governor.base.errors import GovernorError, InputError
from governor.calibrate.workloads.base import LOAD_TIMEOUT_S, SILENCE_TIMEOUT_S, Voice
from governor.calibrate.workloads.watched import Spell, WatchedProgram
from governor.probes.printed.checks import SEVERAL_FRAMES
from governor.probes.printed.choose import Verdict, choose
from governor.probes.printed.explain import explain
from governor.probes.printed.fields import Key
from governor.probes.printed.left_out import untimed_ms
from governor.probes.printed.patterns import offer, options_for
from governor.probes.printed.proposals import proposals
from governor.probes.printed.reading import Reading, Run, describe, frames_of, kind_of
from governor.probes.printed.second_thoughts import may_change
from governor.probes.printed.warm_up import cold_count
from governor.probes.printed.words import Role

# True sets the lowest clocks, False the highest, and None lets go of them.
Slow = Callable[["bool | None"], object]

_PATIENCE_S = 2.5
_RECURRENCES = 3
_SURE_FRAMES = 10
_DOUBT_FRAMES = 80
_FEWEST_SLOW_FRAMES = 4
_SLOW_LOOK_S = 5.0
_LOOK_EVERY_S = 0.25
_LINES_JUDGED = 3000
_OR_WHOLE = "To time each run of the program instead, start-up included, pass --time-whole."


class Method(NamedTuple):
    probe: str
    reading: Reading | None  # for printed lines
    cold: int  # frames after each start
    work: float = 1.0  # frames of another size, such as prompts among tokens, are left out


class Survey:
    def __init__(self, program: WatchedProgram, slow: Slow, voice: Voice) -> None:
        self._program, self._slow, self._voice = program, slow, voice
        self._name = program.argv[0]
        self._began_s = self._looked_s = time.monotonic()
        self._patience_s = _PATIENCE_S
        self._told: set[bool] = set()

    def run(self) -> Method | None:
        """None if the program ends without having shown a frame. Leaves the clocks pinned."""
        doubted = False
        while True:
            self._slow(False)
            spell = self._program.run(self._has_shown_something)
            if method := self._by_probe(spell):
                return method
            printed = _recent(spell)
            verdict = self._judge(printed)
            if verdict.reading:
                return self._by_lines(verdict.reading, spell)
            told = explain([printed], verdict.objections)
            meant = any(map(_is_meant_as_a_speed, _recurring(spell)))
            meant = meant or (spell.finished and SEVERAL_FRAMES in verdict.objections.values())
            if meant and (doubted or spell.finished):
                raise InputError(f"No latency was found in what {self._name} prints. {told}", _OR_WHOLE)
            if spell.finished:
                self._voice.say("\n".join([f"{self._name} ended, and no frame was found.", *self._tried(told)]))
                return None
            self._tell(told, recurring=True)
            doubted, self._patience_s = meant, self._patience_s * (1 if meant else 2)

    def _has_shown_something(self, spell: Spell) -> bool:
        now_s = time.monotonic()
        if now_s - self._looked_s < _LOOK_EVERY_S:
            return False
        self._looked_s = now_s
        if now_s - self._began_s > LOAD_TIMEOUT_S:
            raise self._program.failure("It must show its frames, or exit; --latency-pattern reads other lines.")
        if self._program.probe not in (None, "lines"):
            # The first few may be a warm-up, with other models or inputs.
            count = len(spell.frames)
            return count >= _SURE_FRAMES or (count >= _RECURRENCES and _span_s(spell) > 2 * _PATIENCE_S)
        if self._program.probe and spell.fresh and spell.lines:
            return True
        if self._program.probes.is_choosing:
            return False
        if _recurring(spell, self._patience_s):
            return True
        if now_s - self._began_s > 2 * _PATIENCE_S:
            self._tell("", recurring=False)
        return False

    def _tell(self, told: str, recurring: bool) -> None:
        if recurring not in self._told:
            self._told |= {False, recurring}
            self._voice.say("\n".join([f"No frame of {self._name} has been found yet.", *self._tried(told)]))

    def _tried(self, told: str) -> list[str]:
        """`told` is about the printed lines, and knows more than their probe, whose account it replaces."""
        tried = self._program.probes.tried()
        return [*(each for each in tried if "--latency-pattern" not in each), told] if told else tried

    def _by_probe(self, spell: Spell) -> Method | None:
        source = self._program.probes.source
        # A single frame is a cold one, which says less than the time of the whole run.
        if source is None or source.probe == "lines" or len(spell.frames) < 2:
            return None
        work = Counter(frame.work for frame in spell.frames).most_common(1)[0][0]
        latencies_ms = [frame.latency_ms for frame in spell.frames if frame.work == work]
        self._voice.say(f"Timing {source.detail}: {latencies_ms[-1]:.4g} ms a {source.unit}.")
        return Method(source.probe, None, cold_count(latencies_ms), work)

    def _judge(self, printed: Run) -> Verdict:
        """Runs the program at the lowest clocks too, if any number in its lines could be the latency."""
        first = choose([printed], final=True, means=True)
        likeliest = first.reading or next(proposals([printed], means=True), None)
        if likeliest is None:
            return first
        expected = first.reading is not None
        runs, slower = [printed], [self._look(True, lambda spell: _has_frames(spell, likeliest, expected))]
        verdict = choose(runs, slower, final=True, means=True)
        if verdict.reading and (verdict.rivals or may_change(verdict, printed)):
            taken = describe(frames_of(verdict.reading, printed.lines)[-1])
            self._voice.say(f"A frame prints several times. Checking for a few seconds whether it is {taken}.")
            for lowest, looks in ((True, slower), (False, runs)):
                looks.append(self._look(lowest, lambda spell: _has_frames(spell, likeliest, True, _DOUBT_FRAMES)))
            verdict = choose(runs, slower, final=True, means=True)
        if verdict.reading and verdict.rivals:
            raise InputError(
                f"The wall clock does not show which of the times that {self._name} prints make up a frame.",
                f"Pass one of these:{offer([verdict.reading, *verdict.rivals], printed.lines)}",
            )
        if verdict.reading and (rest_ms := untimed_ms(verdict.reading, runs, slower)):
            self._voice.warn(
                f"Each frame of {self._name} takes about {rest_ms:.3g} ms more than the time that is read, and that "
                "also slows with the clocks. The profile and its deadlines leave it out."
            )
        return verdict

    def _look(self, lowest: bool, enough: Callable[[Spell], bool]) -> Run:
        self._slow(lowest)
        while True:
            spell = self._program.run(enough)
            # What is left of a run that began at other clocks may be too little, or be printed only now.
            if spell.fresh or not spell.finished:
                return _recent(spell)

    def _by_lines(self, reading: Reading, spell: Spell) -> Method:
        frames = frames_of(reading, spell.lines)
        self._voice.say(f"Reading {describe(frames[-1])}.")
        step_ms = reading.scale_ms * max(field.step for field in frames[-1].fields)
        if step_ms > frames[-1].latency_ms / 10:
            self._voice.warn(f"{self._name} prints its times to the nearest {step_ms:g} ms at best. Print more digits.")
        model = tuple(part for part in reading.parts if kind_of(part).role is not Role.STAGE)
        if model != reading.parts and (options := options_for(reading._replace(parts=model), spell.lines[-100:])):
            self._voice.say(f"To leave out the work around the model, pass {options}")
        if reading.is_mean:
            engine = " For TensorRT, --engine FILE times every inference." if "host" in reading.key.label else ""
            self._voice.warn(
                f"{self._name} prints only means. They may include a warm-up, and they hide how much inferences vary, "
                f"so the profile's margin will be too small. Add --margin to your deadlines.{engine}"
            )
        elif spell.finished and spell.fresh and len(frames) == 1:
            self._voice.warn(
                f"{self._name} prints one latency each time it starts, so the profile includes any warm-up in it."
            )
        return Method("lines", reading, cold_count([frame.latency_ms for frame in frames]))


def _recent(spell: Spell) -> Run:
    return spell.printed if len(spell.lines) <= _LINES_JUDGED else Run(spell.lines[-_LINES_JUDGED:])


def _span_s(spell: Spell) -> float:
    return spell.frames[-1].end_s - spell.frames[0].end_s


def _recurring(spell: Spell, over_s: float = 0.0) -> list[Key]:
    """The numbers that keep coming, and have done so for that long."""
    lines = spell.lines if len(spell.lines) < 200 else spell.lines[:: len(spell.lines) // 101]
    first_s: dict[Key, float] = {}
    later: Counter[Key] = Counter()
    lasting = []
    for line in lines:
        for field in line.fields:
            later[field.key] += 1
            if line.at_s - first_s.setdefault(field.key, line.at_s) >= over_s and later[field.key] >= _RECURRENCES:
                lasting.append(field.key)
    return list(dict.fromkeys(lasting))


def _is_meant_as_a_speed(key: Key) -> bool:
    """Lines like these come from a program at work, so waiting longer would not help."""
    named = key.kind.role in (Role.MODEL, Role.WHOLE, Role.MEAN) and key.kind.unit is not None
    return named or key.kind.unit == "fps" or key.alone or key.chosen or key.per_item


def _has_frames(spell: Spell, reading: Reading, expected: bool, wanted: int = _SURE_FRAMES) -> bool:
    waited_s = time.monotonic() - spell.began_s
    count = len(frames_of(reading, spell.lines[-_LINES_JUDGED:]))
    patience_s = _SLOW_LOOK_S * (1 if wanted == _SURE_FRAMES else 2)
    if count >= wanted or (count >= _FEWEST_SLOW_FRAMES and waited_s > patience_s):
        return True
    if not (expected or spell.fresh):
        return waited_s > _SLOW_LOOK_S
    silent_s = time.monotonic() - (spell.lines[-1].at_s if count else spell.began_s)
    if silent_s > (LOAD_TIMEOUT_S if spell.fresh and not count else SILENCE_TIMEOUT_S):
        raise GovernorError("The program stopped printing latencies.", "Check that it runs at the lowest clocks.")
    return False
