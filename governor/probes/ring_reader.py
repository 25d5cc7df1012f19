"""Reads the records of one of a program's processes, as `inside/ring_format.py` describes."""

from __future__ import annotations

import os
import struct
from typing import Iterator, NamedTuple

from governor.probes.inside.ring_format import FIELDS, RECORD_BYTES, RECORDS, is_locked

_RECORD, _FLAG = struct.Struct(f"{FIELDS}d"), struct.Struct("d")
_READ_AT_ONCE = 32
# A thread that has not finished its record after this long was interrupted by an exception.
_UNFINISHED_S = 0.5


class Record(NamedTuple):
    number: float
    kind: float
    at_s: float
    subject: float
    lane: float
    idle_s: float
    work: float


class RingReader:
    def __init__(self, descriptor: int, offset: int, pid: int) -> None:
        self.offset, self.pid = offset, pid
        self._descriptor = descriptor
        self._next = 1
        self._hushed = False

    @property
    def is_written(self) -> bool:
        """False once the process, and any fork that it made since, has ended or become another program."""
        return is_locked(self._descriptor, self.offset)

    @property
    def has_news(self) -> bool:
        return any(record.number >= self._next for record in self._whole(1))

    def hush(self, hushed: bool) -> None:
        if hushed != self._hushed:
            self._hushed = hushed
            os.pwrite(self._descriptor, _FLAG.pack(hushed), self.offset)

    def read(self, now_s: float) -> list[Record | None]:
        """None stands for records that were overwritten. If `now_s` is infinite, nothing is waited for."""
        records: list[Record | None] = []
        while len(records) < RECORDS:
            first = self._next
            for record in self._whole(_READ_AT_ONCE):
                if record.number >= first + RECORDS:
                    # Everything from this slot on is of a later lap.
                    records.append(None)
                    self._next = int(record.number)
                    break
                if record.number > self._next and now_s - record.at_s < _UNFINISHED_S:
                    return records
                if record.number >= self._next:
                    records.append(record)
                    self._next = int(record.number) + 1
            if self._next == first:
                break
        return records

    def _whole(self, count: int) -> Iterator[Record]:
        """Of the next slots, those whose fields have all arrived."""
        slot = self._next % RECORDS
        data = os.pread(self._descriptor, min(count, RECORDS - slot) * RECORD_BYTES, self._offset_of(slot))
        if slot + count > RECORDS:
            data += os.pread(self._descriptor, (slot + count - RECORDS) * RECORD_BYTES, self._offset_of(0))
        for number, kind, at_s, subject, lane, idle_s, work, total in _RECORD.iter_unpack(data):
            # Not `sum`, which rounds differently since Python 3.12.
            if number >= self._next and number + kind + at_s + subject + lane + idle_s + work == total:
                yield Record(number, kind, at_s, subject, lane, idle_s, work)

    def _offset_of(self, slot: int) -> int:
        return self.offset + (1 + slot) * RECORD_BYTES
