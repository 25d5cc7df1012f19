"""A choice of clock rates, and the rates that a board offers."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Iterable, Iterator, Mapping, NamedTuple

# The rate of a clock that was not recorded or cannot be set. JSON shows it as null and CSV as a blank.
UNSET = 0.0

# Rates closer than this are one step: kernels count in Hz or kHz, and people round to 0.1 MHz.
SAME_RATE_MHZ = 0.051

AXIS_NAMES = ("EMC", "GPU", "CPU")


class Clocks(NamedTuple):
    emc_mhz: float
    gpu_mhz: float
    cpu_mhz: float

    def to_json(self) -> dict[str, float | None]:
        return {axis: rate or None for axis, rate in zip(self._fields, self)}

    @classmethod
    def from_json(cls, rates: Mapping[str, float | None]) -> Clocks:
        return cls(*(rates.get(axis) or UNSET for axis in cls._fields))

    def __str__(self) -> str:
        rates = ", ".join(f"{name} {rate:g}" for name, rate in zip(AXIS_NAMES, self) if rate)
        return f"{rates} MHz" if rates else "none set"


NO_CLOCKS = Clocks(UNSET, UNSET, UNSET)


class Bounds(NamedTuple):
    """The room that each clock's stock governor is left. An end that is UNSET stays as the board had it."""

    floors: Clocks = NO_CLOCKS
    caps: Clocks = NO_CLOCKS

    @classmethod
    def pinned(cls, clocks: Clocks) -> Bounds:
        return cls(clocks, clocks)


@dataclass(frozen=True)
class Steps:
    """Each clock's rates, ascending and never empty. A clock that is not governed has the one rate UNSET."""

    emc_mhz: tuple[float, ...]
    gpu_mhz: tuple[float, ...]
    cpu_mhz: tuple[float, ...]

    @classmethod
    def of(cls, emc_mhz: Iterable[float], gpu_mhz: Iterable[float], cpu_mhz: Iterable[float]) -> Steps:
        return cls(*(tuple(sorted(set(rates))) or (UNSET,) for rates in (emc_mhz, gpu_mhz, cpu_mhz)))

    @classmethod
    def spanning(cls, choices: Iterable[Clocks]) -> Steps:
        """Every rate that occurs in `choices`."""
        return cls.of(*(tuple(zip(*choices)) or ((), (), ())))

    @classmethod
    def from_json(cls, rates: Mapping[str, Iterable[float]]) -> Steps:
        return cls.of(*(rates[axis] for axis in Clocks._fields))

    def to_json(self) -> dict[str, list[float]]:
        return {axis: [rate for rate in rates if rate] for axis, rates in zip(Clocks._fields, self.axes)}

    @property
    def axes(self) -> tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]]:
        return self.emc_mhz, self.gpu_mhz, self.cpu_mhz

    @property
    def top(self) -> Clocks:
        return Clocks(self.emc_mhz[-1], self.gpu_mhz[-1], self.cpu_mhz[-1])

    @property
    def bottom(self) -> Clocks:
        return Clocks(self.emc_mhz[0], self.gpu_mhz[0], self.cpu_mhz[0])

    def __iter__(self) -> Iterator[Clocks]:
        return itertools.starmap(Clocks, itertools.product(*self.axes))

    def __contains__(self, clocks: Clocks) -> bool:
        return all(rate in rates for rate, rates in zip(clocks, self.axes))

    def round_up(self, clocks: Clocks) -> Clocks:
        """The lowest step at or above `clocks` on each axis, or the top one."""
        return Clocks(
            *(
                next((step for step in rates if step >= rate - 1e-6), rates[-1])
                for rate, rates in zip(clocks, self.axes)
            )
        )
