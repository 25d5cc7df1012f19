"""What the simulator must assume about work, power and the stock governors, in one value to vary."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Assumptions:
    # The part of a model's fastest latency that is CPU work. Three sizes of Xception on a TX2 give 0.04, 0.15 and
    # 0.18 (Iqbal and Jamshidi, FlexiBO). A sweep with several CPU rates gives its own.
    host_share: float = 0.15
    # What an inference's thread draws, against a core at full work. A Nano's power, extended to a GPU clock of zero,
    # leaves about this much above idle (Jacobson, JetsonEfficiencyTesting).
    waiting_core_share: float = 0.25
    # A factor on each idle term that no controlled measurement of that board supports.
    unmeasured_idle_scale: float = 1.0
    # Kang's Orin Nano kept its EMC at 2133 MHz or more when idle. Other users have posted 204 and 665.6 MHz.
    stock_emc_rests_high: bool = True
    # How often something wakes an idle cluster, which is when schedutil can lower its clock. No measurement is known.
    idle_wakeup_ms: float = 10.0
    # A factor on how long a written change of rate takes. Only an Orin Nano's times are known (Kang).
    switch_time_scale: float = 1.0
    # Up to this GPU rate a TX1 or Nano scales its memory floor by the load. The driver takes the top rate that is safe
    # at the lowest voltage, which on one TX1 is at most 537.6 MHz (Nunez-Yanez et al., ARMPM_BUILDMODEL).
    gpu_low_voltage_mhz: float = 307.2

    def __post_init__(self) -> None:
        if not all(0 <= x <= 1 for x in (self.host_share, self.waiting_core_share, self.unmeasured_idle_scale)):
            raise ValueError("shares and scales must be from 0 to 1")
        if not 1 <= self.idle_wakeup_ms <= 1000:
            raise ValueError("idle_wakeup_ms must be from 1 to 1000")
        if not (0 <= self.switch_time_scale <= 100 and 0 <= self.gpu_low_voltage_mhz <= 10_000):
            raise ValueError("switch_time_scale must be from 0 to 100, and gpu_low_voltage_mhz from 0 to 10000")


DEFAULT = Assumptions()
# Without the assumed watts that a lower clock would save, and with a stock EMC that saves by itself.
CAUTIOUS = Assumptions(waiting_core_share=0.0, unmeasured_idle_scale=0.0, stock_emc_rests_high=False)
