from governor.client import Governor
from governor.offload import Router
from tests.processes import wait_until

LOCAL = {"device": "gate", "model": "resnet152", "offload": False, "deadline_ms": 400}


def test_a_routers_hold_takes_the_place_of_the_assignments(start_daemon):
    start_daemon("--sim", "tx1")
    governor = Governor(strict=True, timeout_s=60)

    def holds():
        return sorted((hold["model"], hold["persist"]) for hold in governor.status()["holds"])

    governor._ask("assign", assignment=LOCAL)
    with Router("vgg19", 60_000, dict, governor=governor), governor.hold("resnet152", 60_000):
        assert holds() == holds() == [("resnet152", False), ("resnet152", True), ("vgg19", False)]
    with Router("resnet152", 400, dict, governor=governor):
        wait_until(lambda: holds() == [("resnet152", False)])
        assert governor.assignment()["offload"] is False
        assert governor._ask("assign", assignment=LOCAL)["plan"]["feasible"]
        assert holds() == [("resnet152", False)]
