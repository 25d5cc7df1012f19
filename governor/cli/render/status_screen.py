"""The screen of `governor status --watch`: the last minute or so of statuses, in the room that there is."""

from __future__ import annotations

import collections
import textwrap
from typing import Any, Dict, NamedTuple, Sequence

from governor.cli.render import status_text as text
from governor.cli.render.output import counted, number
from governor.cli.render.terminal import cut
from governor.model.clocks import AXIS_NAMES, Clocks

Status = Dict[str, Any]

_LATE = "!"
_KEPT_SAMPLES = 200
_LABEL_COLUMNS, _VALUE_COLUMNS = 9, 28
_NAME_COLUMNS, _STATE_COLUMNS, _BRIEF_COLUMNS = 20, 8, 32
_MOST_NOTES = 2


class _Frames(NamedTuple):
    """What one status said of one hold."""

    recent_ms: float | None
    share: float | None  # of the deadline of that time
    late: bool


class _Sample(NamedTuple):
    power_w: float | None
    clocks: Clocks
    holds: dict[tuple[int, int], _Frames]  # by the daemon's pid too, since a restarted one uses the ids again


class Screen:
    def __init__(self, bars: str) -> None:
        self._bars = bars
        self._samples: collections.deque[_Sample] = collections.deque(maxlen=_KEPT_SAMPLES)
        self._misses: dict[tuple[int, int], int] = {}
        self._status: Status = {}

    def add(self, status: Status) -> None:
        holds = {(status["pid"], hold["id"]): hold for hold in status["holds"]}
        frames = {key: _frames(hold, self._misses.get(key, hold["misses"])) for key, hold in holds.items()}
        self._samples.append(_Sample(status["power_w"], Clocks.from_json(status["clocks"]), frames))
        self._status, self._misses = status, {key: hold["misses"] for key, hold in holds.items()}

    def add_gap(self) -> None:
        self._samples.append(_Sample(None, Clocks.from_json({}), {}))

    def lines(self, columns: int, rows: int) -> list[str]:
        """Each hold in full if all fit, or else on one line. What is left out is counted."""
        span = max(1, min(columns - _LABEL_COLUMNS - _VALUE_COLUMNS, _KEPT_SAMPLES))
        holds, board = self._status["holds"], self._board(span)
        legend = "A column is a second."
        if any(hold["deadline_ms"] for hold in holds):
            legend += f" A full latency bar is the deadline, and {_LATE} is late."
        full = [line for hold in holds for line in ("", *self._in_full(hold, span, columns))] or ["", "No holds."]
        room = rows - len(board) - 1
        body = full if len(full) <= room else self._in_brief(holds, columns, room)
        return [cut(line, columns) for line in [*board, *body, legend][:rows]]

    def _board(self, span: int) -> list[str]:
        status, samples = self._status, list(self._samples)[-span:]
        heat = "" if status["temperature_c"] is None else f", {status['temperature_c']:.0f} C"
        throttled = f", {'/'.join(status['throttled']).upper()} THROTTLED" if status["throttled"] else ""
        lines = [_field("Board", text.board(status) + heat + throttled), _field("Clocks", text.clock_owner(status))]
        for axis, (name, key) in enumerate(zip(AXIS_NAMES, Clocks._fields)):
            rates = [sample.clocks[axis] or None for sample in samples]
            top_mhz = max(filter(None, [*status["steps"][key], *rates]), default=None)
            if top_mhz:
                now = f"{rates[-1]:g} of {top_mhz:g} MHz" if rates[-1] else "-"
                lines.append(_field(name, f"{self._chart(rates, top_mhz):>{span}}  {now}"))
        lines.append(_field("Power", self._power(samples, span) if status["power_source"] else "no sensor"))
        if status.get("assignment"):
            lines.append(_field("Fleet", text.assigned(status["assignment"])))
        notes = status["notes"]
        if len(notes) > _MOST_NOTES:
            notes = [*notes[: _MOST_NOTES - 1], f"{len(notes) - _MOST_NOTES + 1} more are in `governor status`."]
        return lines + [_field("Note", note) for note in notes]

    def _power(self, samples: Sequence[_Sample], span: int) -> str:
        powers_w = [sample.power_w for sample in samples]
        limit_w = min(filter(None, (hold.get("power_limit_w") for hold in self._status["holds"])), default=None)
        peak_w = max(filter(None, powers_w), default=None)
        beside = f"limit {limit_w:g} W" if limit_w else f"peak {number(peak_w, 'W')}"
        chart = self._chart(powers_w, max(peak_w or 0, limit_w or 0))
        return f"{chart:>{span}}  {number(powers_w[-1], 'W')}, {beside}"

    def _in_full(self, hold: Status, span: int, columns: int) -> list[str]:
        deadline = "" if hold["deadline_ms"] is None else f" of {hold['deadline_ms']:g} ms"
        pace = f"; {number(hold['fps'])} a second" if hold.get("fps") else ""
        fields = [
            ("Goal", text.goal(hold)),
            ("Latency", f"{self._latency(hold, span):>{span}}  {number(hold.get('recent_ms'), 'ms')}{deadline}"),
            (f"{text.unit(hold).capitalize()}s", text.reported(hold) + pace),
            ("Saving", text.against_stock(hold) or ("" if text.verdict(hold) else "not measured")),
        ]
        lines = [f"Hold {hold['id']}: {hold['model']} ({hold['state']})"]
        lines += [_field(label, value) for label, value in fields if value]
        for label, sentence in (("Verdict", text.verdict(hold)), ("Advice", hold["advice"] or "")):
            wrapped = textwrap.wrap(sentence, max(columns - _LABEL_COLUMNS, 20), max_lines=2, placeholder="...")
            lines += [_field("" if index else label, part) for index, part in enumerate(wrapped)]
        return lines

    def _in_brief(self, holds: list[Status], columns: int, room: int) -> list[str]:
        span = max(1, min(columns - _NAME_COLUMNS - _STATE_COLUMNS - _BRIEF_COLUMNS - 2, _KEPT_SAMPLES))

        def row(name: str, state: str, chart: str, latency: str, missed: str, saving: str) -> str:
            start = f"{cut(name, _NAME_COLUMNS):<{_NAME_COLUMNS}} {state:<{_STATE_COLUMNS}} {chart:>{span}}"
            return f"{start} {latency:>15} {missed:>7} {saving:>7}"

        shown, rest = holds, []
        if len(holds) > room - 2:
            by_need = sorted(holds, key=lambda hold: (hold["feasible"], _LATE not in self._latency(hold, span)))
            shown = by_need[: max(0, room - 3)]
            rest = [f"{counted(len(holds) - len(shown), 'more hold')} in `governor status`."]
        lines = ["", row("Hold", "State", "Latency", "ms/deadline", "Missed", "Saving")]
        for hold in shown:
            timed = hold["deadline_ms"] is not None
            latency = number(hold.get("recent_ms")) + (f"/{number(hold['deadline_ms'])}" if timed else "")
            cells = (
                "CANNOT" if text.trouble(hold).startswith("CANNOT") else hold["state"],
                self._latency(hold, span),
                latency,
                str(hold["misses"]) if timed else "-",
                text.saving(hold).partition(" ")[0] or "-",
            )
            lines.append(row(f"{hold['id']} {hold['model']}", *cells))
        return lines + rest

    def _latency(self, hold: Status, span: int) -> str:
        key = self._status["pid"], hold["id"]
        seen = [sample.holds.get(key, _Frames(None, None, False)) for sample in list(self._samples)[-span:]]
        if hold["deadline_ms"] is None:
            latencies_ms = [frames.recent_ms for frames in seen]
            return self._chart(latencies_ms, max(filter(None, latencies_ms), default=0))
        chart = self._chart([frames.share for frames in seen], 1.0)
        return "".join(_LATE if frames.late else bar for frames, bar in zip(seen, chart))

    def _chart(self, values: Sequence[float | None], full: float) -> str:
        """Bars from zero, so that noise does not look like a change. A blank is a second with no value."""
        last = len(self._bars) - 1
        return "".join(
            self._bars[max(0, min(last, round(value / full * len(self._bars)) - 1))] if value and full else " "
            for value in values
        )


def _frames(hold: Status, earlier_misses: int) -> _Frames:
    recent_ms, deadline_ms = hold.get("recent_ms"), hold["deadline_ms"]
    share = recent_ms / deadline_ms if recent_ms and deadline_ms else None
    # The count also has the frames that fell between two looks.
    return _Frames(recent_ms, share, hold["misses"] > earlier_misses or (share or 0) > 1)


def _field(label: str, value: str) -> str:
    return f"{label:<{_LABEL_COLUMNS}}{value}"
