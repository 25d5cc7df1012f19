"""A program under `governor run` from no profile, judged by the simulator's truth."""

from __future__ import annotations

import bisect
import math
from dataclasses import replace
from typing import Any, NamedTuple

from governor.sim.bench import judge
from governor.sim.bench.application import Application, Record, play
from governor.sim.bench.judge import Case
from governor.sim.bench.scene import Scene, open_scene
from governor.sim.bench.world import World

_JUDGED_S = 30.0
_WINDOW_S = 5.0
_REFERENCE_S = 40.0


class Outcome(NamedTuple):
    record: Record
    status: dict[str, Any]
    settled_s: float  # from when on the hold was neither learning nor measuring stock
    governed_mj: float  # the true energy of a frame, over all the time that it was not
    last_mj: float  # and over the last half minute
    last_fps: float
    settled: list[bool]  # for each frame

    def misses(self, deadline_ms: float) -> int:
        return sum(latency_ms > deadline_ms for latency_ms in self.record.latencies_ms[0])

    def means_w(self, from_s: float = 0.0) -> list[float]:
        """The true power in the five seconds from each frame's start."""
        starts_s, meter_mj = self.record.starts_s, self.record.meter_mj
        ends = ((index, bisect.bisect_left(starts_s, at_s + _WINDOW_S)) for index, at_s in enumerate(starts_s))
        return [
            (meter_mj[last] - meter_mj[first]) / (starts_s[last] - starts_s[first]) / 1000
            for first, last in ends
            if last < len(starts_s) and starts_s[first] >= from_s
        ]


def run(case: Case, runs: int = 1) -> Outcome:
    """The last of several `runs` on one board, each of which finds what those before it stored."""
    with open_scene(case.world, case.config) as scene:
        for neighbour in case.neighbours:
            neighbour.start(scene)
        for _ in range(runs - 1):
            play(scene, case.application)
            scene.scheduler.sleep(_WINDOW_S)
        return _observe(scene, case.application)


def stock(case: Case) -> judge.Result:
    return judge.run(_shorter(case), None)


def true_saving_percent(case: Case, ours: Outcome) -> float:
    """Over the frames that were settled, against the very same frames under stock."""
    with open_scene(case.world, None) as scene:
        for neighbour in case.neighbours:
            neighbour.start(scene)
        under_stock = play(scene, case.application)
    return 100 * (1 - _settled_mj(ours.record, ours.settled) / _settled_mj(under_stock, ours.settled))


def best_fixed(case: Case, under_stock: judge.Result) -> judge.Result | None:
    return judge.best_fixed(_shorter(case), under_stock)


def fastest_within(world: World, scale: float, limit_w: float) -> float:
    """The frames a second, back to back, of the fastest step whose true power is within the limit."""
    within = [clocks for clocks in world.steps if world.power_w(clocks) <= limit_w]
    return 1000 / scale / min(world.true_latency_ms(clocks, 50) for clocks in within)


def _shorter(case: Case) -> Case:
    interval_s = case.application.interval_s(0)
    frames = max(round(_REFERENCE_S / interval_s), 300) if interval_s else case.application.frames
    return case._replace(application=replace(case.application, frames=frames))


def _observe(scene: Scene, application: Application) -> Outcome:
    settled: list[bool] = []

    def before_frame(scene: Scene, frame: int) -> None:
        application.before_frame(scene, frame)
        assert scene.engine
        reason = scene.engine.reason
        settled.append(not any(words in reason for words in ("learn", "to measure")))

    record = play(scene, replace(application, before_frame=before_frame))
    starts_s, meter_mj = record.starts_s, record.meter_mj
    unsettled_s = max((at_s for at_s, counts in zip(starts_s, settled) if not counts), default=starts_s[0])
    first = bisect.bisect_left(starts_s, starts_s[-1] - _JUDGED_S)
    frames = len(starts_s) - 1 - first
    return Outcome(
        record,
        record.statuses[0],
        unsettled_s - starts_s[0],
        _settled_mj(record, settled),
        (meter_mj[-1] - meter_mj[first]) / frames,
        frames / (starts_s[-1] - starts_s[first]),
        settled,
    )


def _settled_mj(record: Record, settled: list[bool]) -> float:
    meter_mj = record.meter_mj
    energies_mj = [later - earlier for earlier, later, counts in zip(meter_mj, meter_mj[1:], settled) if counts]
    return math.fsum(energies_mj) / len(energies_mj) if energies_mj else math.nan
