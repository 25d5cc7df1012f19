"""Whole applications to benchmark: those that are known to be hard, and seeded mixtures of their habits."""

from __future__ import annotations

import functools
import random
from typing import Any, Callable, Iterator, Sequence

from governor.model.percentile import nearest_rank
from governor.model.plan import Goal
from governor.model.profile import Profile
from governor.sim.bench.application import Application, Part, PerFrame
from governor.sim.bench.judge import Case
from governor.sim.bench.neighbour import Neighbour
from governor.sim.bench.world import World

_DRAWN = 4096


class Kit:
    """Models of any speed on one board, each calibrated once."""

    def __init__(self, world: World, frames: int) -> None:
        self.world, self.frames = world, frames
        self.top_ms = world.true_latency_ms(world.steps.top, 50)
        self._profile = functools.lru_cache(None)(self._calibrate)

    def part(self, top_ms: float, deadline_ms: float, period_ms: float | None = None, in_flight: int = 1) -> Part:
        """A model that takes `top_ms` at the top clocks."""
        goal = Goal(deadline_ms, period_ms, in_flight=in_flight)
        return Part(self._profile(top_ms), goal, self.world.model, top_ms / self.top_ms)

    def case(self, name: str, *parts: Part, neighbours: Sequence[Neighbour] = (), **habits: Any) -> Case:
        return Case(name, self.world, Application(parts, self.frames, **habits), neighbours)

    def _calibrate(self, top_ms: float) -> Profile:
        profile = self.world.calibrate(top_ms / self.top_ms)
        return profile.model_copy(update={"setup": profile.setup.model_copy(update={"model": f"net{top_ms:g}"})})


def drawn(seed: object, draw: Callable[[random.Random], float]) -> PerFrame:
    """The same values for every run of a case."""
    rng = random.Random(repr(seed))
    return cycle([draw(rng) for _ in range(_DRAWN)])


def cycle(values: Sequence[float]) -> PerFrame:
    return lambda frame: values[frame % len(values)]


def known_cases(kit: Kit, token_times: Sequence[float] = ()) -> Iterator[Case]:
    """`token_times` are real per-token latencies against their median."""
    case, part, seed = kit.case, kit.part, kit.world.seed
    camera, roomy, sparse = part(230, 320, 500), part(230, 420, 500), part(230, 320, 3000)
    events = drawn(seed, lambda rng: 0.3 + rng.expovariate(1.0))
    yield case("pre-processing outside the block", camera, outside_ms=120)
    yield case("pre-processing that leaves little room", part(230, 480, 500), outside_ms=200)
    yield case("a GPU neighbour at 20 Hz", roomy, neighbours=[Neighbour("gpu", 9, 50)])
    yield case("a GPU neighbour that never rests", part(230, 700, 1000), neighbours=[Neighbour("gpu", 9)])
    yield case("a GPU neighbour, and no gaps", part(230, 700), neighbours=[Neighbour("gpu", 9)])
    yield case("a CPU neighbour", camera, neighbours=[Neighbour("cpu", 20)])
    yield case("every tenth frame three times as heavy", part(230, 900, 1000), weight=cycle([1] * 9 + [3]))
    yield case("reports 250 ms late", camera, client="report", report_delay_s=0.25)
    yield case("the same from a released client", camera, client="released", report_delay_s=0.25)
    yield case("frames abandoned at the deadline", camera, abandons=True, weight=lambda frame: 1.2)
    yield case("only the launch is timed", camera, synchronises=False)
    yield case("two models in turn", part(230, 300, 600), part(160, 220, 600))
    yield case("two frames in flight", part(230, 600, 330, in_flight=2), workers=2, inside_ms=100)
    yield case("batches of 1, 2 and 4", part(60, 260, 300), size=cycle([1, 2, 4]), size_exponent=0.85)
    yield case("a prompt and then tokens", part(23, 35), size=cycle([64] + [1] * 49), size_exponent=0.6)
    yield case("irregular events", part(230, 320), spacing_s=events)
    yield case("no frames reported, with long gaps", sparse, client="silent")
    yield case("no frames reported, with irregular events", part(230, 320), client="silent", spacing_s=events)
    yield case("log-normal latency", roomy, weight=drawn(seed, lambda rng: rng.lognormvariate(0, 0.15)))
    yield case("Pareto latency", part(230, 650, 700), weight=drawn(seed, lambda rng: rng.paretovariate(6)))
    yield case("camera jitter", camera, jitter_s=drawn(seed, lambda rng: abs(rng.gauss(0, 0.015))))
    yield case("5 ms at 30 fps", part(5, 1000 / 30, 1000 / 30))
    yield case("5 ms at 30 fps within 10 ms", part(5, 10, 1000 / 30))
    yield case("23 ms at 30 fps", part(23, 1000 / 30, 1000 / 30))
    if token_times:
        yield case("real per-token times", part(23, 33), weight=cycle(token_times))


