"""What the chooser tells a frame or a trial to do. Times count from its start."""

import math
from typing import NamedTuple, Optional


class Course(NamedTuple):
    """At `look_s` an upload must be on course to end by `end_s`, or it is given up."""

    look_s: float
    end_s: float
    last_s: float = math.inf  # after this only the server can still be in time, so it is not given up
    is_doubtful: bool = False  # then its first few packets are judged too

    def counted_from(self, start_s: float) -> "Course":
        return Course(start_s + self.look_s, start_s + self.end_s, start_s + self.last_s, self.is_doubtful)


class Way(NamedTuple):
    patience_s: Optional[float] = None  # how long to wait for the server; None to run here
    rehearsal: bool = False  # run at the fastest clocks, to keep the fallback warm and its time known
    trial: bool = False  # also send a copy, off the frame's path
    # For a frame that waits past the last moment for a fallback. That moment is the course's `look_s`.
    course: Optional[Course] = None
    spare_s: float = 0.0  # that it can spend on asking first whether the server is alive


class Trial(NamedTuple):
    latest_start_s: float  # it starts at a random moment before this
    limit_s: float
    course: Optional[Course]
