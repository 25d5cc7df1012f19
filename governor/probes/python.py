"""The probe for Python programs: the half that stays in our process. The other half is `inside`."""

from __future__ import annotations

import contextlib
import os
import zlib
from pathlib import Path
from typing import NamedTuple

from governor.model.quantities import Compute
from governor.probes.grouping.cycle import Call, key_of
from governor.probes.grouping.lanes import Lanes
from governor.probes.inbox import Inbox
from governor.probes.inside import ring_format, wire
from governor.probes.lull import Lull
from governor.probes.probe import Ended, Probe, Sighting, Source
from governor.probes.ring_reader import Record, RingReader

_TITLES = {
    "onnxruntime": "ONNX Runtime",
    "pytorch": "PyTorch",
    "tensorrt": "TensorRT",
    "ultralytics": "Ultralytics",
    "llama-cpp": "llama-cpp-python",
}
PYTHON_PROBES = tuple(_TITLES)

_BOOT = str(Path(wire.__file__).resolve().with_name("boot"))
_ROLL_CALL_INTERVAL_S = 0.1  # for processes that die within a frame
_LOST = "Some frames were not counted, because governor was held up and could not read them."
_REPLACED = "The Python probe's files were removed and made again. A process that began just then may not be counted."
_REMEDY = "If it prints its times, pass --probe lines."


class _Model(NamedTuple):
    runtime: str
    name: str
    fingerprint: str
    compute: str
    unit: str


