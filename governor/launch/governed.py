"""One run's side of the daemon: its hold, the frames that the probes find, and in the end its receipt."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

from governor import client
from governor.base.connection import TIMEOUT_S, as_governor_errors, call
from governor.base.errors import GovernorError
from governor.base.rpc_codes import UNKNOWN_MODEL
from governor.launch import naming
from governor.launch.frame_log import FrameLogs
from governor.launch.overlap import Overlap
from governor.launch.read_ahead import ReadAhead
from governor.launch.relay import RelayedHold
from governor.launch.stages import Stages
from governor.model.plan import MOST_IN_FLIGHT
from governor.probes.probe import Ended, Sighting, Source

# At the end a user is waiting, and the daemon may take up to 8 s to store what was learned.
_LAST_TIMEOUT_S = 10.0
# Overlap that begins later than this is a queue that is building up, and not the way that the program works.
_FRAMES_TO_SEE_OVERLAP = 60
_ROOM_FOR_OVERLAP = 1.25
# A frame that was read ahead is late once it is a whole period behind its turn.
_PERIODS_FROM_TURN = 2
_FIGURES = ("energy_mj", "stock", "saving_percent", "saving_interval_percent", "verdict")


class Governed:
    def __init__(
        self, socket_path: Path, argv: tuple[str, ...], model: str | None, goal: dict[str, Any], compare: bool
    ) -> None:
        self._socket_path, self._argv, self._given_model, self._compare = socket_path, argv, model, compare
        self._remarks: list[str] = []
        rate = goal["fps"] or goal["tokens_per_s"]
        self._rate_only = bool(rate and not goal["deadline_ms"])
        period_ms = goal["period_ms"] or (rate and 1000 / rate)
        deadline_ms = goal["deadline_ms"] or (period_ms if rate else None)
        self._params = {**goal, "period_ms": period_ms, "deadline_ms": deadline_ms}
        self._params["model"] = model or naming.model_name(argv, None)
        self._daemon = client.Governor(str(socket_path), strict=True, timeout_s=TIMEOUT_S)
        self._hold = RelayedHold(self._daemon, {})
        self._board: dict[str, Any] = {}
        self._source: Source | None = None
        self._log, self._overlap = FrameLogs(), Overlap()
        self._stages, self._read_ahead = Stages(period_ms), ReadAhead(period_ms or 0.0)
        self._introduced = self._reads_ahead = self._missed_some = False

    def start(self, may_learn: bool, or_stock: bool) -> None:
        """Raises GovernorError if there is no daemon or it refuses the goal, unless `or_stock`."""
        try:
            self._ask_first(may_learn)
        except GovernorError as error:
            if not or_stock:
                raise
            self._say(f"{error} The program runs under stock meanwhile.")
        # Once the program runs, nothing that happens to the daemon may stop it.
        self._daemon.strict = False
        self._hold.wait_at_most(_LAST_TIMEOUT_S)

    def _ask_first(self, may_learn: bool) -> None:
        self._board = call(self._socket_path, "status")
        # A power limit is needed from the start, and can be kept with no profile.
        self._params["learn"] = may_learn and bool(self._params["power_w"])
        with as_governor_errors():
            try:
                self._hold.change(self._params, wait=True)
            except client.RequestError as error:
                if error.code != UNKNOWN_MODEL or not may_learn:
                    raise
                self._hold.release()
                if self._given_model and (near_miss := re.search(r"Did you mean \S+\?", str(error))):
                    self._say(f"There is no profile of {self._params['model']}, so it is learned. {near_miss[0]}")

    def found(self, source: Source) -> None:
        self._source, before = source, self._params
        model = self._given_model or naming.model_name(self._argv, source)
        program = naming.description(self._argv, source)
        self._params = dict(
            before, model=model, learn=True, program=program, compute=source.compute, compare=self._compare
        )
        if self._params != before:
            self._hold.change(self._params)

    def sighted(self, sighting: Sighting) -> None:
        early = self._rate_only and self._log.frames < _FRAMES_TO_SEE_OVERLAP
        judged = sighting
        if isinstance(sighting, Ended):
            # Python's frames start when a model does, so they never include a queue.
            judged = ended = sighting if sighting.stream else self._from_its_turn(sighting, early)
            self._log.add(sighting, self._deadline_ms, self._unit == "token", ended.latency_ms)
        if told := self._stages.add(judged):
            self._hold.relay(told)
            if early and isinstance(told, Ended) and not self._params.get("in_flight"):
                self._allow_for_overlap(self._overlap.add(told))

    def found_nothing(self) -> None:
        if self._hold.plan is None:
            self._say(f"With no frames and no profile of {self._params['model']}, the board stays under stock.")

    def missed_some(self) -> None:
        self._missed_some = True

    def tick(self) -> None:
        plan = self._hold.plan  # looking is what makes the client reconnect
        if plan and self._log.frames and plan["model"] == self._params["model"] and not self._introduced:
            self._introduced = True
            if plan["origin"]:
                self._say(f"Governing {plan['model']} from its {plan['origin']} profile.")
            else:
                self._say(" ".join([f"Learning {plan['model']} while it runs.", *plan["notes"][1:]]))

    def take_remarks(self) -> list[str]:
        remarks, self._remarks = self._remarks, []
        return remarks

    def receipt(self) -> dict[str, Any]:
        log, source = self._log, self._source
        told = (self._hold.status() if log.frames else None) or {}
        if told and not self._board:
            self._board = self._daemon.status() or {}
        measured = told.get("receipt") or {"verdict": "The daemon measured nothing." if log.frames else None}
        counted = log.figures(bool(self._deadline_ms), self._unit == "token", self._stages.main)
        # Rates alone cannot always tell which stage has the pictures, so the user must be able to check.
        whose = f"The goal was applied to the frames of {self._stages.main}." if counted["other_models"] else None
        advice = " ".join(filter(None, (whose, None if self._missed_some else told.get("advice")))) or None
        if self._missed_some:
            measured = {"verdict": "Some frames were not counted, so there is no rate, energy or saving to tell."}
            for figures in (counted, *counted["other_models"]):
                figures["fps"] = None
        mean_w = told.get("energy_mj_measured") and round(told["energy_mj_measured"] * told["fps"] / 1000, 3)
        return {
            "model": self._params["model"],
            "probe": source and source.probe,
            "unit": self._unit,
            **counted,
            **{key: measured.get(key) for key in _FIGURES},
            "power_w": mean_w,
            "advice": advice,
            "deadline_ms": self._deadline_ms,
            "period_ms": self._params["period_ms"],
            "power_limit_w": self._params["power_w"],
            "board": self._board.get("board"),
            "simulated": self._board.get("simulated"),
        }

    def close(self) -> None:
        self._hold.release()

    def _say(self, line: str) -> None:
        self._remarks.append(line)

    @property
    def _unit(self) -> str:
        return "token" if self._params["tokens_per_s"] or (self._source and self._source.unit == "token") else "frame"

    @property
    def _deadline_ms(self) -> float | None:
        deadline_ms: float | None = self._params["deadline_ms"]
        return deadline_ms

    def _from_its_turn(self, frame: Ended, early: bool) -> Ended:
        from_turn = self._read_ahead.add(frame)
        if early and self._read_ahead.is_evident and not self._reads_ahead:
            self._reads_ahead = True
            self._allow(max(_PERIODS_FROM_TURN, self._params.get("in_flight", 1)))
            self._say(
                "Its source is read ahead, so a frame misses only by falling behind the rate, and not in a queue."
            )
        return from_turn if self._reads_ahead else frame

    def _allow_for_overlap(self, latency_ms: float | None) -> None:
        """A pipeline keeps its rate with several frames under way, so a rate alone says nothing of their latency."""
        period_ms = self._params["period_ms"]
        if latency_ms and _ROOM_FOR_OVERLAP * latency_ms > period_ms:
            self._allow(min(math.ceil(_ROOM_FOR_OVERLAP * latency_ms / period_ms), MOST_IN_FLIGHT))
            self._say(f"Its frames overlap, so each may take {self._deadline_ms:.4g} ms. --deadline changes that.")

    def _allow(self, in_flight: int) -> None:
        deadline_ms = in_flight * self._params["period_ms"]
        self._params = dict(self._params, in_flight=in_flight, deadline_ms=deadline_ms)
        self._hold.change(self._params)
        self._log.recount(deadline_ms)
