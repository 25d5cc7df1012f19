"""One whole application under governor, the stock governors and the best fixed step, and the targets it must meet."""

from __future__ import annotations

import functools
import math
from statistics import fmean
from typing import Any, Iterator, NamedTuple, Sequence

from governor.model.clocks import Clocks
from governor.model.percentile import nearest_rank
from governor.sim.bench.application import Application, play
from governor.sim.bench.neighbour import Neighbour
from governor.sim.bench.scene import open_scene
from governor.sim.bench.world import World
from governor.store.config import Config

LEAST_RATE, MOST_OVER_STOCK, MOST_OVER_BEST = 0.95, 0.01, 0.03
# Energy and rates are counted from here on. Misses count from the first frame.
_WARM_UP_SHARE = 0.1
_STEPS_TRIED, _STEPS_KEPT = 16, 2
_OVERSIZE = 5
_SHORTLIST_SPACING = 0.985


class Case(NamedTuple):
    name: str
    world: World
    application: Application
    neighbours: Sequence[Neighbour] = ()
    config: Config = Config()


class Result(NamedTuple):
    misses: int  # of the part that has most
    allowed_misses: int
    fps: float
    energy_mj: float
    neighbour_rates: list[float]
    neighbour_p99_ms: list[float]
    statuses: list[dict[str, Any]]
    uncounted: int  # misses that `status` does not show
    switches: int

    @property
    def keeps(self) -> bool:
        return self.misses <= self.allowed_misses


class Verdict(NamedTuple):
    case: Case
    ours: Result
    stock: Result
    possible: bool  # governor or some fixed step keeps the deadline
    best: Result | None  # that which does so for least, where there is no neighbour

    @property
    def over_stock(self) -> float:
        return self.ours.energy_mj / self.stock.energy_mj - 1

    @property
    def over_best(self) -> float | None:
        return self.best and self.ours.energy_mj / self.best.energy_mj - 1

    @property
    def rate(self) -> float | None:
        """The least of the application's and its neighbours' rates, against those under stock."""
        rates = [ours / stock for ours, stock in zip(self.ours.neighbour_rates, self.stock.neighbour_rates) if stock]
        return min(rates + [self.ours.fps / self.stock.fps] * _is_paced(self.case.application), default=None)

    def failures(self) -> Iterator[str]:
        if self.possible and not self.ours.keeps:
            yield "misses"
        if self.ours.uncounted:
            yield "count"
        if (self.rate or 1.0) < LEAST_RATE:
            yield "rate"
        if self.stock.keeps and self.over_stock > MOST_OVER_STOCK:
            yield "stock"
        if (self.over_best or 0.0) > MOST_OVER_BEST:
            yield "best"


def judge(case: Case) -> Verdict:
    ours, stock = run(case, case.config), run(case, None)
    best = None if case.neighbours else best_fixed(case, stock)
    return Verdict(case, ours, stock, ours.keeps or bool(best) or run(case, case.world.steps.top).keeps, best)


def run(case: Case, ruler: Config | Clocks | None) -> Result:
    application = case.application
    with open_scene(case.world, ruler) as scene:
        jobs = [neighbour.start(scene) for neighbour in case.neighbours]
        record = play(scene, application)
        switches = scene.engine.actuator.switches if scene.engine else 0
    first = round(_WARM_UP_SHARE * application.frames)
    frames, from_s, to_s = application.frames - 1 - first, record.starts_s[first], record.starts_s[-1]
    counted = [[job for job in done if from_s <= job.end_s <= to_s] for done in jobs]
    misses = [
        sum(latency_ms > allowed_ms for latency_ms, allowed_ms in zip(latencies_ms, _allowed_ms(case, index)))
        for index, latencies_ms in enumerate(record.latencies_ms)
    ]
    # A program that does not report, or does not wait for its results, leaves nothing to count.
    countable = application.client != "silent" and application.synchronises
    return Result(
        max(misses),
        math.floor(round(application.frames * (1 - application.parts[0].goal.percentile / 100), 6)),
        frames / (to_s - from_s),
        (record.meter_mj[-1] - record.meter_mj[first]) / frames,
        [len(done) / (to_s - from_s) for done in counted],
        [nearest_rank([job.latency_ms for job in done] or [0.0], 99) for done in counted],
        record.statuses,
        sum(max(true - status["misses"], 0) for true, status in zip(misses, record.statuses)) * countable,
        switches,
    )


