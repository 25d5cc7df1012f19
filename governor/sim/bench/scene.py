"""A simulated board with programs on it and, if wanted, the daemon's own engine."""

from __future__ import annotations

import contextlib
import functools
import tempfile
from pathlib import Path
from typing import Any, Callable, Iterator, NamedTuple, cast

from governor.calibrate.study import advise
from governor.control.types import Frame
from governor.daemon.engine import Engine
from governor.daemon.profile_cache import Profiles
from governor.daemon.socket.peer import Peer
from governor.daemon.socket.requests import SetDeadline
from governor.model.clocks import Clocks
from governor.model.plan import Goal
from governor.model.profile import Profile
from governor.model.study import Advice, Study
from governor.sim.bench.virtual_scheduler import VirtualScheduler
from governor.sim.bench.world import World
from governor.sim.simulator import Simulator
from governor.store.config import Config

# Assumed: a TX1 takes about eight times as long over one step of the search as a desktop does.
_SEARCH_S = 1.0


class _Runner(NamedTuple):
    """As much of a connection as the engine uses."""

    pid: int

    def notify(self, method: str, params: object) -> None:
        pass

    def is_orphan(self) -> bool:
        return False


class Scene:
    def __init__(self, scheduler: VirtualScheduler, simulator: Simulator, engine: Engine | None) -> None:
        self.scheduler = scheduler
        self.simulator = simulator
        self.engine = engine

    def hold(self, profile: Profile, goal: Goal) -> int:
        """What `set_deadline` does, short of waiting for the clocks. Returns the hold's id."""
        assert self.engine
        profiles, model = self.engine.holds.profiles, profile.setup.model
        if not any(hold.request.model == model for hold in self.engine.holds.by_id.values()):
            profiles.save(profile)
        hold = self.engine.holds.add(SetDeadline(model=model, **goal._asdict()), 0, None)
        self.engine.update()
        return hold.id

    def run(self, request: SetDeadline, pid: int) -> int:
        """What `governor run` asks for, on behalf of a process. Returns the hold's id."""
        assert self.engine
        hold = self.engine.holds.add(request, 0, cast("Peer", _Runner(pid)))
        self.engine.update()
        return hold.id

    def begin(self, hold_id: int, work: float, at_s: float | None = None) -> None:
        assert self.engine
        now_s = self.scheduler.now_s()
        self.engine.holds.controller.begin(hold_id, now_s if at_s is None else at_s, work, now_s)
        self.engine.update_soon()

    def report(self, hold_id: int, frame: Frame) -> None:
        assert self.engine
        self.engine.holds.controller.report(hold_id, frame, self.scheduler.now_s())
        self.engine.update_soon()

    def status(self, hold_id: int) -> dict[str, Any]:
        assert self.engine
        controller = self.engine.holds.controller
        return {**controller.plan(hold_id).to_json(), **controller.describe(hold_id)}

    def release(self, hold_id: int) -> None:
        assert self.engine
        self.engine.holds.remove(self.engine.holds.by_id[hold_id])
        self.engine.update()


@contextlib.contextmanager
def open_scene(world: World, ruler: Config | Clocks | None) -> Iterator[Scene]:
    """The clocks are ruled by an engine with that config, are fixed, or with None are left to the stock governors."""
    scheduler, engine = VirtualScheduler(), None
    config = ruler if isinstance(ruler, Config) else None
    with world.boot(time=scheduler, config=config) as (simulator, board), tempfile.TemporaryDirectory() as state_dir:
        scheduler.simulator = simulator

        def adviser(study: Study, done: Callable[[Advice], None]) -> None:
            scheduler.call_later(_SEARCH_S, functools.partial(done, advise(study)))

        if isinstance(ruler, Config):
            engine = Engine(board, scheduler, ruler, Profiles(Path(state_dir), board.info), adviser)
        elif ruler:
            board.pin(ruler)
        yield Scene(scheduler, simulator, engine)
