"""The probe for GStreamer pipelines, which reads GStreamer's own latency tracer."""

from __future__ import annotations

import os
import re
import select
import time
import zlib

from governor.probes.gstreamer_log import FLUSH, HUSH, LEAVE, LogReader
from governor.probes.gstreamer_settings import Settings
from governor.probes.gstreamer_sinks import AUDIO, Sinks
from governor.probes.offshoot import Offshoot, is_inherited
from governor.probes.private_fifo import PrivateFifo, temporary_folder
from governor.probes.probe import Ended, Probe, Sighting, Source

_FIELD = re.compile(r"([\w-]+)=\(\w+\)(.*?)(?:, (?=[\w-]+=\()|;$)")
_MADE = re.compile(r'creating element "([^"]+)"')
_TO_AND_FROM_PROGRAM = {"appsink", "appsrc"}
_RUNS_A_MODEL = re.compile("infer|tensor_filter|onnx|tflite|hailonet|gvadetect")
_ANSWER_S = 5.0


class GStreamerProbe(Probe):
    name = "gstreamer"

    def __init__(self, argv: tuple[str, ...] = (), insisted: bool = False) -> None:
        self._argv, self._insisted = argv, insisted
        self._reader: Offshoot | None = None
        self._fifo_path = ""
        self._sinks = Sinks()
        self._elements: set[str] = set()
        self._fingerprint = ""
        self._zero_s: dict[str, float] = {}  # when each process's tracer clock started

    def prepare(self, environment: dict[str, str]) -> None:
        settings = Settings(environment, self._argv)
        if not self._reader:
            self._start_reader(settings)
        environment.update(settings.with_tracer(self._fifo_path))

    def filenos(self) -> list[int]:
        return [self._reader.fileno()] if self._reader and self._reader.is_open else []

    def read(self, now_s: float) -> list[Sighting]:
        self._receive()
        return self._take(now_s, last_call=False)

    def finish(self, now_s: float) -> list[Sighting]:
        self._ask(FLUSH)
        return self._take(now_s, last_call=True)

    def retire(self) -> None:
        if self._reader:
            self._reader.send(HUSH)

    def source(self) -> Source:
        return Source(self.name, f"buffers from {self._sinks.route}", fingerprint=self._fingerprint)

    def tried(self) -> str:
        if self._only_carries_frames():
            return (
                "GStreamer: the model seems to run outside the pipeline, which has an appsink or appsrc. "
                "If it runs inside, pass --probe gstreamer."
            )
        return "GStreamer: no video went from a source to a sink." if self._elements else ""

    def close(self) -> None:
        if self._reader:
            self._ask(LEAVE)
            self._reader.close()
            self._reader = None

    def _start_reader(self, settings: Settings) -> None:
        place = PrivateFifo(0o622, temporary_folder())
        path = self._fifo_path = place.path
        wanted = 1 if settings.log_file == "-" else 2
        stream = wanted if is_inherited(wanted) else None
        fifo = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            keep = (fifo, place.lock) if stream is None else (fifo, place.lock, stream)
            self._reader = Offshoot(lambda uplink: LogReader(place, fifo, stream, settings, uplink).run(), keep)
        finally:
            os.close(fifo)
            os.close(place.lock)  # the reader has it, and removes the folder

    def _ask(self, request: bytes) -> None:
        until_s = time.monotonic() + _ANSWER_S
        if self._reader and self._reader.send(request):
            while request not in self._receive() and self._reader.is_open and time.monotonic() < until_s:
                poll = select.poll()
                poll.register(self._reader, select.POLLIN)
                poll.poll(100)

    def _receive(self) -> list[bytes]:
        messages = self._reader.receive() if self._reader and self._reader.is_open else []
        for message in messages:
            for line in message.decode().split("\n") if message not in (FLUSH, LEAVE) else ():
                at_s, pid, text = line.split(" ", 2)
                if made := _MADE.match(text):
                    self._elements.add(made[1])
                else:
                    self._record(float(at_s), pid, dict(_FIELD.findall(text)))
        return messages

    def _record(self, at_s: float, pid: str, fields: dict[str, str]) -> None:
        if not fields.get("time", "").isdecimal() or "sink" not in fields or self._only_carries_frames():
            return
        self._fingerprint = self._fingerprint or f"{zlib.crc32(' '.join(sorted(self._elements)).encode()):08x}"
        end_s = at_s
        if fields.get("ts", "").isdecimal():
            # The record that reached us soonest gives the best bound on when its clock started.
            since_s = int(fields["ts"]) / 1e9
            self._zero_s[pid] = min(self._zero_s.get(pid, at_s), at_s - since_s)
            end_s = self._zero_s[pid] + since_s
        # Before version 1.18 there are only pads, which are named after their elements.
        source, sink = fields.get("src-element", fields.get("src")), fields.get("sink-element", fields["sink"])
        if not self._insisted and AUDIO.search(f"{source} {sink}"):
            return
        frame = Ended(int(fields["time"]) / 1e6, end_s, pid=int(pid))
        self._sinks.add((pid, fields.get("sink-element-id"), sink, fields["sink"]), f"{source} to {sink}", frame)

    def _take(self, now_s: float, last_call: bool) -> list[Sighting]:
        return [] if self._only_carries_frames() else list(self._sinks.take(now_s, last_call))

    def _only_carries_frames(self) -> bool:
        """OpenCV and jetson-utils capture through GStreamer, and the time that takes says nothing of their model."""
        return (
            not self._insisted
            and not self._elements.isdisjoint(_TO_AND_FROM_PROGRAM)
            and not any(map(_RUNS_A_MODEL.search, self._elements))
        )
