"""Scenarios for tests, as the mappings that a file would hold."""

import random


def device(name="gate", **changes):
    """A value of None leaves the key out."""
    keys = {
        "name": name,
        "board": "tx1",
        "model": "resnet152",
        "deadline_ms": 280,
        "input_bytes": 150_000,
        "distance_m": 120,
        "tx_power_min_w": 0.1,
        "tx_power_max_w": 1.0,
        **changes,
    }
    return {key: value for key, value in keys.items() if value is not None}


def fleet(*devices, **changes):
    return {"bandwidth_mhz": 20, "noise_dbm": -100, "devices": list(devices), **changes}


def random_fleet(seed, count=None):
    """By turns: like the published setting, mixed in every way, with the optional terms too, and of a few kinds."""
    rng = random.Random(seed)
    count = count or rng.randint(1, 12)
    style = seed % 4
    kinds = [_random_keys(rng, style) for _ in range(rng.randint(1, 3) if style == 3 else count)]
    devices = [device(f"d{index}", **kinds[index % len(kinds)]) for index in range(count)]
    terms = {"round_trip_ms": rng.uniform(0, 30), "board_power_w": rng.uniform(0, 3)} if style == 2 else {}
    return fleet(*devices, bandwidth_mhz=count * 10 ** rng.uniform(-0.7, 0.6), **terms)


def _random_keys(rng, style):
    model, deadline_ms = rng.choice([("resnet152", 280), ("vgg19", 200)])
    keys = {"model": model, "deadline_ms": deadline_ms, "input_bytes": 600_000, "distance_m": rng.uniform(5, 283)}
    if style:
        keys["deadline_ms"] *= 2 ** rng.uniform(-1, 1)
        keys["input_bytes"] = round(10 ** rng.uniform(4.5, 6.2))
        keys["tx_power_min_w"] = rng.uniform(0.01, 0.2)
        keys["tx_power_max_w"] = rng.choice([0.2, 1.0, 5.0])
    if style == 2:
        keys.update(server_ms=rng.uniform(0, 150), distance_m=None, path_loss_db=rng.uniform(70, 125))
    return keys
