from governor.client import Governor
from tests.processes import wait_until


def test_status_shows_the_share_and_the_link_while_the_clocks_rest(start_daemon):
    start_daemon("--sim", "tx1")
    governor = Governor(strict=True, timeout_s=60)
    with governor.hold("resnet152", 60_000) as hold:
        with hold.inference(waited_ms=60_000):
            pass
        for _ in range(3):
            hold.offloaded(20)
        answer = hold.link({"server": "http://edge:8000", "rate_mbit_s": 40, "request_bytes": 1000})
        assert (answer["plan"]["model"], answer["assignment"]) == ("resnet152", None)
        assert answer["power_w"] > 0
        wait_until(lambda: hold.plan and governor.status()["holds"][0]["reports"] == 4)
        wait_until(lambda: not governor.status()["pinned"])
        (shown,) = governor.status()["holds"]
        assert (shown["offloaded_share"], shown["misses"]) == (0.75, 1)
        assert (shown["link"]["rate_mbit_s"], shown["link"]["server_ms"]) == (40, None)
