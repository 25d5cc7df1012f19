"""Sends each frame to an inference server or runs it here, whichever keeps its deadline for less energy."""

import contextlib
import math
import os
import random
import re
import ssl
import threading
import weakref
from time import monotonic, sleep
from typing import Any, Callable, Dict, Mapping, Optional, Sequence, Union

import numpy as np

from governor.client import Governor
from governor.offload.chooser import Chooser
from governor.offload.dispatch import Dispatch
from governor.offload.edge import Edge
from governor.offload.endpoint import normal_url
from governor.offload.faults import Fault
from governor.offload.liaison import Liaison
from governor.offload.signature import Mismatch, Signature
from governor.offload.tensors import Arrays, size_bytes
from governor.offload.trip import Trip
from governor.offload.way import Course, Way

# By default a reply may be this much larger than the local outputs, which leaves room for JSON.
_REPLY_FACTOR, _REPLY_SLACK_BYTES = 32, 1 << 20
_LEAST_GREETING_S = 2.0
_REHEARSAL_WAIT_MS = 0.001  # any wait gets the fastest clocks


class Router:
    """`local` takes and returns NumPy arrays by name, as `infer` does. docs/reference/offload.md has the rest."""

    def __init__(
        self,
        model: str,
        deadline_ms: float,
        local: Callable[[Arrays], Arrays],
        server: Union[str, Sequence[str], None] = None,
        *,
        period_ms: Optional[float] = None,
        percentile: Optional[float] = None,
        in_flight: Optional[int] = None,
        server_model: Optional[str] = None,
        token: Optional[str] = None,
        tls: Optional[ssl.SSLContext] = None,
        max_reply_bytes: Optional[int] = None,
        radio_power_w: Optional[float] = None,
        governor: Optional[Governor] = None,
    ) -> None:
        servers = [normal_url(url) for url in ([server] if isinstance(server, str) else server or [])]
        for name, value in ("deadline_ms", deadline_ms), ("period_ms", period_ms), ("max_reply_bytes", max_reply_bytes):
            _require(value is None or 0 < value < math.inf, f"{name} must be above zero, and not {value}.")
        _require(0 <= (radio_power_w or 0) < math.inf, f"radio_power_w cannot be {radio_power_w}.")
        _require(callable(local), "`local` must be a function that runs the model here.")
        _require(percentile is None or 0 < percentile <= 100, f"percentile cannot be {percentile}.")
        secret = token.strip() if token else None  # as read from a file
        _require(not secret or re.fullmatch(r"[!-~]+", secret), "A token is printable ASCII without spaces.")

        def open_edge(url: str, pacer: Any) -> Edge:
            _require(not tls or url.startswith("https:"), f"`tls` is given, so {url} must begin with https://.")
            return Edge(normal_url(url), server_model or model, secret, tls, pacer)

        def new_dispatch() -> Dispatch:
            chooser = Chooser(deadline_ms / 1000, period_ms and period_ms / 1000, in_flight or 1)
            chooser.budget.percentile = percentile or chooser.budget.percentile
            return Dispatch(model, servers, chooser, radio_power_w, open_edge)

        _require(
            not tls or all(url.startswith("https:") for url in servers), "With `tls`, servers begin with https://."
        )
        self._local, self._max_reply_bytes, self._new_dispatch = local, max_reply_bytes, new_dispatch
        self._signature = Signature()
        self._in_thread = threading.local()
        self._last_ran: Optional[str] = None
        self._closed = False
        self._governor = governor or Governor()
        self._hold = self._governor.hold(
            model, deadline_ms, period_ms, percentile=percentile, in_flight=in_flight, learn=True
        )
        self._start_in_this_process()

    def __enter__(self) -> "Router":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def last_ran(self) -> Optional[str]:
        """Where this thread's latest frame ran, "edge" or "local"; in a thread that has had none, anybody's."""
        return getattr(self._in_thread, "last_ran", self._last_ran)

    @property
    def link(self) -> Dict[str, Any]:
        """What has been measured of the link, as in `governor status --json`."""
        return self._dispatch.link()

    def infer(self, inputs: Arrays) -> Arrays:
        """No fault of the server raises. When it returns, `inputs` and the outputs are the caller's alone."""
        start_s = monotonic()
        if not isinstance(inputs, Mapping):
            raise TypeError(f"`infer` takes NumPy arrays by name, as a dict, and not a {type(inputs).__name__}.")
        if self._pid != os.getpid() and not self._closed:
            self._dispatch.close()  # parent and child on one connection would read each other's replies
            self._start_in_this_process()
        dispatch, frame_bytes = self._dispatch, sum(map(size_bytes, inputs.values()))
        way, edge = dispatch.begin_frame(frame_bytes, start_s)
        try:
            if edge and way.patience_s is not None:
                return self._offload(edge, inputs, frame_bytes, start_s, start_s + way.patience_s, way)
            with self._trial(edge, inputs, frame_bytes) if edge and way.trial else contextlib.ExitStack():
                return self._run_here(inputs, _REHEARSAL_WAIT_MS * way.rehearsal)
        finally:
            dispatch.end_frame(start_s, sent=way.patience_s is not None)

    def close(self) -> None:
        """End the hold and the connections. Later frames run here."""
        self._closed = True
        self._stop_liaison()
        self._dispatch.close()
        self._hold.release()

    def _start_in_this_process(self) -> None:
        self._dispatch, self._pid = self._new_dispatch(), os.getpid()
        liaison = Liaison(self._governor, self._hold, self._dispatch)
        self._stop_liaison = weakref.finalize(self, liaison.stop)
        liaison.ask()
        liaison.start()

    def _offload(
        self, edge: Edge, inputs: Arrays, frame_bytes: int, start_s: float, until_s: float, way: Way
    ) -> Arrays:
        course = way.course and way.course.counted_from(start_s)
        try:
            if course:
                edge.check_alive(course, way.spare_s)
            outputs = self._send(edge, inputs, frame_bytes, until_s, course)
        except Fault as error:
            fault = error
        else:
            self._hold.offloaded(1000 * (monotonic() - start_s))
            self._in_thread.last_ran = self._last_ran = "edge"
            return outputs
        try:
            return self._run_here(inputs, 1000 * (monotonic() - start_s))
        finally:
            if not (isinstance(fault, Mismatch) and self._signature.fits(fault.outputs)):
                self._dispatch.fail(edge, fault, start_s)

    def _send(self, edge: Edge, inputs: Arrays, frame_bytes: int, until_s: float, course: Optional[Course]) -> Arrays:
        trip, outputs = self._dispatch.begin_trip(frame_bytes, course), None
        try:
            outputs = self._ask(edge, inputs, until_s, trip)
            return outputs
        finally:
            self._dispatch.end_trip(edge, trip, answered=outputs is not None)

    def _ask(self, edge: Edge, inputs: Mapping[str, Any], until_s: float, trip: Trip) -> Arrays:
        most_bytes = self._max_reply_bytes or _REPLY_SLACK_BYTES + _REPLY_FACTOR * self._signature.most_bytes
        return self._signature.conform(edge.infer(inputs, self._signature.names, until_s, most_bytes, trip))

    def _run_here(self, inputs: Arrays, waited_ms: float) -> Arrays:
        run, finished = self._dispatch.begin_run(hurried=waited_ms > 0), False
        try:
            with self._hold.inference(waited_ms=waited_ms):
                outputs = self._local(inputs)
            finished = True
        finally:
            self._dispatch.end_run(run, finished)
        self._signature.learn(outputs)
        self._in_thread.last_ran = self._last_ran = "local"
        return outputs

    @contextlib.contextmanager
    def _trial(self, edge: Edge, inputs: Arrays, frame_bytes: int) -> Any:
        """After the block has run the frame here, a copy goes to the server. Its reply is timed and dropped."""
        thread = None
        try:
            copy = {name: _copied(value) for name, value in inputs.items()}
            thread = threading.Thread(
                target=self._try, args=(edge, copy, frame_bytes), name="governor-trial", daemon=True
            )
            yield
            with contextlib.suppress(RuntimeError):  # at the limit of threads, or once the main one has ended
                thread.start()
        finally:
            if not (thread and thread.ident):
                self._dispatch.end_trial(edge, None, None)

    def _try(self, edge: Edge, inputs: Arrays, frame_bytes: int) -> None:
        trip, fault = None, None
        trial = self._dispatch.trial()
        try:
            sleep(random.SystemRandom().uniform(0, trial.latest_start_s))
            if self._closed:
                return
            if not edge.greeted:
                edge.greet(max(trial.limit_s, _LEAST_GREETING_S))
            edge.probe(monotonic() + max(trial.limit_s, _LEAST_GREETING_S))  # so that its usual time is known
            trip = Trip(frame_bytes, trial.course and trial.course.counted_from(monotonic()))
            self._ask(edge, inputs, monotonic() + trial.limit_s, trip)
        except Fault as error:
            fault = error
        finally:
            self._dispatch.end_trial(edge, trip, fault)


def _copied(value: Any) -> Any:
    """What is no array stays as it is, and the trial then warns that it cannot be sent."""
    try:
        return np.array(value)
    except Exception:  # a tensor raises whatever it likes
        return value


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
