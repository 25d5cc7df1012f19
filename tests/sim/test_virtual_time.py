import threading
import time

import pytest

from governor.sim.virtual_time import FastTime, ManualTime


def test_actions_fire_at_their_instants_and_in_order():
    clock, seen = ManualTime(), []
    clock.repeat(0.3, lambda: seen.append(("slow", round(clock.now_s(), 9))))
    stop = clock.repeat(0.25, lambda: seen.append(("quick", round(clock.now_s(), 9))))
    clock.sleep(0.55)
    stop()
    clock.sleep(0.25)
    assert seen == [("quick", 0.25), ("slow", 0.3), ("quick", 0.5), ("slow", 0.6)]
    assert clock.now_s() == pytest.approx(0.8)


def test_a_sleep_inside_an_action_delays_nobody():
    clock = ManualTime()
    clock.repeat(1, lambda: clock.sleep(100))
    clock.sleep(2.5)
    assert clock.now_s() == 2.5


def test_fast_time_skips_sleeps_and_fires_what_falls_due():
    clock, seen = FastTime(1e6), []
    start_s = clock.now_s()
    stop = clock.repeat(1000, lambda: seen.append(clock.now_s() - start_s))
    clock.sleep(3500)
    stop()
    assert [moment_s // 1000 for moment_s in seen] == [1, 2, 3]
    assert 3500 <= clock.now_s() - start_s < 4000


def test_fast_time_fires_actions_while_nobody_sleeps():
    fired = threading.Event()
    stop = FastTime(1000).repeat(0.005, fired.set)
    assert fired.wait(60)
    stop()


def test_speed_one_is_the_monotonic_clock():
    clock = FastTime(1)
    clock.sleep(0.01)
    before_s, now_s, after_s = time.monotonic(), clock.now_s(), time.monotonic()
    assert before_s <= now_s <= after_s + 1e-6
