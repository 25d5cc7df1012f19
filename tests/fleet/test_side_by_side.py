import statistics

import pytest

from governor.fleet.scenario import EXAMPLE_PATH, read_scenario
from governor.fleet.side_by_side import FleetCase, Outcome, Trial, saving, scatter


def test_devices_are_spread_evenly_around_the_server_and_keep_their_places():
    example = read_scenario(EXAMPLE_PATH)
    many, few = (scatter(example, FleetCase("devices", 20, count), 400, seed=3).devices for count in (4000, 5))
    # The mean distance from the middle of a unit square is 0.3826.
    assert statistics.fmean(device.distance_m for device in many) == pytest.approx(0.3826 * 400, rel=0.02)
    assert few == many[:5]
    assert [device.model for device in many[:24]] == 2 * [device.model for device in example.devices]


def test_a_placement_with_a_missed_deadline_counts_in_no_saving():
    def trial(ours_mj, missed):
        return Trial(FleetCase("devices", 20, 1), {"a": Outcome(ours_mj, 1, 0), "b": Outcome(100, 0, missed)})

    assert saving([trial(90, 0), trial(70, 0), trial(500, 1)], "a", "b") == ("a", "b", pytest.approx(20), 2)
    assert saving([trial(500, 1)], "a", "b").mean_percent is None
