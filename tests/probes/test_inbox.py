"""Both halves of the ring: a real writer in another process, and the inbox that reads it."""

import itertools
import os
import select
import shutil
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


def overwrite(inbox, number, data):
    """Returns what was in the record's slot."""
    with open(inbox.path + wire.RINGS_ENDING, "r+b", buffering=0) as file:
        offset = RING_BYTES + (1 + number % RECORDS) * RECORD_BYTES
        before = os.pread(file.fileno(), RECORD_BYTES, offset)
        os.pwrite(file.fileno(), data, offset)
    return before


def test_a_record_that_is_not_whole_holds_up_no_other_and_is_given_however_late(inbox, do):
    do("put(2)")
    whole = overwrite(inbox, 2, bytes(24))
    assert numbers(inbox) == [3]
    assert numbers(inbox, time.monotonic() + 100) == []
    overwrite(inbox, 2, whole)
    do("put()")
    assert numbers(inbox) == [2, 4]
    assert numbers(inbox) == []


@pytest.mark.parametrize("idle_s", ["NOT_MEASURED", 0.004])
@pytest.mark.parametrize("earlier", ["0, 0, 0", "END, 99.0, 5", "BEGIN, 99.99, 7, lane, 0.003, 2.0"])
def test_no_mixture_of_old_and_new_fields_is_taken_for_a_record(inbox, do, earlier, idle_s):
    """As a weakly ordered core may see them."""
    do("from governor.probes.inside.ring_format import *; from governor.probes.inside import lanes")
    do(f"lane = lanes.of_thread(7.0); ring.put(BEGIN, 100.0, 7, lane, {idle_s}, 1.0); ring.put({earlier})")
    new, old = (struct.unpack("8d", overwrite(inbox, number, bytes(RECORD_BYTES))) for number in (2, 3))
    for mixture in set(itertools.product(*zip(new, (2 - RECORDS, *old[1:7], old[7] - 1 - RECORDS)))) - {new}:
        overwrite(inbox, 2, struct.pack("8d", *mixture))
        assert numbers(inbox) == []
    overwrite(inbox, 2, struct.pack("8d", *new))
    assert numbers(inbox) == [2]


def test_a_file_that_takes_the_number_of_our_descriptor_is_left_alone(inbox, do, tmp_path):
    do(f"os.dup2(os.open({str(tmp_path / 'own')!r}, os.O_CREAT | os.O_WRONLY), ring._bell); put()")
    assert is_ready(inbox)
    assert (tmp_path / "own").read_bytes() == b""


def test_threads_that_start_together_share_one_ring(inbox, do):
    do("import threading; claim = ring._claim; ring._claim = lambda: (time.sleep(0.05), claim())[1]")
    do("together = lambda threads: ([each.start() for each in threads], [each.join() for each in threads])")
    do("os.fork() or (together([threading.Thread(target=put) for _ in range(4)]), os._exit(0)); os.wait()")
    assert (numbers(inbox), len(inbox.rings)) == ([1, 2, 3, 4], 2)


def test_old_and_new_processes_are_heard_after_the_files_were_removed(inbox, do):
    shutil.rmtree(os.path.dirname(inbox.path))
    inbox.replace_if_removed()
    do("os.fork() or (put(2), os._exit(0)); os.wait(); put()")
    assert numbers(inbox) == [2, 1, 2]


@pytest.mark.parametrize(
    ("mount", "limit", "outcome"),
    [
        ("ro", "unlimited", "heard"),
        ("size=512k", "unlimited", "heard"),
        ("rw", "100", "File too large"),
        ("nr_inodes=3", "unlimited", "No space left"),
    ],
)
def test_a_cramped_dev_shm_is_left_as_it_was(mount, limit, outcome):
    if subprocess.run(["unshare", "-m", "true"]).returncode:
        pytest.skip("needs a mount namespace")
    script = """
import os, sys
from governor.probes.inbox import Inbox
from governor.probes.inside import ring, wire
try:
    inbox = Inbox()
    wire.path = inbox.path
    ring.put(3.0, 1.0, 7)
    print(inbox.lines() and "heard")
    inbox.close()
except OSError as error:
    print(error)
print(os.listdir("/dev/shm"))
"""
    shell = f'mount -t tmpfs -o {mount} none /dev/shm && ulimit -f {limit} && exec "$0" -Bc "$1"'
    said = subprocess.check_output(["unshare", "-m", "sh", "-c", shell, sys.executable, script], text=True)
    assert outcome in said
    assert said.endswith("\n[]\n")


def test_the_last_of_the_room_is_not_taken(inbox, do):
    do("os.statvfs = lambda place: os.statvfs_result((4096, 4096, 9999, 300, 300, 0, 0, 0, 0, 255))")
    do("os.fork() or (os.close(2), put(), os._exit(0)); os.wait()")
    assert os.path.getsize(inbox.path + wire.RINGS_ENDING) == 2 * RING_BYTES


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
