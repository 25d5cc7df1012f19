"""Both halves of the ring: a real writer in another process, and the inbox that reads it."""

import os
import select
import struct
import subprocess
import sys
import time

import pytest

from governor.probes.inbox import Inbox
from governor.probes.inside import wire
from governor.probes.inside.ring_format import RECORD_BYTES, RECORDS, RING_BYTES

WRITER = """
import os, sys, time
from governor.probes.inside import ring
put = lambda count=1: [ring.put(3.0, time.monotonic(), 7) for _ in range(count)]
for line in sys.stdin:
    exec(line)
    print(flush=True)
"""


@pytest.fixture
def inbox():
    inbox = Inbox()
    yield inbox
    inbox.close()


@pytest.fixture
def do(inbox):
    environment = {**os.environ, wire.PATH_VARIABLE: inbox.path}
    with subprocess.Popen([sys.executable, "-c", WRITER], env=environment, stdin=-1, stdout=-1, bufsize=0) as writer:

        def do(code):
            writer.stdin.write(code.encode() + b"\n")
            writer.stdout.readline()

        do("put()")
        assert numbers(inbox) == [1]
        yield do


def numbers(inbox, now_s=None):
    for line in inbox.lines():
        _, pid, offset = line.split("\t")
        inbox.add_ring(int(offset), int(pid))
    records = [each for ring in inbox.rings for each in inbox.records(ring, now_s or time.monotonic())]
    return [each and each.number for each in records]


def is_ready(inbox, timeout_s=0):
    return bool(select.select(inbox.filenos(), [], [], timeout_s)[0])


def test_the_alarm_wakes_the_reader_until_it_is_replaced(inbox):
    inbox.wake_at(time.monotonic() + 0.01, time.monotonic())
    assert is_ready(inbox, 30)
    inbox.wake_at(None, time.monotonic())
    assert not is_ready(inbox)


def test_each_record_wakes_the_reader_unless_they_come_in_a_flood(inbox, do):
    now_s = time.monotonic() + 1000  # so that no alarm rings
    for count, after_s, wakes in (2, 0, True), (500, 0, False), (0, 1, True):
        do(f"put({count})")
        assert len(numbers(inbox, now_s)) == count
        inbox.wake_at(None, now_s + after_s)
        assert not is_ready(inbox)
        do("put()")
        assert is_ready(inbox) == wakes
        assert len(numbers(inbox, now_s)) == 1


def test_a_record_from_a_lull_wakes_the_reader_only_once_that_is_over(inbox, do):
    inbox.wake_at(None, time.monotonic(), lull_until_s=time.monotonic() + 1000)
    do("put()")
    assert not is_ready(inbox)
    inbox.wake_at(None, time.monotonic())
    assert is_ready(inbox, 30)


def test_records_go_round_the_ring_and_only_those_that_were_overwritten_are_lost(inbox, do):
    do(f"put({RECORDS})")
    assert numbers(inbox) == list(range(2, RECORDS + 2))
    do(f"put({RECORDS + 5})")
    assert numbers(inbox) == [None, *range(2 * RECORDS + 2, 2 * RECORDS + 7)]


def test_a_record_that_is_not_whole_is_waited_for_and_then_passed_over(inbox, do):
    do("put(2)")
    with open(inbox.path + wire.RINGS_ENDING, "r+b") as file:
        file.seek(RING_BYTES + 3 * RECORD_BYTES + 16)
        file.write(struct.pack("d", 0))
    assert numbers(inbox, now_s=1e-9) == []
    assert numbers(inbox, time.monotonic() + 1) == [3]


@pytest.mark.parametrize("cleared", [True, False], ids=["this kernel", "before Linux 4.14"])
def test_a_fork_that_python_does_not_know_of_gets_its_own_ring_and_gives_it_back(inbox, do, cleared):
    if not cleared:
        do("ring._libc.madvise(ring._address, 8, 19); ring._FORKS_CLEAR_OWNER = False")  # MADV_KEEPONFORK
    do("ring._libc.fork() or (put(3), os._exit(0)); os.wait(); put()")
    assert numbers(inbox) == [2, 1, 2, 3]
    assert [ring.is_written for ring in inbox.rings] == [True, False]
    blocks = os.stat(inbox.path + wire.RINGS_ENDING).st_blocks
    inbox.remove_ring(inbox.rings[1])
    assert 512 * (blocks - os.stat(inbox.path + wire.RINGS_ENDING).st_blocks) >= RING_BYTES
