"""Checks a plan against its scenario from the published formulas alone. It shares no code with the planner."""

import itertools
import math

import numpy as np
from pytest import approx  # noqa: PT013
from scipy.optimize import minimize_scalar

FITS = {"resnet152": (0.039, 1.552, 0.211, 0.358), "vgg19": (0.110, 1.296, 0.099, 0.629)}
EMC_MHZ = (408, 665.6, 800, 1065.6, 1331.2, 1600)
GPU_MHZ = tuple(round(76.8 * step, 1) for step in range(2, 14))
SLACK = 1 + 1e-9


def local_run(model, emc_mhz, gpu_mhz):
    """Latency in ms and energy in mJ."""
    a, b, c, d = FITS[model]
    m, g = emc_mhz / 1000, gpu_mhz / 1000
    latency_ms = 1000 * (a * m**-b + c * g**-d)
    return latency_ms, latency_ms * (0.152 * m**3 + 1.115 * g**3 + 2.097)


def best_local(device):
    """The energy of the cheapest step that keeps the deadline, or else of the fastest; and whether it is kept."""
    runs = [local_run(device["model"], *step) for step in itertools.product(EMC_MHZ, GPU_MHZ)]
    in_time = [energy_mj for latency_ms, energy_mj in runs if latency_ms <= device["deadline_ms"]]
    return (min(in_time), True) if in_time else (min(runs)[1], False)


class Radio:
    def __init__(self, scenario, device):
        def term(key):
            return device.get(key, scenario.get(key, 0))

        loss_db = device.get("path_loss_db") or 38 + 30 * math.log10(device["distance_m"])
        self.gain = 10 ** (-loss_db / 10) / (10 ** (scenario["noise_dbm"] / 10) / 1000)
        self.bits = 8 * device["input_bytes"]
        self.wait_ms = term("server_ms") + term("round_trip_ms")
        self.air_ms = device["deadline_ms"] - self.wait_ms
        self.board_w = term("board_power_w")
        self.min_w, self.max_w = device["tx_power_min_w"], device["tx_power_max_w"]

    def send(self, share_mhz, power_w):
        """Latency in ms and energy in mJ."""
        send_ms = 1000 * self.bits / (1e6 * share_mhz * np.log1p(power_w * self.gain) / math.log(2))
        return send_ms + self.wait_ms, power_w * send_ms + self.board_w * (send_ms + self.wait_ms)

    def least_share_mhz(self):
        return (self.send(1, self.max_w)[0] - self.wait_ms) / self.air_ms if self.air_ms > 0 else math.inf

    def needed_w(self, share_mhz):
        exponent = self.bits / (1000 * share_mhz * self.air_ms) if self.air_ms > 0 else math.inf
        return (2**exponent - 1) / self.gain if exponent < 1000 else math.inf

    def cheapest_mj(self, shares_mhz):
        """For each share; the power is found by a numerical search, not by a formula."""
        search = minimize_scalar(lambda q: self.send(1, q)[1], bounds=(self.min_w, self.max_w), method="bounded")
        thrifty_w = min((search.x, self.min_w, self.max_w), key=lambda q: self.send(1, q)[1])
        needed_w = (2 ** (self.bits / (1000 * shares_mhz * self.air_ms)) - 1) / self.gain
        return self.send(shares_mhz, np.maximum(needed_w, thrifty_w))[1]


def check_plan(scenario, plan):
    assert [part["name"] for part in plan["devices"]] == [device["name"] for device in scenario["devices"]]
    for device, part in zip(scenario["devices"], plan["devices"]):
        check = _check_offloaded if part["offload"] else _check_local
        latency_ms, energy_mj = check(scenario, device, part, plan)
        assert part["latency_ms"] == approx(latency_ms, rel=1e-8)
        assert part["energy_mj"] == approx(energy_mj, rel=1e-8)
        bound_ms = latency_ms * (1 if part["offload"] else 1 + scenario.get("margin_percent", 0) / 100)
        assert part["feasible"] == (bound_ms <= device["deadline_ms"] * SLACK)
        assert part["latency_ms"] <= device["deadline_ms"] or not part["feasible"]
        assert (part["reason"] is None) == part["feasible"]
    assert sum(part["bandwidth_mhz"] for part in plan["devices"]) <= scenario["bandwidth_mhz"] * SLACK
    assert plan["total_energy_mj"] == approx(sum(part["energy_mj"] for part in plan["devices"]))
    assert plan["feasible"] == all(part["feasible"] for part in plan["devices"])


def _check_offloaded(scenario, device, part, plan):
    assert part["clocks"] is None
    assert device["tx_power_min_w"] <= part["tx_power_w"] <= device["tx_power_max_w"]
    return Radio(scenario, device).send(part["bandwidth_mhz"], part["tx_power_w"])


def _check_local(scenario, device, part, plan):
    assert part["bandwidth_mhz"] == part["tx_power_w"] == 0
    emc_mhz, gpu_mhz = part["clocks"]["emc_mhz"], part["clocks"]["gpu_mhz"]
    if plan["continuous"]:
        assert 102 / SLACK <= emc_mhz <= 1600 * SLACK
        assert 153.6 / SLACK <= gpu_mhz <= 998.4 * SLACK
    else:
        assert emc_mhz in EMC_MHZ
        assert gpu_mhz in GPU_MHZ
    return local_run(device["model"], emc_mhz, gpu_mhz)


def exhaustive(scenario, points=600):
    """The fewest misses and then the least energy in mJ over every set of offloaders.

    Each device's energy is tabulated from its least share up to the whole band. A set's spare bandwidth goes to the
    steepest stretches of its members' curves first. The curves are convex, so the result is the energy of a real
    plan or a hair above it.
    """
    band_mhz, devices = scenario["bandwidth_mhz"], scenario["devices"]
    local_mj, kept = map(np.array, zip(*map(best_local, devices)))
    radios = [Radio(scenario, device) for device in devices]
    least_mhz = np.array([radio.least_share_mhz() for radio in radios])
    start_mj, stretches = np.zeros(len(devices)), [np.zeros((0, 3))]
    for index in np.flatnonzero(least_mhz < band_mhz):
        shares_mhz = np.geomspace(least_mhz[index], band_mhz, points)
        curve_mj = radios[index].cheapest_mj(shares_mhz)
        start_mj[index] = curve_mj[0]
        widths_mhz = np.diff(shares_mhz)
        stretches.append(np.column_stack([np.diff(curve_mj) / widths_mhz, widths_mhz, np.full(points - 1, index)]))
    table = np.vstack(stretches)
    slopes, widths_mhz, owners = table[table[:, 0].argsort()].T
    owners = owners.astype(int)

    results = []
    for members in map(np.array, itertools.product([False, True], repeat=len(devices))):
        spare_mhz = band_mhz - least_mhz[members].sum()
        if spare_mhz > 0:
            offered_mhz = widths_mhz * members[owners]
            bought_mhz = np.clip(spare_mhz - offered_mhz.cumsum() + offered_mhz, 0, offered_mhz)
            total_mj = local_mj[~members].sum() + start_mj[members].sum() + (slopes * bought_mhz).sum()
            results.append((int((~kept & ~members).sum()), total_mj))
    return min(results)
