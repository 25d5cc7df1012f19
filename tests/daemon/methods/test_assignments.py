import pytest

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
        assert not any("not in force" in note for note in governor.status()["notes"])
    wait_until(lambda: holds() == [("resnet152", True)])


def test_a_routers_first_plan_does_not_count_its_frames_twice(daemon, connect):
    connect().call("assign", assignment=LOCAL)
    assert connect().call("set_deadline", model="resnet152", deadline_ms=300, learn=True)["feasible"]


@pytest.mark.parametrize(("deadline_ms", "count"), [(400, 1), (500, 2)])
def test_another_users_router_stands_in_only_with_as_strict_a_deadline(daemon, connect, deadline_ms, count):
    member, root = connect(uid=1234), connect()
    key = member.call("set_deadline", model="resnet152", deadline_ms=deadline_ms)["key"]
    member.call("link", key=key, link={})
    assert root.call("assign", assignment=LOCAL)["plan"]["feasible"] == (count == 1)
    assert len(root.call("status")["holds"]) == count
    member.call("release")
    wait_until(lambda: [hold["uid"] for hold in root.call("status")["holds"]] == [0])


def test_restore_also_ends_a_hold_that_a_router_stands_in_for(daemon, connect):
    router, root = connect(), connect()
    router.call("link", key=router.call("set_deadline", model="resnet152", deadline_ms=400)["key"], link={})
    root.call("assign", assignment=LOCAL)
    root.call("restore")
    root.call("assignment")
    assert root.call("status")["holds"] == []
