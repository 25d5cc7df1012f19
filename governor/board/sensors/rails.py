"""Which power rails add up to the module's total. Rails nest, so the sum of all of them is usually wrong."""

from __future__ import annotations

from typing import Collection, Mapping

# The first set that is wholly present is the total.
_TOTALS = (
    ("VDD_IN",),  # TX1, TX2, Xavier NX, Orin NX and Orin Nano
    ("POM_5V_IN",),  # Nano
    ("VDD_GPU_SOC", "VDD_CPU_CV", "VIN_SYS_5V0"),  # AGX Orin; its memory rail is inside the last of these
    ("GPU", "CPU", "SOC", "CV", "VDDRQ", "SYS5V"),  # AGX Xavier
    ("VIN",),  # Thor, carrier board included
    ("VDD_GPU", "VDD_CPU_SOC_MSS", "VIN_SYS_5V0"),  # Thor's module, in the releases that show no VIN
)


def total_rails(names: Collection[str]) -> tuple[str, ...]:
    """The rails to add; none if these do not cover the module, as with an early TX1's carrier rails."""
    return next((rails for rails in _TOTALS if all(rail in names for rail in rails)), ())


def total_w(rails_w: Mapping[str, float]) -> float | None:
    # A running module never draws nothing, so zero means a monitor that is not measuring.
    total = sum(rails_w[rail] for rail in total_rails(rails_w))
    return total if total > 0 else None
