"""What offloading costs: the channel and Lemma 2, for many devices at once, in hertz, seconds, watts and joules.

The code works with the spectral efficiency u = ln(1 + q·h/N0) in nats rather than with the power q. A tiny share
needs a large u, where it would need a q that no float can hold.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import lambertw, wrightomega

from governor.fleet.scenario import Device

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Stands for the time to send when the server and the round trip leave none: no bandwidth is then enough.
NO_TIME_S = 1e-30


class Links(NamedTuple):
    """One entry a device. Shares and prices may have leading axes, to try many at once."""

    size_nats: Floats
    snr_per_w: Floats
    air_s: Floats  # the time allowed for sending
    wait_s: Floats  # for the server and the round trip
    board_w: Floats
    min_w: Floats
    max_w: Floats
    thrifty_u: Floats  # the cheapest efficiency within the power range, whatever the share
    top_u: Floats

    @classmethod
    def of(cls, devices: Sequence[Device], noise_dbm: float) -> Links:
        def column(key: str) -> Floats:
            return np.array([getattr(device, key) for device in devices], dtype=float)

        wait_s = (column("server_ms") + column("round_trip_ms")) / 1000
        powers_w = column("board_power_w"), column("tx_power_min_w"), column("tx_power_max_w")
        snr_per_w = snr_of_one_watt(column("loss_db"), noise_dbm)
        return cls.from_columns(column("input_bytes"), snr_per_w, column("deadline_ms") / 1000, wait_s, *powers_w)

    @classmethod
    def from_columns(
        cls,
        size_bytes: Floats,
        snr_per_w: Floats,
        deadline_s: Floats,
        wait_s: Floats,
        board_w: Floats,
        min_w: Floats,
        max_w: Floats,
    ) -> Links:
        air_s = np.maximum(deadline_s - wait_s, NO_TIME_S)
        top_u = np.log1p(max_w * snr_per_w)
        thrifty_u = np.clip(_unbounded_thrifty_u(board_w * snr_per_w), np.log1p(min_w * snr_per_w), top_u)
        return cls(8 * math.log(2) * size_bytes, snr_per_w, air_s, wait_s, board_w, min_w, max_w, thrifty_u, top_u)

    def take(self, chosen: Indices | Mask) -> Links:
        return Links(*(values[chosen] for values in self))

    @property
    def nats_per_s(self) -> Floats:
        """The rate that just meets the deadline."""
        return self.size_nats / self.air_s

    @property
    def least_share_hz(self) -> Floats:
        """Below it, Lemma 2 asks for more than the highest power."""
        return self.nats_per_s / self.top_u

    def log_needed_power(self, share_hz: float) -> Floats:
        """The logarithm of the power that just meets the deadline, with no regard for the power range."""
        with np.errstate(over="ignore"):
            u = self.nats_per_s / share_hz
        return u + np.log(-np.expm1(-u) / self.snr_per_w)

    def send(self, share_hz: Floats) -> tuple[Floats, Floats, Floats]:
        """Lemma 2: the power, the latency and the energy, for shares of at least `least_share_hz`."""
        u = np.clip(self.nats_per_s / share_hz, self.thrifty_u, self.top_u)
        power_w = np.clip(np.expm1(u) / self.snr_per_w, self.min_w, self.max_w)
        send_s = self.size_nats / (share_hz * u)
        return power_w, send_s + self.wait_s, power_w * send_s + self.board_w * (send_s + self.wait_s)

    def energy_j(self, share_hz: Floats) -> Floats:
        return self.send(share_hz)[2]

    def demand_hz(self, price: Floats) -> Floats:
        """The share with the least energy + price·share, for a price in joules a hertz.

        Energy is convex in the share. While the deadline is slack it falls as 1/share. Once the deadline sets the
        power, its slope equals the price where u·e^(u/2) = √(price·rate·snr/time).
        """
        thrifty_w = np.expm1(self.thrifty_u) / self.snr_per_w + self.board_w
        slack_hz = np.sqrt(price**-1 * (thrifty_w * self.size_nats / self.thrifty_u))
        tight_u = 2 * wrightomega(np.log(price * (self.nats_per_s * self.snr_per_w / self.air_s / 4)) / 2)
        demand_hz: Floats = np.maximum(slack_hz, self.nats_per_s / np.clip(tight_u, self.thrifty_u, self.top_u))
        return demand_hz


def snr_of_one_watt(loss_db: Floats, noise_dbm: float) -> Floats:
    return 10 ** ((30 - noise_dbm - loss_db) / 10)


def _unbounded_thrifty_u(board_snr: Floats) -> Floats:
    """Where (q + board power)/u is least. Zero without board power: energy then rises with q, as Lemma 2 has it."""
    # Lambert's W loses its digits at its branch point, where the series takes over.
    series_below = 1e-8
    exact = 1 + lambertw((np.maximum(board_snr, series_below) - 1) / math.e).real
    return np.where(board_snr < series_below, np.sqrt(2 * board_snr), exact)
