"""Made-up boards to fit."""

import numpy as np

from governor.fitting.fit import fit_profile
from governor.model.clocks import Steps
from governor.model.predictor import Predictor
from governor.model.profile import Point, Setup

STEPS = Steps.of((408, 665.6, 1065.6, 1600), (153.6, 307.2, 460.8, 614.4, 768, 998.4), (1734,))
THREE_CLOCKS = Steps.of(STEPS.emc_mhz, STEPS.gpu_mhz, (408, 714, 1020, 1428, 1734))
RESNET = {"a": 0.039, "b": 1.552, "c": 0.211, "d": 0.358, "kappa_mem": 0.152, "kappa_com": 1.115, "sigma": 2.097}


def published(clocks):
    m, g = clocks.emc_mhz / 1000, clocks.gpu_mhz / 1000
    return 39 * m**-1.552 + 211 * g**-0.358, 0.152 * m**3 + 1.115 * g**3 + 2.097


def overlapping(clocks):
    m, g, cpu = (rate / top if rate else 1 for rate, top in zip(clocks, STEPS.top))
    latency_ms = ((6 / m) ** 3 + (10 / g) ** 3) ** (1 / 3) + 1 / cpu
    return latency_ms, idle_w(clocks) + (15 + 40 * g**2) / latency_ms


def idle_w(clocks):
    return 1.5 + clocks.emc_mhz / 2000 + clocks.gpu_mhz / 4000 + 0.3 * (clocks.cpu_mhz / 1734) ** 3


def measure(board, steps=STEPS, samples=1, noise=0.0, seed=0, power=True):
    rng = np.random.default_rng(seed)
    return [
        Point(
            **clocks._asdict(),
            latencies_ms=(board(clocks)[0] * rng.lognormal(0, noise, samples)).tolist(),
            power_w=board(clocks)[1] if power else None,
        )
        for clocks in steps
    ]


def fit(points, **setup):
    return fit_profile(points, Setup(**{"model": "net", "board": "tx1", "origin": "imported", **setup}))


def worst_errors(profile, board, steps=STEPS):
    """The worst relative errors of latency and power."""
    predict = Predictor(profile).predict
    return np.abs([np.divide(predict(clocks)[:2], board(clocks)) - 1 for clocks in steps]).max(axis=0)


def changed(point, **fields):
    return point.model_copy(update=fields)
