"""The calls of all of a program's processes. Each lane, which is usually a thread, makes its own frames."""

from __future__ import annotations

from typing import Hashable

from governor.probes.grouping.cycle import Call
from governor.probes.grouping.track import Track
from governor.probes.probe import Began, Sighting

# A server may start a thread or a process for each request.
_MOST_IDLE_TRACKS = 64


class Lanes:
    """A `writer` is whatever stands for one process, whose number may be used again, as after `exec`."""

    def __init__(self) -> None:
        self._tracks: dict[tuple[Hashable, int], Track] = {}  # by writer and lane, the last used last
        self._running: dict[tuple[Hashable, int], Call] = {}  # by writer and the call's number
        self._sightings: list[Sighting] = []

    @property
    def due_s(self) -> float | None:
        return min((track.due_s for track in self._tracks.values() if track.due_s is not None), default=None)

    def models(self) -> list[str]:
        """Those that are called in frames."""
        return list({model: None for track in self._tracks.values() for model in track.models})

    def begin(self, writer: Hashable, pid: int, lane: int, number: int, call: Call, idle_s: float | None) -> None:
        track = self._tracks.pop((writer, lane), None) or self._new_track(pid, call)
        self._tracks[writer, lane], self._running[writer, number] = track, call
        if call.alone:
            track.add_alone(call)
        else:
            track.add(call, idle_s)

    def end(self, writer: Hashable, number: int, at_s: float, abandoned: bool) -> None:
        call = self._running.pop((writer, number), None)
        if call:
            call.end_s, call.abandoned = at_s, abandoned

    def cut_off(self, writer: Hashable, now_s: float) -> None:
        """No more will be heard of the calls that the process has made so far."""
        self._running = {key: call for key, call in self._running.items() if key[0] != writer}
        for (owner, _), track in self._tracks.items():
            if owner == writer:
                self._sightings += track.advance(now_s, final=True)

    def advance(self, now_s: float) -> list[Sighting]:
        sightings, self._sightings = self._sightings, []
        for track in self._tracks.values():
            if track.busy:
                sightings += track.advance(now_s)
        return sorted(sightings, key=lambda each: each.at_s if isinstance(each, Began) else each.end_s)

    def _new_track(self, pid: int, call: Call) -> Track:
        """It starts from the cycle of another that began as it does, so that its frames are not held back."""
        alike = [track for track in self._tracks.values() if track.cycle and track.cycle.leader == call.model]
        for key in [key for key, track in self._tracks.items() if not track.busy][:-_MOST_IDLE_TRACKS]:
            del self._tracks[key]
        return Track(pid, alike[-1] if alike else None)