def _is_paced(application: Application) -> bool:
    """A loop with no pace of its own runs as fast as its deadline implies, and no faster."""
    return application.interval_s(0) > 0


def _allowed_ms(case: Case, index: int) -> Iterator[float]:
    """The deadline; or for a frame that is many times the usual size and too large for any step, that for its size."""
    application, part = case.application, case.application.parts[index]
    sizes = [application.size(frame) for frame in range(application.frames)]
    usual, top_ms = nearest_rank(sizes, 50), part.scale * case.world.true_latency_ms(case.world.steps.top, 50)
    for size in sizes:
        oversized = size >= _OVERSIZE * usual and top_ms * size**application.size_exponent > part.goal.deadline_ms
        yield part.goal.deadline_ms * (size / usual if oversized else 1.0)


def best_fixed(case: Case, stock: Result) -> Result | None:
    """Steps are run in the order of their reckoned energy, and judged with hindsight on the very same frames."""
    kept: list[Result] = []
    for clocks in _shortlist(case):
        result = run(case, clocks)
        if result.keeps and (result.fps >= LEAST_RATE * stock.fps or not _is_paced(case.application)):
            kept.append(result)
            if len(kept) == _STEPS_KEPT:
                break
    return min(kept, key=lambda result: result.energy_mj, default=None)


def _shortlist(case: Case) -> list[Clocks]:
    """By the simulator's truth, without the waiting of overlapping frames: so no step that could do is left out."""
    world, application, top = case.world, case.application, case.world.steps.top
    frames = range(application.frames)
    mean_work, interval_ms = fmean(map(application.work, frames)), 1000 * fmean(map(application.interval_s, frames))
    # Each part's greatest latency of a usual inference at which the percentile of its frames fits.
    rooms_ms = [
        nearest_rank(
            (ms / part.scale / application.work(frame) for frame, ms in enumerate(_allowed_ms(case, index))),
            101 - part.goal.percentile,
        )
        for index, part in enumerate(application.parts)
    ]
    options = []
    for clocks in world.steps:
        unit_ms, stretch = world.true_latency_ms(clocks, 50), top.cpu_mhz / clocks.cpu_mhz
        gpu_ms = unit_ms * mean_work * sum(part.scale for part in application.parts)
        cpu_ms = stretch * (application.outside_ms + application.inside_ms * len(application.parts))
        frame_ms = max(gpu_ms, (gpu_ms + cpu_ms) / application.workers)
        if unit_ms <= min(rooms_ms) and (not interval_ms or frame_ms * LEAST_RATE <= interval_ms):
            idle_w = world.idle_power_w(clocks)
            busy_mj = gpu_ms * (world.power_w(clocks) - idle_w) + cpu_ms * _core_w(world, clocks.cpu_mhz)
            options.append((busy_mj + idle_w * max(frame_ms, interval_ms), gpu_ms + cpu_ms, clocks))
    # Each must be faster than the cheaper ones, by a little more each time, so that a few runs reach the top.
    shortlist: list[Clocks] = []
    slowest_ms = math.inf
    for _, frame_ms, clocks in sorted(options):
        if frame_ms < slowest_ms and len(shortlist) < _STEPS_TRIED:
            shortlist.append(clocks)
            slowest_ms = frame_ms * _SHORTLIST_SPACING ** max(len(shortlist) - 6, 0)
    return [*shortlist, top]


@functools.lru_cache(1024)
def _core_w(world: World, cpu_mhz: float) -> float:
    with world.boot() as (simulator, board):
        board.pin(world.steps.top._replace(cpu_mhz=cpu_mhz))
        before_mj = simulator.energy_mj()
        took_ms = simulator.run_cpu(10)
        after_mj = simulator.energy_mj()
        simulator.time.sleep(took_ms / 1000)
        return (2 * after_mj - before_mj - simulator.energy_mj()) / took_ms
