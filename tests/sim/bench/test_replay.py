"""Calibrations of rough sweeps of real TX2s, which are not part of the project."""

import pytest

from governor.importers.sweep_table import read_sweep
from governor.sim.bench import replay

SWEEPS = ("boards/tx2-hsto-three-clocks", *(f"sweeps/tx2-xception-{size}px" for size in (200, 400, 800)))


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_forty_points_give_plans_near_the_best_that_miss_no_deadline(shared_data, name):
    score = replay.as_measured(read_sweep(shared_data / f"{name}.csv"))
    assert (score.points <= 40, score.misses, score.refusals) == (True, 0, 0)
    assert score.over_best <= 0.015
    assert score.over_bound <= 0.02
