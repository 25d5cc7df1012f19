import pytest

from governor.fleet.api import plan_fleet
from tests.fleet.checker import Radio
from tests.fleet.scenarios import device, fleet, random_fleet


def offloaders(scenario, method, seed=0):
    return {part["name"] for part in plan_fleet(scenario, method, seed=seed)["devices"] if part["offload"]}


def as_printed(scenario):
    """Algorithm 1 word for word: the largest power is the only one compared with its budget."""
    radios = {keys["name"]: Radio(scenario, keys) for keys in scenario["devices"]}
    while radios:
        share_mhz = scenario["bandwidth_mhz"] / len(radios)
        powers_w = {name: max(radio.min_w, radio.needed_w(share_mhz)) for name, radio in radios.items()}
        largest = max(powers_w, key=powers_w.get)
        if powers_w[largest] <= radios[largest].max_w:
            return set(radios), all(powers_w[name] <= radio.max_w for name, radio in radios.items())
        del radios[largest]
    return set(), True


@pytest.mark.parametrize("count", [1, 5, 12, 300])
def test_algorithm1_is_the_printed_one_wherever_that_keeps_the_budgets(count):
    compared = 0
    for seed in range(24):
        scenario = random_fleet(seed, count)
        if seed % 8 < 4:
            scenario["devices"] = [{**keys, "tx_power_max_w": 1.0} for keys in scenario["devices"]]
        expected, within_budgets = as_printed(scenario)
        if within_budgets:
            assert offloaders(scenario, "algorithm1") == expected, seed
            compared += 1
    assert compared >= 12


def test_with_unequal_budgets_the_device_over_its_own_goes_local():
    strong = device("strong", distance_m=250, tx_power_max_w=10)
    weak = device("weak", distance_m=200, tx_power_min_w=0.01, tx_power_max_w=0.02)
    scenario = fleet(strong, weak, bandwidth_mhz=2)
    assert as_printed(scenario) == ({"strong", "weak"}, False)
    assert offloaders(scenario, "algorithm1") == {"strong"}


def test_random_follows_its_seed_and_stops_as_soon_as_the_rest_fit():
    scenario = fleet(*(device(f"d{index}") for index in range(12)))
    scenario["bandwidth_mhz"] = 7.5 * Radio(scenario, device()).least_share_mhz()
    sets = [frozenset(offloaders(scenario, "random", seed)) for seed in (0, 0, 1, 2, 3)]
    assert sets[0] == sets[1]
    assert len(set(sets)) == 4
    assert {len(names) for names in sets} == {7}


@pytest.mark.parametrize("method", ["compute-only", "no-dvfs"])
def test_the_clock_baselines_offload_like_algorithm1(method):
    for seed in range(10):
        assert offloaders(random_fleet(seed), method) == offloaders(random_fleet(seed), "algorithm1")
