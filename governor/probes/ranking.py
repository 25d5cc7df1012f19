"""Choosing which probe gives the frames, when several see the same ones."""

from __future__ import annotations

import math
from collections import deque

from governor.probes.probe import Ended, Sighting

# How long a probe's frames are kept back, in case a better probe is about to give the same ones.
PATIENCE_S = 1.0
# A probe that falls silent before this many frames saw a warm-up, and not the program's work.
_WARM_UP_FRAMES = 10
_SILENCE_S = 3.0


class Ranking:
    """Probes are known by their ranks, of which 0 is the best."""

    def __init__(self) -> None:
        self.chosen: int | None = None
        self._waiting: dict[int, deque[tuple[float, Sighting]]] = {}
        self._frames = 0  # that the chosen one has given
        self._counted_until_s = -math.inf
        self._taken_over_at_s = -math.inf

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def is_outranked(self, rank: int) -> bool:
        return self.chosen is not None and rank > self.chosen and self._frames >= _WARM_UP_FRAMES

    def offer(self, rank: int, sightings: list[Sighting], now_s: float) -> None:
        self._waiting.setdefault(rank, deque()).extend((now_s, each) for each in sightings)

    def withdraw(self, rank: int) -> None:
        self._waiting.pop(rank, None)
        if rank == self.chosen:
            self.chosen = None

    def take(self, now_s: float, best: int, last_call: bool = False) -> list[Sighting]:
        """What is to be counted now. `best` is the best rank that is still in the running."""
        for rank in sorted(self._waiting):
            if rank == self.chosen:
                return self._release(rank)
            waited_s = now_s - self._waiting[rank][0][0]
            if self.chosen is None:
                wins = rank == best or last_call or waited_s >= PATIENCE_S
            else:
                wins = rank < self.chosen or (waited_s >= _SILENCE_S and len(self._waiting[rank]) >= _WARM_UP_FRAMES)
            if wins:
                self.chosen, self._frames, self._taken_over_at_s = rank, 0, self._counted_until_s
                return self._release(rank)
            break
        return []

    def _release(self, rank: int) -> list[Sighting]:
        waiting, self._waiting = self._waiting[rank], {}
        fresh = [each for _, each in waiting if _middle_s(each) > self._taken_over_at_s]
        for each in fresh:
            if isinstance(each, Ended):
                self._frames += 1
                self._counted_until_s = max(self._counted_until_s, each.end_s)
        return fresh


def _middle_s(sighting: Sighting) -> float:
    """Two probes put a frame's ends at slightly different times, but both have its middle between them."""
    return sighting.end_s - sighting.latency_ms / 2000 if isinstance(sighting, Ended) else sighting.at_s