def mixture(kits: Sequence[Kit], seed: int, token_times: Sequence[float] = ()) -> Case:
    """Each habit is drawn apart from the others. The deadline is then set from what the top clocks would need."""
    rng = random.Random(f"mixture {seed}")
    kit, top_ms = rng.choice(kits), rng.choice((5, 23, 23, 60, 60, 230))
    names: list[str] = [f"{seed}: {kit.world.board} {top_ms} ms"]
    habits: dict[str, Any] = {}

    def maybe(share: float, name: str, **habit: Any) -> bool:
        if chosen := rng.random() < share:
            names.append(name)
            habits.update(habit)
        return chosen

    spread, weight = _spread(rng, seed, token_times)
    steady = not maybe(0.6, spread, weight=weight)
    sized = maybe(0.12, "batches", size=drawn(seed, lambda rng: rng.choice((1, 2, 4))), size_exponent=0.85)
    if not sized:
        # Nothing can follow a varying latency that it is not told of.
        clients: list[Any] = ["report", "released", *["silent"] * steady]
        client = rng.choice(clients)
        if maybe(0.25, f"{client} client", client=client) and client != "silent":
            maybe(0.4, "late reports", report_delay_s=rng.uniform(0.2, 1.2) * top_ms / 1000)
    if "client" not in habits:
        maybe(0.1, "abandons", abandons=True)
    maybe(0.2, "pre-processing", outside_ms=rng.uniform(0.2, 0.8) * top_ms)
    neighbours = []
    if habits.get("client") != "silent" and maybe(0.3, uses := rng.choice(("gpu", "cpu"))):
        job_ms = rng.choice((3, 9, 30))
        neighbours = [Neighbour(uses, job_ms, job_ms * rng.choice((0, 3, 6)))]  # type: ignore[arg-type]
        names[-1] = f"{uses.upper()} neighbour of {job_ms} ms every {neighbours[0].period_ms:g}"

    probe = Application((), 1000, **habits)
    worst = nearest_rank(map(probe.work, range(probe.frames)), 99.5)
    crowding = 2 if any(neighbour.uses == "gpu" for neighbour in neighbours) else 1
    deadline_ms = top_ms * worst * crowding * rng.uniform(1.15, 2.2)
    period_ms = (deadline_ms + probe.outside_ms) * rng.choice((1, 1, 1.3, 2, 4))
    pacing = rng.choice(("camera", "camera", "jitter", "skips", "events", "back to back", "in turn", "in flight"))
    names.append(pacing)
    parts = [kit.part(top_ms, deadline_ms, None if pacing in ("events", "back to back") else period_ms)]
    if pacing == "jitter":
        habits["jitter_s"] = drawn(-seed, lambda rng: abs(rng.gauss(0, 0.05 * period_ms / 1000)))
    elif pacing == "skips":
        habits["skips"] = True
    elif pacing == "events":
        habits["spacing_s"] = drawn(-seed, lambda rng: (deadline_ms + rng.expovariate(1 / period_ms)) / 1000)
    elif pacing == "in turn":
        parts = [kit.part(top_ms, deadline_ms, period_ms + deadline_ms)] * 2
    elif pacing == "in flight" and habits.get("client") != "silent":
        habits.update(workers=2, inside_ms=top_ms / 3)
        parts = [kit.part(top_ms, 2 * deadline_ms + top_ms, deadline_ms, in_flight=2)]
    return kit.case(", ".join(names), *parts, neighbours=neighbours, **habits)


def _spread(rng: random.Random, seed: int, token_times: Sequence[float]) -> tuple[str, PerFrame]:
    sigma, shape, every = rng.uniform(0.05, 0.25), rng.uniform(5, 12), rng.randint(5, 20)
    spreads = [
        ("log-normal", drawn(seed, lambda rng: rng.lognormvariate(0, sigma))),
        ("Pareto", drawn(seed, lambda rng: rng.paretovariate(shape))),
        ("heavy frames", cycle([1] * (every - 1) + [rng.uniform(1.5, 3)])),
        ("token times", cycle(token_times)) if token_times else ("slower than its profile", lambda frame: 1.2),
    ]
    return rng.choice(spreads)
