"""Other programs' work while a model was measured. Part of a stored format: see docs/reference/profiles.md."""

from __future__ import annotations

from pydantic import Field

from governor.model.record import Record


class Background(Record):
    cpu_cores: float = Field(default=0.0, ge=0)  # kept busy, on average
    gpu_percent: float = Field(default=0.0, ge=0, le=100)  # the GPU's load while the model rested

    def __str__(self) -> str:
        parts = {
            f"{self.cpu_cores:.1f} CPU cores": self.cpu_cores,
            f"{self.gpu_percent:.0f}% of the GPU": self.gpu_percent,
        }
        return " and ".join(text for text, amount in parts.items() if amount) or "none"
