"""The governed time before the present load, so that the receipt covers its costly stretches too."""

from __future__ import annotations

import math

from governor.control.receipt.sample import Estimate, Saving, Sums


class Ledger:
    def __init__(self) -> None:
        self.blocks = 0
        self.last_stock: Estimate | None = None
        self._settled: tuple[Saving, float] | None = None  # and its frames
        self._unmatched = Sums()  # governed blocks since then, for whose load stock was not measured

    def close(self, blocks: Sums, saving: Saving | None, unmatched: Sums) -> None:
        """`saving` is that of `blocks`, if stock was measured beside them. The `unmatched` came afterwards."""
        self.blocks += blocks.blocks + unmatched.blocks
        if saving:
            self._settled = self._including(saving, blocks.frames)
            self.last_stock, self._unmatched = saving.stock, unmatched
        else:
            self._unmatched = Sums.total((self._unmatched, blocks, unmatched))

    def overall(self, present: Saving | None, frames: float) -> Saving | None:
        total = self._including(present, frames) if present else self._settled
        return total[0] if total else None

    def _including(self, saving: Saving, frames: float) -> tuple[Saving, float]:
        parts = [(saving, frames), *filter(None, [self._settled])]
        governed, last = self._unmatched.estimate(), self.last_stock
        if governed and last:
            # Stock would have taken something between its figures before and after.
            stock, apart = saving.stock, math.log(saving.stock.energy_mj / last.energy_mj) / 2
            between = Estimate(last.energy_mj * math.exp(apart), max(last.error, stock.error) + abs(apart))
            parts.append((Saving(governed, between), self._unmatched.frames))
        weights = [weight for _, weight in parts]
        sides = (_mean([part[side] for part, _ in parts], weights) for side in range(2))
        return Saving(*sides), sum(weights)


def _mean(estimates: list[Estimate], frames: list[float]) -> Estimate:
    """The errors are not taken to cancel, as stock's habit may be the same in all."""
    energies_mj = [estimate.energy_mj * count for estimate, count in zip(estimates, frames)]
    error_mj = sum(energy_mj * estimate.error for energy_mj, estimate in zip(energies_mj, estimates))
    return Estimate(sum(energies_mj) / sum(frames), error_mj / sum(energies_mj))
