"""The times and sizes of one frame's way to the server and back."""

from time import monotonic
from typing import Optional, Sequence, Tuple

from governor.offload.way import Course
from governor.offload.wire import Wire

# Less than this goes in TCP's first flight, whatever the link's rate.
_LEAST_TIMED_BYTES = 16384
_PACKET_BYTES = 1500
# A shaper lets a few milliseconds' worth through at once, and the kernel's queue is looked at only so often.
_LEAST_TIMED_S = 0.02


def link_rate_bytes_s(spells: Sequence[Tuple[int, float]], round_trip_s: float) -> float:
    """Others on the link only ever slow a spell down, so the quickest stretch that is long enough is the truest."""
    rates_bytes_s, sum_bytes, sum_s = [], 0, 0.0
    for size_bytes, took_s in spells:
        sum_bytes, sum_s = sum_bytes + size_bytes, sum_s + took_s - min(round_trip_s, took_s / 2)
        if sum_bytes >= _LEAST_TIMED_BYTES and sum_s >= _LEAST_TIMED_S:
            rates_bytes_s.append(sum_bytes / sum_s)
            sum_bytes, sum_s = 0, 0.0
    return max(rates_bytes_s) if rates_bytes_s else max(sum_bytes, _PACKET_BYTES) / sum_s


class Trip:
    """What was never reached stays None."""

    def __init__(self, frame_bytes: int, course: Optional[Course] = None) -> None:
        """The times in `course` are on the monotonic clock."""
        self.frame_bytes = frame_bytes
        self.course = course
        self.request_bytes: Optional[int] = None
        self.reply_bytes: Optional[int] = None
        self.rate_bytes_s: Optional[float] = None  # the link's own, without pacing or other devices' uploads
        self.round_trip_s: Optional[float] = None
        self.server_s: Optional[float] = None
        self.sending = True  # from its start, as encoding keeps the board busy too
        self.send_s = self.total_s = 0.0
        self.trailing_s = 0.0  # for which the radio goes on sending after an upload has been given up
        self._upload_s = self._busy_s = 0.0
        self._start_s = self._upload_start_s = monotonic()

    def begin_upload(self) -> None:
        self._upload_start_s = monotonic()

    def end_upload(self, wire: Wire) -> None:
        now_s = monotonic()
        self.sending, self.send_s, self._upload_s = False, now_s - self._start_s, now_s - self._upload_start_s
        self._busy_s, self.round_trip_s = sum(took_s for _, took_s in wire.spells), wire.round_trip_s()
        if wire.spells and (wire.was_given_up or sum(size for size, _ in wire.spells) >= _LEAST_TIMED_BYTES):
            self.rate_bytes_s = link_rate_bytes_s(wire.spells, self.round_trip_s or 0.0)
        if wire.was_given_up and self.rate_bytes_s:
            self.trailing_s = wire.unacknowledged_bytes() / self.rate_bytes_s

    def hear_reply(self) -> None:
        # A timed upload has lasted until its acknowledgement, so the round trip is already behind it.
        travel_s = 0.0 if self._busy_s else self.round_trip_s or 0.0
        self.server_s = max(monotonic() - self._start_s - self.send_s - travel_s, 0.0)

    def end(self) -> None:
        self.total_s = monotonic() - self._start_s
        if self.sending:
            self.sending, self.send_s = False, self.total_s

    def foresee_s(self, frame_bytes: int, pace_bytes_s: float) -> Tuple[float, float]:
        """How long another frame would send and then wait, if the link and the server stay as they were."""
        scale = frame_bytes / self.frame_bytes if self.frame_bytes else 1.0
        upload_s = max(self._busy_s, (self.request_bytes or 0) / pace_bytes_s)
        return scale * (self.send_s - self._upload_s + upload_s), self.total_s - self.send_s
