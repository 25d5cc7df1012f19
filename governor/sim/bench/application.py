"""Programs for a simulated board, with the habits of real ones."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any, Callable, Literal, NamedTuple, Sequence

from governor.control.types import Frame
from governor.daemon.socket.requests import SetDeadline
from governor.model.plan import Goal
from governor.model.profile import Profile
from governor.sim.bench.scene import Scene
from governor.sim.bench.virtual_scheduler import Program, Until

# `inference` and `report` are the client's two calls, `released` reports latencies alone, and `silent` only holds.
Client = Literal["inference", "report", "released", "silent"]
PerFrame = Callable[[int], float]

_LAUNCH_MS = 1.0
_PID = 1000


class Part(NamedTuple):
    """One model of an application, under a hold of its own."""

    profile: Profile | None  # None for a program under `governor run`, which finds or learns its own
    goal: Goal
    simulated: str  # the simulator's model
    scale: float = 1.0  # how much of that model's work one inference is


@dataclass(frozen=True)
class Application:
    """Each frame runs the parts in turn."""

    parts: Sequence[Part]
    frames: int
    client: Client = "inference"
    spacing_s: PerFrame | None = None  # from a frame to the next, if not the period
    jitter_s: PerFrame = lambda frame: 0.0
    skips: bool = False  # a late frame waits for the camera's next, and does not shift those after it
    weight: PerFrame = lambda frame: 1.0  # on its work, unknown to the application
    size: PerFrame = lambda frame: 1.0  # which it tells as `work`
    size_exponent: float = 1.0
    outside_ms: float = 0.0  # of CPU work before the timed block
    inside_ms: float = 0.0
    workers: int = 1
    begin_delay_s: float = 0.0
    report_delay_s: float = 0.0
    abandons: bool = False
    synchronises: bool = True
    compares: bool = False  # as `run --compare` does
    before_frame: Callable[[Scene, int], None] = lambda scene, frame: None

    def work(self, frame: int) -> float:
        return self.weight(frame) * math.pow(self.size(frame), self.size_exponent)

    def interval_s(self, frame: int) -> float:
        return self.spacing_s(frame) if self.spacing_s else (self.parts[0].goal.period_ms or 0.0) / 1000


@dataclass
class Record:
    """What really happened, and what `status` said of it at the end."""

    latencies_ms: list[list[float]]  # for each part, in the order of the frames
    starts_s: list[float] = field(default_factory=list)
    meter_mj: list[float] = field(default_factory=list)  # the board's energy so far, as each frame starts
    statuses: list[dict[str, Any]] = field(default_factory=list)
    finished: bool = False


class _Process:
    def __init__(self, scene: Scene, application: Application) -> None:
        self._scene, self._application, self._now_s = scene, application, scene.scheduler.now_s
        self.record = Record([[math.nan] * application.frames for _ in application.parts])
        self._hold_ids: list[int] = []
        self._lineage = () if application.parts[0].profile else (_PID,)
        self._due_s = 0.0
        self._taken = 0
        self._working = application.workers

    def run(self) -> Program:
        scene = self._scene
        if scene.engine:
            self._hold_ids = list(map(self._hold, self._application.parts))
            yield scene.engine.actuator.when_settled
        self._due_s = self._now_s()
        for _ in range(self._application.workers):
            scene.scheduler.start(self._work())

    def _hold(self, part: Part) -> int:
        if part.profile:
            return self._scene.hold(part.profile, part.goal)
        goal, compare = part.goal._asdict(), self._application.compares
        return self._scene.run(SetDeadline(model="program", learn=True, program="app", compare=compare, **goal), _PID)

    def _work(self) -> Program:
        application, scene, record = self._application, self._scene, self.record
        while self._taken < application.frames:
            frame, self._taken = self._taken, self._taken + 1
            yield self._next_start_s(frame)
            application.before_frame(scene, frame)
            record.starts_s.append(self._now_s())
            record.meter_mj.append(scene.simulator.energy_mj())
            if application.outside_ms:
                yield Until(scene.simulator.submit_cpu(application.outside_ms, self._lineage))
            for index in range(len(application.parts)):
                yield from self._infer(index, frame)
        self._working -= 1
        if not self._working:
            yield self._now_s() + application.report_delay_s + 1e-6
            record.statuses = [scene.status(hold_id) for hold_id in self._hold_ids]
            for hold_id in self._hold_ids:
                scene.release(hold_id)
            record.finished = True

    def _next_start_s(self, frame: int) -> float:
        application = self._application
        interval_s, late_s = application.interval_s(frame), max(self._now_s() - self._due_s, 0.0)
        start_s = self._due_s + (interval_s * math.ceil(late_s / interval_s) if application.skips else late_s)
        self._due_s = start_s + interval_s
        return start_s + application.jitter_s(frame)

    def _infer(self, index: int, frame: int) -> Program:
        application, scene, start_s = self._application, self._scene, self._now_s()
        part, size = application.parts[index], application.size(frame)
        if self._hold_ids and application.client == "inference":
            begin = functools.partial(scene.begin, self._hold_ids[index], size, start_s)
            self._send(begin, application.begin_delay_s)
        if application.inside_ms:
            yield Until(scene.simulator.submit_cpu(application.inside_ms, self._lineage))
        job = scene.simulator.submit(part.simulated, part.scale * application.work(frame), lineage=self._lineage)
        if not application.synchronises:
            yield start_s + _LAUNCH_MS / 1000
            self._report(index, start_s, size, abandoned=False)
        elif application.abandons:
            yield Until(job, start_s + part.goal.deadline_ms / 1000)
            self._report(index, start_s, size, abandoned=not job.done)
        if not job.done:
            yield Until(job)
        self.record.latencies_ms[index][frame] = 1000 * (job.end_s - start_s)
        if application.synchronises and not application.abandons:
            self._report(index, start_s, size, abandoned=False)

    def _report(self, index: int, start_s: float, size: float, abandoned: bool) -> None:
        application, latency_ms = self._application, 1000 * (self._now_s() - start_s)
        if not self._hold_ids or application.client == "silent":
            return
        released = application.client == "released"
        frame = Frame(latency_ms) if released else Frame(latency_ms, self._now_s(), size, abandoned)
        send = functools.partial(self._scene.report, self._hold_ids[index], frame)
        self._send(send, application.report_delay_s)

    def _send(self, send: Callable[[], None], delay_s: float) -> None:
        if delay_s:
            self._scene.scheduler.call_later(delay_s, send)
        else:
            send()


def start(scene: Scene, application: Application) -> Record:
    process = _Process(scene, application)
    scene.scheduler.start(process.run())
    return process.record


def play(scene: Scene, application: Application) -> Record:
    record = start(scene, application)
    scene.scheduler.run(lambda: record.finished)
    return record
