"""The calls of all of a program's processes and threads, each thread making its own frames."""

from __future__ import annotations

from governor.probes.grouping.cycle import Call
from governor.probes.grouping.track import Track
from governor.probes.probe import Sighting

# A server may start a thread or a process for each request.
_MOST_IDLE_TRACKS = 64


class Threads:
    def __init__(self) -> None:
        self._tracks: dict[tuple[int, int], Track] = {}  # by process and thread, the last used last
        self._running: dict[tuple[int, int], Call] = {}  # by process and the call's number
        self._sightings: list[Sighting] = []

    @property
    def due_s(self) -> float | None:
        return min((track.due_s for track in self._tracks.values() if track.due_s is not None), default=None)

    def models(self) -> list[str]:
        """Those that are called in frames."""
        return list({model: None for track in self._tracks.values() for model in track.models})

    def busy_pids(self) -> set[int]:
        return {pid for (pid, _), track in self._tracks.items() if track.busy}

    def begin(self, pid: int, thread: int, number: int, call: Call, idle_s: float, alone: bool) -> None:
        track = self._tracks.pop((pid, thread), None) or self._new_track(pid, call)
        self._tracks[pid, thread], self._running[pid, number] = track, call
        if alone:
            track.add_alone(call)
        else:
            track.add(call, idle_s)

    def end(self, pid: int, number: int, at_s: float, abandoned: bool) -> None:
        call = self._running.pop((pid, number), None)
        if call:
            call.end_s, call.abandoned = at_s, abandoned

    def cut_off(self, pid: int, now_s: float) -> None:
        """No more will be heard of the calls that the process has made so far."""
        self._running = {key: call for key, call in self._running.items() if key[0] != pid}
        for (owner, _), track in self._tracks.items():
            if owner == pid:
                self._sightings += track.advance(now_s, final=True)

    def advance(self, now_s: float) -> list[Sighting]:
        sightings, self._sightings = self._sightings, []
        for track in self._tracks.values():
            if track.busy:
                sightings += track.advance(now_s)
        return sightings

    def _new_track(self, pid: int, call: Call) -> Track:
        """It starts from the cycle of another that began as it does, so that its frames are not held back."""
        alike = [track for track in self._tracks.values() if track.cycle and track.cycle.leader == call.model]
        for key in [key for key, track in self._tracks.items() if not track.busy][:-_MOST_IDLE_TRACKS]:
            del self._tracks[key]
        return Track(pid, alike[-1] if alike else None)