class PythonProbe(Probe):
    """Hooks every runtime in `PYTHON_PROBES`, or `only` one. `source().probe` names the one that was found."""

    def __init__(self, only: str | None = None) -> None:
        self.name = only or "python"
        self._only = only
        self._inbox: Inbox | None = None
        self._lanes, self._lull = Lanes(), Lull()
        self._switched_off: set[int] = set()  # processes whose running calls will not end
        self._runtimes_off: set[str] = set()  # in any process
        self._models: dict[str, _Model] = {}
        self._in_frames: dict[str, None] = {}  # their keys
        self._streams: dict[str, str] = {}
        self._importing: dict[str, None] = {}
        self._hooked: dict[str, str] = {}  # for each runtime, the calls that are timed
        self._started = self._called = self._counts_tokens = False
        self._next_roll_call_s = 0.0
        self._obstacles: dict[str, None] = {}
        self._remarks: dict[str, bool] = {}  # and whether each was taken
        self._source = Source(self.name, "its calls of models")

    def prepare(self, environment: dict[str, str]) -> None:
        try:
            self._inbox = self._inbox or Inbox()
        except OSError as error:
            self._switch_off("Python", f"it cannot make its files ({error})")
            return
        paths = environment["PYTHONPATH"].split(os.pathsep) if environment.get("PYTHONPATH") else []
        environment["PYTHONPATH"] = os.pathsep.join([_BOOT, *(path for path in paths if path != _BOOT)])
        environment[wire.PATH_VARIABLE] = self._inbox.path
        environment.pop(wire.ONLY_VARIABLE, None)
        if self._only:
            environment[wire.ONLY_VARIABLE] = self._only

    def filenos(self) -> list[int]:
        return self._inbox.filenos() if self._inbox else []

    def read(self, now_s: float) -> list[Sighting]:
        return self._read(now_s, last_call=False)

    def finish(self, now_s: float) -> list[Sighting]:
        return self._read(now_s, last_call=True)

    def _read(self, now_s: float, last_call: bool) -> list[Sighting]:
        inbox = self._inbox
        if inbox is None:
            return []
        self._hear_lines(inbox)
        switched_off, self._switched_off = self._switched_off, set()
        roll_call = last_call or now_s >= self._next_roll_call_s
        if roll_call:
            self._next_roll_call_s = now_s + _ROLL_CALL_INTERVAL_S
            if inbox.replace_if_removed():
                self._remark(_REPLACED)
        for ring in list(inbox.rings):
            gone = roll_call and not ring.is_written
            for record in inbox.records(ring, now_s):
                self._hear_record(inbox, ring, record, now_s)
            if gone or last_call or ring.pid in switched_off:
                self._lanes.cut_off(ring, now_s)
            if gone:
                inbox.remove_ring(ring)
        sightings = [each._replace(stream=self._stream(each.stream)) for each in self._lanes.advance(now_s)]
        for each in sightings:
            if isinstance(each, Ended):
                self._lull.add(each)
        inbox.wake_at(self._lanes.due_s, now_s, self._lull.until_s(now_s))
        return sightings

    def _stream(self, label: str) -> str:
        """A name for people, which differs between models that have the same one."""
        key = key_of(label)
        if key not in self._streams:
            name = self._models[key].name or "a model"
            self._streams[key] = f"{name} ({len(self._streams) + 1})" if name in self._streams.values() else name
        return self._streams[key]

    def source(self) -> Source:
        """The models that are loaded count, called yet or not, so that the answer does not depend on the scene."""
        # Each keeps its place as threads take turns, since the first one names the profile.
        keys = dict.fromkeys(map(key_of, self._lanes.models()))
        self._in_frames = dict.fromkeys(key for key in (*self._in_frames, *keys) if key in keys)
        called = [self._models[key] for key in self._in_frames]
        called = [model for model in called if (model.unit == "token") == self._counts_tokens]
        if called:
            first = called[0]
            loaded = [model for model in self._models.values() if model.unit == first.unit]
            names = tuple({model.name: None for model in [*called, *loaded] if model.name})
            fingerprints = " ".join(sorted({model.fingerprint for model in loaded}))
            compute: Compute = "gpu" if any(model.compute == "gpu" for model in called) else "cpu"
            runtimes = {model.runtime: None for model in called}
            detail = " and ".join(f"{self._hooked.get(each, 'calls')} in {_TITLES[each]}" for each in runtimes)
            fingerprint = f"{zlib.crc32(fingerprints.encode()):08x}"
            self._source = Source(first.runtime, detail, names, fingerprint, compute, first.unit)
        return self._source

    def tried(self) -> str:
        if self._obstacles:
            return " ".join([*self._obstacles, _REMEDY])
        if not self._started:
            return (
                "No Python 3.6 or newer loaded the probes. They cannot reach one that runs with -I, -S or -E, "
                "in a container, or with PYTHONPATH replaced."
            )
        if not self._hooked:
            wanted = [_TITLES[self._only]] if self._only else _TITLES.values()
            return f"Python ran, but had not imported {' or '.join(wanted)}."
        imported = " and ".join(_TITLES[runtime] for runtime in self._hooked)
        if self._called:
            return f"Python imported {imported}, and its first frame had not finished."
        hint = " A model inside a function under torch.compile is not seen." if "pytorch" in self._hooked else ""
        return f"Python imported {imported}, but had not called a model.{hint}"

    def awaited(self) -> str:
        return "" if self._obstacles else " and ".join(self._importing)

    def has_missed(self) -> bool:
        return _LOST in self._remarks or any(self._models[key].runtime in self._runtimes_off for key in self._in_frames)

    def take_remarks(self) -> list[str]:
        new = [remark for remark, taken in self._remarks.items() if not taken]
        self._remarks.update(dict.fromkeys(new, True))
        return new

    def close(self) -> None:
        if self._inbox:
            self._inbox.close()
            self._inbox = None

    def _hear_lines(self, inbox: Inbox) -> None:
        for line in inbox.lines():
            with contextlib.suppress(ValueError, KeyError):  # not a line of ours
                kind, pid, *fields = line.split("\t")
                self._hear_line(inbox, kind, int(pid), fields)

    def _hear_line(self, inbox: Inbox, kind: str, pid: int, fields: list[str]) -> None:
        if kind == wire.RING:
            inbox.add_ring(int("".join(fields)), pid)
        elif kind == wire.MODEL:
            key, runtime, name, fingerprint, compute, unit = fields
            self._models[key] = _Model(runtime, name, fingerprint, compute, unit)
            self._counts_tokens |= unit == "token"
        elif kind == wire.STARTED:
            self._started = True
        elif kind == wire.IMPORTING:
            self._importing[_TITLES["".join(fields)]] = None
        elif kind == wire.HOOKED:
            runtime, self._hooked[runtime] = fields
        elif kind == wire.UNSEEN:
            self._obstacles[" ".join(fields)] = None
        elif kind == wire.OFF:
            runtime, why = fields
            self._switch_off(_TITLES[runtime], why)
            self._switched_off.add(pid)
            self._runtimes_off.add(runtime)

    def _hear_record(self, inbox: Inbox, ring: RingReader, record: Record | None, now_s: float) -> None:
        if record is None:
            self._remark(_LOST)
            self._lanes.cut_off(ring, now_s)
        elif record.kind in (ring_format.END, ring_format.ABANDON):
            self._lanes.end(ring, int(record.subject), record.at_s, record.kind == ring_format.ABANDON)
        else:
            copy, key = divmod(int(record.subject), ring_format.COPY)
            if str(key) not in self._models:  # it was loaded since we read the lines
                self._hear_lines(inbox)
            self._hear_begin(ring, record, f"{key}#{copy}")

    def _hear_begin(self, ring: RingReader, record: Record, label: str) -> None:
        model, self._called = self._models.get(key_of(label)), True
        if model is None:
            self._remark(_LOST)
        elif self._counts_tokens and model.unit != "token":
            self._remark(f"Tokens are counted, and the program's other calls of {_TITLES[model.runtime]} are not.")
        else:
            call = Call(label, record.at_s, record.work, alone=record.kind == ring_format.BEGIN_ALONE)
            idle_s = None if record.idle_s == ring_format.NOT_MEASURED else record.idle_s
            self._lanes.begin(ring, ring.pid, int(record.lane), int(record.number), call, idle_s)

    def _switch_off(self, title: str, why: str) -> None:
        line = f"The {title} probe has switched itself off: {why}."
        self._obstacles[line] = None
        self._remark(line)

    def _remark(self, line: str) -> None:
        self._remarks.setdefault(line, False)
