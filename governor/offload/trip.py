"""The times and sizes of one frame's way to the server and back."""

import math
from time import monotonic
from typing import Optional, Tuple

from governor.offload.wire import Wire

# Less than this goes in TCP's first flight, whatever the link's rate.
_LEAST_TIMED_BYTES = 16384
_PACKET_BYTES = 1500


class Trip:
    """What was never reached stays None."""

    def __init__(self, frame_bytes: int, useful_s: float = math.inf) -> None:
        self.frame_bytes = frame_bytes
        self.useful_s = useful_s  # a longer upload is not worth finishing
        self.request_bytes: Optional[int] = None
        self.reply_bytes: Optional[int] = None
        self.rate_bytes_s: Optional[float] = None  # the link's own, without pacing
        self.round_trip_s: Optional[float] = None
        self.server_s: Optional[float] = None
        self.sending = True  # from its start, as encoding keeps the board busy too
        self.send_s = self.total_s = 0.0
        self._upload_s = self._busy_s = 0.0
        self._start_s = self._upload_start_s = monotonic()

    def begin_upload(self) -> None:
        self._upload_start_s = monotonic()

    def end_upload(self, wire: Wire) -> None:
        now_s = monotonic()
        self.sending, self.send_s, self._upload_s = False, now_s - self._start_s, now_s - self._upload_start_s
        self._busy_s, self.round_trip_s = wire.busy_s, wire.round_trip_s()
        if wire.delivered_bytes >= _LEAST_TIMED_BYTES or (wire.busy_s and wire.was_given_up):
            awaiting_acknowledgement_s = min(wire.spells * (self.round_trip_s or 0.0), wire.busy_s / 2)
            self.rate_bytes_s = max(wire.delivered_bytes, _PACKET_BYTES) / (wire.busy_s - awaiting_acknowledgement_s)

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
