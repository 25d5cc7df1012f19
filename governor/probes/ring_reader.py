"""Reads the records of one of a program's processes, as `inside/ring_format.py` describes."""

from __future__ import annotations

import contextlib
import mmap
import os
import struct
from typing import Iterator, NamedTuple

from governor.probes.inside.ring_format import FIELDS, RECORD_BYTES, RECORDS, RING_BYTES, is_locked

_RECORD, _FLAG = struct.Struct(f"{FIELDS}d"), struct.Struct("d")
_READ_AT_ONCE = 32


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
        self._unfinished: list[int] = []  # records that others have overtaken
        self._hushed = False

    @property
    def is_written(self) -> bool:
        """False once the process, and any fork that it made since, has ended or become another program."""
        return is_locked(self._descriptor, self.offset)

    @property
    def has_news(self) -> bool:
        return any(self._whole(self._next, 1))

    def hush(self, hushed: bool) -> None:
        if hushed != self._hushed:
            self._hushed = hushed
            os.pwrite(self._descriptor, _FLAG.pack(hushed), self.offset)

    def read(self) -> list[Record | None]:
        """None stands for records that were overwritten.

        A thread may stop within a record for any time. That holds up no other's, and its own is given once it is whole.
        """
        before_loss: list[Record | None] = []
        records: list[Record] = []
        while len(before_loss) + len(records) < RECORDS:
            first = self._next
            for record in self._whole(first, _READ_AT_ONCE):
                if record.number >= first + RECORDS:
                    # Everything from this slot on is of a later lap.
                    before_loss += [*records, None]
                    self._next, self._unfinished, records = int(record.number), [], []
                    break
                self._unfinished += range(self._next, int(record.number))
                records.append(record)
                self._next = int(record.number) + 1
            if self._next == first:
                break
        # Only now, so that a call's end is never given before its beginning.
        return [*before_loss, *sorted(records + self._finished_since())]

    def free(self) -> None:
        """Its memory is given back, since a server may fork for each request."""
        with contextlib.suppress(OSError), mmap.mmap(self._descriptor, RING_BYTES, offset=self.offset) as memory:
            memory.madvise(mmap.MADV_REMOVE)

    def _finished_since(self) -> list[Record]:
        found = {number: record for number in self._unfinished for record in self._whole(number, 1)}
        self._unfinished = [number for number in self._unfinished if number not in found]
        return [record for number, record in found.items() if record.number == number]

    def _whole(self, first: int, count: int) -> Iterator[Record]:
        """Of the slots from that record's on, those whose fields have all arrived."""
        slot = first % RECORDS
        data = os.pread(self._descriptor, min(count, RECORDS - slot) * RECORD_BYTES, self._offset_of(slot))
        if slot + count > RECORDS:
            data += os.pread(self._descriptor, (slot + count - RECORDS) * RECORD_BYTES, self._offset_of(0))
        for number, kind, at_s, subject, lane, idle_s, work, total in _RECORD.iter_unpack(data):
            # Not `sum`, which rounds differently since Python 3.12.
            if number >= first and number + kind + at_s + subject + lane + idle_s + work == total:
                yield Record(number, kind, at_s, subject, lane, idle_s, work)

    def _offset_of(self, slot: int) -> int:
        return self.offset + (1 + slot) * RECORD_BYTES
