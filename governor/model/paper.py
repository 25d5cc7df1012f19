"""The seven-parameter latency and power model of Han et al., in its own units: GHz, seconds, watts."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict, Field


class PaperFit(BaseModel):
    """t = a·m^-b + c·g^-d and p = κ_mem·m³ + κ_com·g³ + σ, for memory clock m and compute clock g."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    a: float = Field(ge=0, le=1e6)
    b: float = Field(ge=0, le=10)
    c: float = Field(ge=0, le=1e6)
    d: float = Field(ge=0, le=10)
    kappa_mem: float = Field(ge=0, le=1e6)
    kappa_com: float = Field(ge=0, le=1e6)
    sigma: float = Field(ge=0, le=1e6)

    def latency_s(self, memory_ghz: float, compute_ghz: float) -> float:
        return float(self.a * memory_ghz**-self.b + self.c * compute_ghz**-self.d)

    def power_w(self, memory_ghz: float, compute_ghz: float) -> float:
        return self.kappa_mem * memory_ghz**3 + self.kappa_com * compute_ghz**3 + self.sigma
