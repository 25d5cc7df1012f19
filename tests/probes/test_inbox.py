import select
import time

import pytest

from governor.probes.inbox import Inbox


@pytest.fixture
def inbox():
    inbox = Inbox()
    yield inbox
    inbox.close()


def send(inbox, data):
    with open(inbox.path, "wb") as fifo:
        fifo.write(data)


def is_ready(inbox, timeout_s=0):
    return bool(select.select(inbox.filenos(), [], [], timeout_s)[0])


def test_the_alarm_wakes_the_reader_until_it_is_replaced(inbox):
    inbox.wake_at(time.monotonic() + 0.01, time.monotonic())
    assert is_ready(inbox, 30)
    inbox.wake_at(None, time.monotonic())
    assert not is_ready(inbox)


def test_each_line_wakes_the_reader_unless_they_come_in_a_flood(inbox):
    now_s = time.monotonic() + 1000  # so that no alarm rings
    for count, after_s, wakes in (2, 0, True), (500, 0, False), (0, 1, True):
        send(inbox, b"line\n" * count)
        assert len(inbox.lines(now_s)) == count
        inbox.wake_at(None, now_s + after_s)
        send(inbox, b"line\n")
        assert is_ready(inbox) == wakes
        assert inbox.lines(now_s) == ["line"]


def test_in_a_lull_only_the_alarm_wakes_the_reader(inbox):
    inbox.wake_at(None, time.monotonic(), lull_until_s=time.monotonic() + 1000)
    send(inbox, b"line\n")
    assert not is_ready(inbox)
    inbox.wake_at(None, time.monotonic(), lull_until_s=0.0)
    assert is_ready(inbox, 30)
