"""Running the user's program with the probes on it, until it ends."""

from __future__ import annotations

import contextlib
import math
import os
import select
import signal
import sys
import time
from typing import NoReturn

from governor.launch.listener import Listener
from governor.launch.program import Program, given_environment
from governor.launch.signals import STOPS, Signals
from governor.launch.streams import Streams
from governor.probes.probe import Sighting, Source
from governor.probes.probes import ProbeChoice, Probes

_TICK_S = 0.2
_NOTHING_FOUND_AFTER_S = 5.0
_LOADING_S = 60.0  # PyTorch alone takes a Jetson longer than the above to import
_FLUSH_BEFORE_STOP_S = 1.0
_ENDING = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)


def supervise(argv: tuple[str, ...], choice: ProbeChoice, listener: Listener) -> int:
    """Returns the program's status, or minus the signal that ended it. Raises InputError if it cannot be started.

    Standard input and any other inherited descriptor go to the program, and are no longer ours afterwards.
    """
    with contextlib.ExitStack() as stack:
        signals = stack.enter_context(contextlib.closing(Signals()))
        probes = stack.enter_context(contextlib.closing(Probes(choice, argv)))
        environment = given_environment()
        probes.prepare(environment)
        streams = stack.enter_context(contextlib.closing(Streams(probes.hears_lines)))
        try:
            program = Program(argv, environment, streams.prepare(environment), signals.reset_for_program)
        finally:
            streams.handed_over()
        signals.program_started()
        patience_s = 0.0 if choice.probe == "none" else _NOTHING_FOUND_AFTER_S
        return _Supervisor(program, signals, streams, probes, listener).run(patience_s)


def exit_as(returncode: int) -> NoReturn:
    """With the status that a shell would have shown for the program."""
    sys.exit(returncode if returncode >= 0 else 128 - returncode)


class _Supervisor:
    def __init__(self, program: Program, signals: Signals, streams: Streams, probes: Probes, listener: Listener):
        self._program, self._signals, self._streams = program, signals, streams
        self._probes, self._listener = probes, listener
        self._source: Source | None = None
        self._tick_at_s = 0.0
        self._give_up_at_s = math.inf
        self._asked_to_stop = self._told_of_skipping = self._told_of_loading = False

    def run(self, patience_s: float) -> int:
        self._give_up_at_s = time.monotonic() + patience_s
        while self._program.returncode is None:
            numbers = self._turn()
            if numbers:
                self._on_signals(numbers)
        self._flush(math.inf)
        self._hear(self._streams.last_lines())
        self._relay(self._probes.finish(time.monotonic()))
        if self._probes.has_missed:
            self._listener.missed_some()
        self._remark()
        if self._program.returncode == 0:  # a program that failed has its own explanation
            self._give_up("No frames were found.")
        self._flush(math.inf)
        return self._program.returncode

    def _turn(self) -> list[int]:
        """Waits for something to happen and deals with it, but for the signals, which it returns."""
        probing, printing = self._probes.filenos(), self._streams.filenos()
        poll = select.poll()
        for fd in (self._signals.fileno(), *probing, *printing):
            poll.register(fd, select.POLLIN)
        ready = {fd for fd, _ in poll.poll(max(self._tick_at_s - time.monotonic(), 0.0) * 1000)}
        now_s = time.monotonic()
        is_tick = now_s >= self._tick_at_s
        if is_tick or not ready.isdisjoint(probing):
            self._relay(self._probes.read(now_s))
        if not ready.isdisjoint(printing):
            self._hear(self._streams.read())
        if is_tick:
            self._tick(now_s)
        return self._signals.take() if self._signals.fileno() in ready else []

    def _tick(self, now_s: float) -> None:
        self._tick_at_s = now_s + _TICK_S
        self._listener.tick()
        self._remark()
        if now_s >= self._give_up_at_s and not self._probes.is_choosing:
            self._explain_the_wait(now_s)
        if not self._probes.hears_lines:
            self._streams.hush()
        self._streams.catch_up()

    def _explain_the_wait(self, now_s: float) -> None:
        runtime = self._probes.awaited()
        if runtime and not self._told_of_loading:
            self._told_of_loading, self._give_up_at_s = True, now_s + _LOADING_S
            self._streams.say(f"No frames yet. The program is using {runtime}, so they are expected when a model runs.")
        else:
            self._give_up("No frames yet; if a model is still loading, they will be found when it runs.")

    def _hear(self, lines: list[tuple[str, float]]) -> None:
        for text, at_s in lines:
            self._relay(self._probes.hear(text, at_s))

    def _relay(self, sightings: list[Sighting]) -> None:
        source = self._probes.source
        if source and source != self._source:
            if not self._source or source.probe != self._source.probe:
                self._streams.say(f"Found {source.unit}s with the {source.probe} probe: {source.detail}.")
            self._source, self._give_up_at_s = source, math.inf
            self._listener.found(source)
        for sighting in sightings:
            self._listener.sighted(sighting)

    def _remark(self) -> None:
        for remark in (*self._probes.take_remarks(), *self._listener.take_remarks()):
            self._streams.say(remark)
        if self._streams.has_skipped and self._probes.counts_lines and not self._told_of_skipping:
            self._told_of_skipping = True
            self._streams.say("Some output was too fast to read, or was not text. Any frames in it are not counted.")

    def _give_up(self, headline: str) -> None:
        if self._give_up_at_s == math.inf:
            return
        self._give_up_at_s = math.inf
        tried = self._probes.tried()
        for line in (headline, *(f"  {line}" for each in tried for line in each.splitlines())) if tried else ():
            self._streams.say(line)
        self._listener.found_nothing()
        self._remark()

    def _on_signals(self, numbers: list[int]) -> None:
        theirs = [number for number in numbers if number != signal.SIGCHLD]
        if signal.SIGWINCH in theirs or signal.SIGCONT in theirs:
            self._streams.resize()
        had_already = self._signals.sent_to_whole_job(theirs) if theirs else set()
        for number in theirs:
            self._program.pass_on(number, number in had_already)
            if number in (signal.SIGTSTP, signal.SIGCONT):
                self._asked_to_stop = number == signal.SIGTSTP
        self._program.poll()
        # A shell watches us, so we stop with the program. Not for a debugger's SIGSTOP, since nobody would continue us.
        stopped_by = self._program.stopped_by
        if stopped_by and (self._asked_to_stop or (stopped_by in STOPS and _has_terminal())):
            self._asked_to_stop = False
            missed = self._flush(time.monotonic() + _FLUSH_BEFORE_STOP_S)
            if signal.SIGCONT not in missed:
                self._signals.stop_self(stopped_by)
            self._program.stopped_by = None
            self._on_signals(missed + self._signals.take())

    def _flush(self, until_s: float) -> list[int]:
        """Waits for the program's output to get through, unless told to end. Returns the signals that came."""
        self._streams.flush()
        numbers: list[int] = []
        while not self._streams.is_flushed and time.monotonic() < until_s:
            numbers += self._turn()
            if any(number in _ENDING for number in numbers):
                until_s = min(until_s, time.monotonic() + _FLUSH_BEFORE_STOP_S)
        return numbers


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True
