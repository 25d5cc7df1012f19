"""One thread's calls, cut into frames as early as their ends are certain."""

from __future__ import annotations

from collections import defaultdict, deque
from typing import Sequence

from governor.probes.grouping.cycle import LONG_S, Call, Cycle, learn
from governor.probes.grouping.waits import Waits
from governor.probes.probe import Began, Ended, Sighting

_REMEMBERED_CALLS, _REMEMBERED_FRAMES = 1024, 32
_MOST_CALLS_BETWEEN_LESSONS = 128
# Less than a lesser probe's frames are kept back for, so that it is not chosen meanwhile.
_SETTLING_S = 0.8
_LEAST_LINGER_S = 0.005
_OVERDUE_FACTOR = 4
_SHORTEST_MS = 1e-3


class Track:
    """The first calls are held back until they show the cycle, and then given with their true times."""

    def __init__(self, pid: int, like: Track | None = None) -> None:
        self.cycle: Cycle | None = like.cycle if like else None
        self.models: dict[str, None] = {}  # of the calls in frames, in order
        self.due_s: float | None = None  # when `advance` has something to do though no call came
        self._pid = pid
        self._stream = ""  # the model that led its first frame
        self._history: deque[Call] = deque(maxlen=_REMEMBERED_CALLS)
        self._first_calls: dict[str, Call] = {}
        self._turns: set[tuple[str, str]] = set()
        self._waits = Waits()
        self._unlearned = 0
        self._new: list[Call] = []
        self._current: list[Call] = []  # since the last frame's start, or its end once that was given
        self._open = False  # whether `_current` is a frame, rather than calls that came after one had ended
        self._in_frame = 0
        self._finishing: list[list[Call]] = []  # frames that lack only the ends of their calls
        self._spans_s: deque[float] = deque(maxlen=_REMEMBERED_FRAMES)
        self._inner_gaps_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED_FRAMES))
        for model, gaps_s in like._inner_gaps_s.items() if like else ():
            self._inner_gaps_s[model] += gaps_s
        self._sightings: list[Sighting] = []

    @property
    def busy(self) -> bool:
        return bool(self._new or self._open or self._finishing)

    def add(self, call: Call, idle_s: float | None) -> None:
        """`idle_s` is how long its thread slept since its last call, if that was measured."""
        if self._history:
            if call.model not in self._first_calls and not self.busy and len(self._history) == len(self._first_calls):
                self.cycle = None  # it was guessed from what has turned out to be set-up
                self.models.clear()
                self._stream = ""
            last = self._history[-1]
            call.after = last.model
            call.gap_s = max(0.0, call.start_s - (last.end_s or call.start_s))
            call.wait_s = self._waits.before(call, idle_s)
        self._history.append(call)
        call.rank = len(self._first_calls)
        call.rank = self._first_calls.setdefault(call.model, call).rank
        self._new.append(call)
        self._unlearned += 1 if call.turn in self._turns else _MOST_CALLS_BETWEEN_LESSONS
        self._turns.add(call.turn)

    def add_alone(self, call: Call) -> None:
        self.models[call.model] = None
        self._sightings.append(Began(call.start_s, call.work, self._stream_of(call)))
        self._finishing.append([call])

    def advance(self, now_s: float, final: bool = False) -> list[Sighting]:
        """Every call that began before `now_s` must have been added. After a `final` one, no call will end."""
        self.due_s = None
        if self._new and (self.cycle or final or self._has_settled(now_s)):
            calls, self._new = self._new, []
            if self.cycle is None:
                self._cut_afresh(calls)
            else:
                self._cut_on(calls, self.cycle)
        if self._is_overdue(final):
            self._start_over()
        if self._open and (final or self._has_ended(now_s)):
            self._close()
        self._give_ends(final)
        sightings, self._sightings = self._sightings, []
        return sightings

    def _has_settled(self, now_s: float) -> bool:
        newest, last = list(self._first_calls.values())[-1], self._new[-1]
        recurred = len(self._new) > len(self._first_calls)
        since_s = (newest if recurred else last).end_s
        return since_s is not None and self._is_past(since_s + _SETTLING_S, now_s)

    def _is_past(self, at_s: float, now_s: float) -> bool:
        self.due_s = at_s if now_s < at_s else None
        return self.due_s is None

    def _cut_afresh(self, calls: list[Call]) -> None:
        """What comes before the first frame is an earlier cycle if it repeats, and otherwise only set-up."""
        cycle = learn(calls)
        first = next((at for at, call in enumerate(calls) if call.model in (cycle.leader, *cycle.others)), 0)
        if _repeats(calls[:first]):
            self._cut_afresh(calls[:first])
        self._close()
        self.cycle, self._unlearned = cycle, 0
        self._history = deque(calls[first:], maxlen=_REMEMBERED_CALLS)
        self._begin(calls[first])
        self._cut(calls[first + 1 :], cycle)

    def _cut_on(self, calls: list[Call], known: Cycle) -> None:
        cycle = known
        if self._unlearned > min(len(self._history) // 4, _MOST_CALLS_BETWEEN_LESSONS - 1):
            self.cycle = cycle = learn(list(self._history), known)
            self._unlearned = 0
        if cycle._replace(pause_s=known.pause_s) != known:
            # What has not been given yet is cut again, and so is what was learned from the old cuts.
            kept = int(self._open)
            self._in_frame -= len(self._current) - kept
            self._current, calls = self._current[:kept], self._current[kept:] + calls
            self._inner_gaps_s.clear()
            start_s = self._history[0].start_s
            for call in list(self._history)[1 : -len(calls)]:
                if cycle.starts(call, 1):
                    start_s = call.start_s
                else:
                    self._note_inner_gap(call)
                    self._spans_s.append(call.start_s - start_s)
        self._cut(calls, cycle)

    def _cut(self, calls: Sequence[Call], cycle: Cycle) -> None:
        for call in calls:
            if not self._in_frame or cycle.starts(call, self._in_frame):
                self._begin(call)
            else:
                self._note_inner_gap(call)
                self._current.append(call)
                self._in_frame += 1
                self.models[call.model] = None

    def _note_inner_gap(self, call: Call) -> None:
        # A model's first call may come after its loading.
        self._inner_gaps_s[call.after].append(0.0 if self._first_calls[call.model] is call else call.gap_s)

    def _begin(self, call: Call) -> None:
        self._close()
        self._give_ends()
        self._current, self._open, self._in_frame = [call], True, 1
        self.models[call.model] = None
        self._sightings.append(Began(call.start_s, call.work, self._stream_of(call)))

    def _stream_of(self, first: Call) -> str:
        if first.alone:
            return first.model
        self._stream = self._stream or first.model
        return self._stream

    def _close(self) -> None:
        if self._open:
            self._finishing.append(self._current)
            self._spans_s.append(self._current[-1].start_s - self._current[0].start_s)
        self._current, self._open = [], False

    def _has_ended(self, now_s: float) -> bool:
        """At once if no call has ever followed this one in a frame, and otherwise after twice the longest gap."""
        last = self._current[-1]
        if last.end_s is None:
            return False
        gaps_s = self._inner_gaps_s.get(last.model)
        if not gaps_s or (self.cycle and 0 < self.cycle.repeats <= self._in_frame):
            return True
        return self._is_past(last.end_s + min(LONG_S, max(_LEAST_LINGER_S, 2 * max(gaps_s))), now_s)

    def _is_overdue(self, final: bool) -> bool:
        """Other models go on being called, and the leader no longer is."""
        span_s = self._current[-1].start_s - self._current[0].start_s if self._current else 0.0
        long = span_s > max(LONG_S, _OVERDUE_FACTOR * max(self._spans_s, default=0.0))
        return (long or (final and not self._open)) and _repeats(self._current)

    def _start_over(self) -> None:
        calls = self._current
        if self._open:  # its start was given, so it keeps the calls before the new cycle
            leader = learn(calls[1:]).leader
            first = next(at for at, call in enumerate(calls) if at and call.model == leader)
            self._current, calls = calls[:first], calls[first:]
        self._close()
        self._inner_gaps_s.clear()
        self.models.clear()
        self._cut_afresh(calls)

    def _give_ends(self, final: bool = False) -> None:
        unfinished = []
        for frame in self._finishing:
            ends_s = [call.end_s for call in frame if call.end_s is not None]
            whole = len(ends_s) == len(frame)
            if not whole and not final:
                unfinished.append(frame)
                continue
            # A frame that was cut off is only known to have lasted until its last news.
            end_s = max([*ends_s, frame[-1].start_s])
            latency_ms = max(1000 * (end_s - frame[0].start_s), _SHORTEST_MS)
            abandoned = not whole or any(call.abandoned for call in frame)
            stream = self._stream_of(frame[0])
            self._sightings.append(Ended(latency_ms, end_s, frame[0].work, abandoned, True, self._pid, stream))
        self._finishing = unfinished


def _repeats(calls: Sequence[Call]) -> bool:
    return len({call.model for call in calls}) < len(calls)
