"""Takes the learners' questions to the search, and stores what they learn and what was measured of stock."""

from __future__ import annotations

import functools
import logging
from typing import Callable

from governor.base.errors import GovernorError
from governor.base.timebase import utc_stamp
from governor.board.board import Board
from governor.control.learning.learner import Findings
from governor.control.types import Legacy, Question
from governor.daemon.holds import Holds, Registration
from governor.daemon.scheduler import Outcome, Scheduler
from governor.model.profile import MAX_STOCK_RUNS, Profile, Setup, StockRun
from governor.model.study import Advice, Study

log = logging.getLogger(__name__)

# Calls back later, and once, whatever goes wrong.
Adviser = Callable[[Study, Callable[[Advice], None]], None]


class Learning:
    def __init__(
        self,
        holds: Holds,
        scheduler: Scheduler,
        board: Callable[[], Board],
        adviser: Adviser,
        update: Callable[[], None],
    ) -> None:
        self._holds, self._scheduler, self._board, self._adviser, self._update = (
            holds,
            scheduler,
            board,
            adviser,
            update,
        )
        self.unstored = 0  # legacies on their way to the disk

    def ask(self, question: Question) -> None:
        hold = self._holds.by_id.get(question.hold_id)
        if hold is None:
            return

        def pass_on(advice: Advice) -> None:
            self._holds.controller.advise(question.learner, advice, self._scheduler.now_s())
            if advice.profile and hold in self._holds and not self._outranked(hold.profile):
                hold.profile = advice.profile  # even if it could not be stored
                hold.profile_stamp = self._holds.profiles.stamp(hold.request.model)
                self._holds.change(hold, hold.request)
            self._update()

        def answered(advice: Advice) -> None:
            if advice.problem:
                log.warning("%s was not learned. %s", hold.request.model, advice.problem, extra=hold.log_fields())
            self._store(hold, advice.profile, None, functools.partial(pass_on, advice))

        self._adviser(self._study(hold, question.findings), answered)

    def inherit(self, hold: Registration, legacy: Legacy) -> None:
        def stored() -> None:
            self.unstored -= 1

        self.unstored += 1
        if legacy.findings:
            study = self._study(hold, legacy.findings)
            self._adviser(study, lambda advice: self._store(hold, advice.profile, legacy.stock, stored))
        else:
            self._store(hold, None, legacy.stock, stored)

    def _study(self, hold: Registration, findings: Findings) -> Study:
        board, request = self._board(), hold.request
        earlier = hold.profile.setup if hold.profile and findings.known else None
        setup = Setup(
            model=request.model,
            board=board.info.name,
            origin="learned",
            simulated=board.info.simulated,
            compute=earlier.compute if earlier else request.compute or "gpu",
            release=board.info.release,
            power_mode=self._holds.power_mode,
            runtime=request.program or (earlier.runtime if earlier else None),
            power_source=board.power.name if board.power else None,
            created=utc_stamp(),
        )
        return Study(setup=setup, reading_interval_s=board.power.interval_s if board.power else 0, **findings._asdict())

    def _store(
        self, hold: Registration, learned: Profile | None, stock: StockRun | None, done: Callable[[], None]
    ) -> None:
        def finish(outcome: Outcome[None]) -> None:
            try:
                outcome()
            except GovernorError as error:
                log.error("Could not store what was learned of %s: %s", hold.request.model, error)
            done()

        if learned or stock:
            self._scheduler.aside(functools.partial(self._write, hold, learned, stock), finish)
        else:
            done()

    def _write(self, hold: Registration, learned: Profile | None, stock: StockRun | None) -> None:
        profiles, model = self._holds.profiles, hold.request.model
        with profiles.lock:
            stored = profiles.load(model)[0] if profiles.stamp(model) else None
            stored = None if self._holds.why_stale(stored, hold.request) else stored
            profile = stored if learned is None or self._outranked(stored) else learned
            if profile is None or profile.setup.origin == "published" or (profile is stored and not stock):
                return
            runs = stored.stock if stored else []
            if stock:
                others = [run for run in runs if run.deadline_ms != stock.deadline_ms]
                runs = [*others, stock.model_copy(update={"created": utc_stamp()})][-MAX_STOCK_RUNS:]
            path = profiles.save(profile.model_copy(update={"stock": runs}))
        if profile is learned:
            log.info("Learned %s from %d steps: %s", model, len(profile.points), path)

    @staticmethod
    def _outranked(by: Profile | None) -> bool:
        """A calibration that finished meanwhile is the better profile."""
        return by is not None and by.setup.origin != "learned"
