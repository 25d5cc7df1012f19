"""A device's share of the link."""

import math
import random
import threading
import time


class Pacer:
    """Keeps the uploads of all threads together to one rate."""

    def __init__(self) -> None:
        self.bytes_per_s = math.inf
        self._booked_s, self._booked_bytes = 0.0, 0  # the latest burst, so that a new rate applies at once
        self._lock = threading.Lock()
        self._random = random.Random()  # the application may have seeded the shared one

    def book(self, size_bytes: int, until_s: float) -> float:
        """When these bytes may go. They are booked only if that is in time."""
        with self._lock:
            slot_s = self._booked_bytes / self.bytes_per_s
            due_s = max(time.monotonic(), self._booked_s + slot_s)
            # Early at random, or devices that are in step would meet with every burst and none would see the link.
            go_s = due_s - slot_s * self._random.random()
            if go_s < until_s:
                self._booked_s, self._booked_bytes = due_s, size_bytes
            return go_s
