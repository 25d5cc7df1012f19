"""Energy for a frame, estimated from blocks of whole frames, with a 95% interval."""

from __future__ import annotations

import math
from typing import Iterable, NamedTuple

# Fewer blocks than this cannot show their own spread.
FEWEST_BLOCKS = 4
_FEWEST_SPELLS = 3
# Allowed for what no spread can show, such as a sensor that reads in steps.
_UNSEEN_ERROR = 0.01
_NOTABLE_CHANGE = 0.04


class Estimate(NamedTuple):
    energy_mj: float
    error: float  # half the width of the interval, as a share of the energy

    def widened(self, *errors: float) -> Estimate:
        return self._replace(error=max(self.error, *errors))


class Sums(NamedTuple):
    """Of blocks, for the ratio of their energy to their frames."""

    blocks: int = 0
    energy_mj: float = 0.0
    frames: float = 0.0
    energy_squared: float = 0.0
    product: float = 0.0
    frames_squared: float = 0.0

    @classmethod
    def of(cls, energy_mj: float, frames: float) -> Sums:
        return cls(1, energy_mj, frames, energy_mj**2, energy_mj * frames, frames**2)

    @classmethod
    def total(cls, parts: Iterable[Sums]) -> Sums:
        return cls._make(map(sum, zip(cls(), *parts)))

    def plus(self, other: Sums) -> Sums:
        return Sums.total((self, other))

    def estimate(self, fewest: int = FEWEST_BLOCKS) -> Estimate | None:
        if self.blocks < fewest or self.energy_mj <= 0:
            return None
        ratio, freedom = self.energy_mj / self.frames, self.blocks - 1
        squares = max(self.energy_squared - 2 * ratio * self.product + ratio**2 * self.frames_squared, 0.0)
        return Estimate(ratio, _student(freedom) * math.sqrt(squares * self.blocks / freedom) / self.energy_mj)

    @property
    def spread(self) -> float:
        """The standard deviation of one block, as a share."""
        found = self.estimate()
        return found.error * math.sqrt(self.blocks) / _student(self.blocks - 1) if found else 0.0


class Sample:
    """Blocks that follow each other can err alike, so the spread between whole spells counts if it is the wider."""

    def __init__(self) -> None:
        self.blocks = self.spell = self._spells = Sums()

    def add(self, blocks: Sums) -> None:
        self.blocks, self.spell = self.blocks.plus(blocks), self.spell.plus(blocks)

    def end_spell(self) -> None:
        if self.spell.blocks:
            self._spells, self.spell = self._spells.plus(Sums.of(self.spell.energy_mj, self.spell.frames)), Sums()

    def estimate(self) -> Estimate | None:
        by_blocks, by_spells = self.blocks.estimate(), self._spells.estimate(_FEWEST_SPELLS)
        return by_blocks and by_blocks.widened(by_spells.error if by_spells else 0.0)


class Saving(NamedTuple):
    governed: Estimate
    stock: Estimate

    @property
    def share(self) -> float:
        return 1 - self.governed.energy_mj / self.stock.energy_mj

    @property
    def interval(self) -> tuple[float, float]:
        reach = math.exp(math.hypot(self.governed.error, self.stock.error, _UNSEEN_ERROR))
        return 1 - (1 - self.share) * reach, 1 - (1 - self.share) / reach


def differ(one: Estimate | None, other: Estimate | None, notable: float = _NOTABLE_CHANGE) -> bool:
    """By more than chance, and enough to matter."""
    if one is None or other is None:
        return False
    return abs(math.log(one.energy_mj / other.energy_mj)) > max(notable, 1.5 * math.hypot(one.error, other.error))


def _student(freedom: int) -> float:
    """The 97.5% point of Student's t, by its Cornish-Fisher series: within 1% from two degrees of freedom on."""
    return 1.96 + 2.372 / freedom + 2.823 / freedom**2 + 2.556 / freedom**3 + 1.59 / freedom**4
