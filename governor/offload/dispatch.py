"""All that one process knows of its frames and its server, behind one lock that is never held while waiting."""

import math
import threading
import time
from time import monotonic
from typing import Any, Callable, Dict, Optional, Sequence, Set, Tuple

from governor.offload.chooser import Chooser
from governor.offload.edge import Edge
from governor.offload.faults import NO_ANSWER, Fault, NotWorthIt, Warnings
from governor.offload.link import Link
from governor.offload.local_runs import Run
from governor.offload.pacer import Pacer
from governor.offload.power import AFTERGLOW, AFTERGLOW_S, RUNNING, SENDING, WAITING
from governor.offload.trip import Trip
from governor.offload.way import Course, Trial, Way

_FRAMES_TO_FORGET_WARNINGS = 1000


class Dispatch:
    def __init__(
        self,
        model: str,
        servers: Sequence[str],
        chooser: Chooser,
        radio_w: Optional[float],
        open_edge: Callable[[str, Pacer], Edge],
    ) -> None:
        self._model, self._servers, self._chooser = model, servers, chooser
        self._radio_w, self._open_edge = radio_w, open_edge
        self._lock, self._warnings, self._pacer = threading.Lock(), Warnings(), Pacer()
        self.edge: Optional[Edge] = None
        self._link = Link(None)
        self._server_is_assigned = False
        self._frames, self._start_s, self._end_s = 0, math.nan, math.nan
        self._trips: Set[Trip] = set()
        self._runs: Dict[Run, float] = {}  # those in progress, and when each began
        self._ran_s = -math.inf
        if servers:
            self._use(servers[0])

    def begin_frame(self, frame_bytes: int, now_s: float) -> Tuple[Way, Optional[Edge]]:
        with self._lock:
            if now_s >= self._end_s:
                self._chooser.add_gap(0.0 if self._frames else now_s - self._end_s, now_s - self._start_s)
            self._frames, self._start_s = self._frames + 1, now_s
            edge = self.edge
            return self._chooser.choose(frame_bytes, self._frames, now_s) if edge else Way(), edge

    def end_frame(self, start_s: float, sent: bool) -> None:
        with self._lock:
            self._frames, self._end_s = self._frames - 1, monotonic()
            self._chooser.count_frame(self._end_s - start_s, sent)

    def begin_run(self, hurried: bool) -> Run:
        with self._lock:
            run = Run(hurried, loads_model=not self._chooser.local.count)
            self._runs[run] = monotonic()
            return run

    def end_run(self, run: Run, finished: bool) -> None:
        with self._lock:
            start_s, self._ran_s = self._runs.pop(run), monotonic()
            for other, other_start_s in self._runs.items():
                together_s = self._ran_s - max(start_s, other_start_s)
                run.beside_s, other.beside_s = run.beside_s + together_s, other.beside_s + together_s
            if finished and self._ran_s > start_s:
                self._chooser.add_run(run, self._ran_s - start_s)

    def begin_trip(self, frame_bytes: int, course: Optional[Course]) -> Trip:
        trip = Trip(frame_bytes, course)
        with self._lock:
            self._trips.add(trip)
        return trip

    def end_trip(self, edge: Edge, trip: Trip, answered: bool) -> None:
        with self._lock:
            self._trips.discard(trip)
            if edge is self.edge:
                self._link.add(trip, answered)
                if answered:
                    self._chooser.add_trip(trip)
                    if self._chooser.stay_frames == _FRAMES_TO_FORGET_WARNINGS:
                        self._warnings.forget()

    def fail(self, edge: Edge, fault: Fault, start_s: float) -> None:
        with self._lock:
            if edge is not self.edge:
                return
            self._chooser.fail(monotonic() - start_s, monotonic())
        self._warn(edge, fault)

    def end_trial(self, edge: Edge, trip: Optional[Trip], fault: Optional[Fault]) -> None:
        with self._lock:
            if edge is not self.edge:
                self._chooser.end_trial(None, False, -math.inf)
                return
            self._chooser.end_trial(trip, trip is not None and fault is None, monotonic())
            if trip:
                self._link.add(trip, answered=fault is None, is_trial=True)
                if fault is None and self._chooser.assigned is not False and self._chooser.is_too_slow(trip):
                    fault = Fault(
                        NO_ANSWER, f"took {1000 * trip.total_s:.0f} ms, too long for the deadline or the period"
                    )
            if fault and len(self._servers) > 1 and not self._server_is_assigned:
                self._use(self._servers[(self._servers.index(edge.url) + 1) % len(self._servers)])
        if fault and not isinstance(fault, NotWorthIt):
            self._warn(edge, fault)

    def phase(self) -> Optional[str]:
        """What a reading of the board's power would measure now."""
        with self._lock:
            if self._runs:
                return None if any(run.hurried for run in self._runs) else RUNNING
            glows = monotonic() < self._ran_s + AFTERGLOW_S
            if not self._chooser.on_edge:
                return AFTERGLOW if glows else None
            if glows:
                return None
            return SENDING if any(trip.sending for trip in self._trips) else WAITING

    def wants_readings(self) -> bool:
        in_use = self.edge is not None and monotonic() < self._end_s + AFTERGLOW_S
        return in_use and not self._chooser.power.is_settled(self._chooser.on_edge)

    def link(self) -> Dict[str, Any]:
        with self._lock:
            chooser = self._chooser
            longest_s = chooser.admitted_s if self.edge and chooser.local.are_known else None
            return self._link.to_json(chooser.power.measured_w, longest_s)

    def hear(self, answer: Dict[str, Any], phase: Optional[str]) -> None:
        """The daemon's answer, which is empty without a daemon."""
        part = answer.get("assignment") or {}
        expires_s = part.get("expires_unix_s")
        if part.get("model") != self._model or (expires_s is not None and time.time() >= expires_s):
            part = {}
        server = (part.get("server") or "").rstrip("/")
        if server and self._servers and server not in self._servers:
            ignored = f"The fleet's plan names {server}, which this application does not list, so it decides alone."
            self._warnings.once(server, ignored)
            part, server = {}, ""
        with self._lock:
            chooser = self._chooser
            chooser.local.follow(answer.get("plan"))
            chooser.budget.percentile = chooser.local.plan.get("percentile") or chooser.budget.percentile
            chooser.power.add(phase, answer.get("power_w"), monotonic())
            chooser.radio_w = (part.get("tx_power_w") or 0.0) if self._radio_w is None else self._radio_w
            chooser.pace_bytes_s = self._pacer.bytes_per_s = (part.get("rate_mbit_s") or math.inf) * 1e6 / 8
            self._server_is_assigned = bool(server)
            moves = server and not (self.edge and self.edge.url == server)
            if moves:
                self._use(server)
            if moves or chooser.assigned != part.get("offload"):
                chooser.assigned = part.get("offload")
                chooser.trials.start_afresh()

    def trial(self) -> Trial:
        with self._lock:
            return self._chooser.trial()

    def close(self) -> None:
        """Takes no lock, as a forked child may have inherited it held."""
        edge, self.edge = self.edge, None
        if edge:
            edge.close()

    def _use(self, url: str) -> None:
        edge = self._open_edge(url, self._pacer)
        self.close()
        self.edge, self._link = edge, Link(url)
        self._chooser.leave(monotonic())

    def _warn(self, edge: Edge, fault: Fault) -> None:
        self._warnings.once(edge.url + fault.cause, f"{self._model} runs here for now, as {edge.url} {fault}.")
