"""The governed time before the present load, so that the receipt covers its costly stretches too."""

from __future__ import annotations

import math
from typing import Tuple

from governor.control.receipt.sample import Estimate, Saving, Sums

_Part = Tuple[Saving, float]  # and its frames


class Ledger:
    def __init__(self) -> None:
        self.blocks = 0
        self.last: Saving | None = None  # under the latest load for which stock was measured
        self._settled: list[_Part] = []  # at most one
        self._unmatched = Sums()  # governed blocks since then

    def close(self, blocks: Sums, saving: Saving | None, unmatched: Sums) -> None:
        """`saving` is that of `blocks`, if stock was measured beside them. The `unmatched` came afterwards."""
        self.blocks += blocks.blocks + unmatched.blocks
        if saving:
            self._settled, self.last, self._unmatched = [_total(self._parts(blocks, saving))], saving, unmatched
        else:
            self._unmatched = Sums.total((self._unmatched, blocks, unmatched))

    def overall(self, blocks: Sums, saving: Saving | None) -> Saving | None:
        """With those under the present load."""
        parts = self._parts(blocks, saving)
        return _total(parts)[0] if parts else None

    def _parts(self, blocks: Sums, saving: Saving | None) -> list[_Part]:
        parts = [*self._settled, (saving, blocks.frames)] if saving else [*self._settled]
        unmatched, last = self._unmatched if saving else self._unmatched.plus(blocks), self.last
        if (governed := unmatched.estimate()) and last:
            # Stock lay between its figures before and after. Until then, it may have changed as much as we did.
            after_mj = last.stock.energy_mj + governed.energy_mj - last.governed.energy_mj
            after = saving.stock if saving else last.stock._replace(energy_mj=max(after_mj, governed.energy_mj / 2))
            apart = math.log(after.energy_mj / last.stock.energy_mj) / 2
            stock = Estimate(last.stock.energy_mj * math.exp(apart), max(last.stock.error, after.error) + abs(apart))
            parts.append((Saving(governed, stock), unmatched.frames))
        return parts


def _total(parts: list[_Part]) -> _Part:
    frames = [count for _, count in parts]
    return Saving(*(_mean([saving[side] for saving, _ in parts], frames) for side in range(2))), sum(frames)


def _mean(estimates: list[Estimate], frames: list[float]) -> Estimate:
    """The errors are not taken to cancel, as stock's habit may be the same in all."""
    energies_mj = [estimate.energy_mj * count for estimate, count in zip(estimates, frames)]
    error_mj = sum(energy_mj * estimate.error for energy_mj, estimate in zip(energies_mj, estimates))
    return Estimate(sum(energies_mj) / sum(frames), error_mj / sum(energies_mj))
