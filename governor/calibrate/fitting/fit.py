"""A profile from measurements."""

from __future__ import annotations

from typing import Sequence

import numpy as np
from scipy.optimize import least_squares, nnls

from governor.errors import InputError
from governor.model.clocks import Steps
from governor.model.paper import PaperFit
from governor.model.profile import Point, Profile, Setup


def fit_profile(points: Sequence[Point], setup: Setup) -> Profile:
    if len({point.clocks for point in points}) < 4:
        raise InputError("There are too few distinct clocks to fit.", "Measure at least 4 steps.")
    steps = Steps.of(*zip(*(point.clocks for point in points)))
    rates = np.array([[rate / 1000 or 1.0 for rate in point.clocks] for point in points])
    m, g = rates[:, 0], rates[:, 2 if setup.compute == "cpu" else 1]
    t = np.array([np.median(point.latencies_ms) / 1000 for point in points])
    start = [t.min() / 2, 1, t.min() / 2, 1]
    a, b, c, d = least_squares(lambda x: (x[0] * m ** -x[1] + x[2] * g ** -x[3]) / t - 1, start, bounds=(0, 10)).x
    terms = np.column_stack([m**3, g**3, np.ones_like(m)])
    p = np.array([point.power_w or row @ [0.152, 1.115, 2.097] for point, row in zip(points, terms)])
    kappa_mem, kappa_com, sigma = nnls(terms / p[:, None], np.ones_like(p))[0]
    paper = PaperFit(a=a, b=b, c=c, d=d, kappa_mem=kappa_mem, kappa_com=kappa_com, sigma=sigma)
    return Profile(setup=setup, lowest=steps.bottom, highest=steps.top, paper=paper, points=list(points))
