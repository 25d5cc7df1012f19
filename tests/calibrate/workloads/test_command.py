import contextlib
import re
import subprocess
import sys
import time

import psutil
import pytest

from governor.base.errors import GovernorError, InputError
from governor.calibrate.workloads import command
from governor.calibrate.workloads.base import start_s
from governor.calibrate.workloads.command import open_command, parse_latency_ms
from tests.processes import wait_until

ENDLESS = """
import time
print("Loaded in 3200 ms")
while True:
    began = time.monotonic()
    time.sleep(0.01)
    print("latency: %.3f ms" % (1000 * (time.monotonic() - began)))
"""


@pytest.fixture
def python(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with contextlib.ExitStack() as stack:
        yield lambda code, **options: stack.enter_context(
            contextlib.closing(open_command([sys.executable, "-S", "-c", code], **options))
        )


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    ("line", "latency_ms"),
    [
        ("12.5", 12.5),
        ("12.5ms", 12.5),
        ("0.0125 s", 12.5),
        ("1.25e4 µs", 12.5),
        ("frame 7 Latency: 12.5 ms", 12.5),
        ("Inference took 0.0125 seconds", 12.5),
        ("preprocess 2 ms, inference time = 12.5ms", 12.5),
        ('{"frame": 3, "latency_ms": 12.5}', 12.5),
        ("Speed: 1.2ms preprocess, 12.5ms inference, 0.9ms postprocess per image", 12.5),
        ("Loaded in 3200 ms", None),
        ("inference 3", None),
        ("inference 3 started", None),
        ("12 people", None),
        ("0", None),
        ("-4", None),
        ("nan", None),
        ("1797730000.25", None),
    ],
)
def test_only_lines_that_state_a_latency_are_read(line, latency_ms):
    assert parse_latency_ms(line) == pytest.approx(latency_ms)


def test_a_pattern_reads_other_lines_with_an_optional_unit():
    assert parse_latency_ms("net=4.5 total=9", re.compile(r"net=(\S+)")) == 4.5
    assert parse_latency_ms("net 0.5 s", re.compile(r"net (\S+) (\w+)")) == 500
    with pytest.raises(InputError, match="not a latency"):
        parse_latency_ms("net=fast", re.compile(r"net=(\S+)"))


def test_a_line_arrives_when_it_is_printed_although_the_program_never_flushes(python, monkeypatch):
    monkeypatch.setattr(command, "LOAD_TIMEOUT_S", 30)
    assert "latencies that it prints" in python("import time; print(5); time.sleep(600)").runtime


def test_a_resting_program_does_no_work_and_the_rest_is_in_no_latency(python):
    before = set(psutil.Process().children())
    workload = python(ENDLESS)
    (process,) = set(psutil.Process().children()) - before
    wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
    time.sleep(0.3)
    resumed_s = time.monotonic()
    inferences = workload.run(3)
    assert len(inferences) == 3
    assert start_s(inferences[0]) > resumed_s - 0.1
    workload.close()
    assert not is_running(process)


def test_a_rest_begins_only_when_work_queued_on_the_gpu_can_have_finished(python):
    (last,) = python("import time\nwhile True: time.sleep(0.3); print(300)").run(1)
    assert time.monotonic() >= last.end_s + 0.25


def test_a_program_that_finishes_is_started_again_and_each_start_is_a_stretch(python):
    stretches = python(r"print('9\n2\n2')").stretches(6)
    assert [inference.latency_ms for inference in stretches[-2]] == [9, 2, 2]


def test_latencies_printed_together_at_the_end_are_laid_out_one_after_another(python):
    first, second, third = python("import time; time.sleep(0.1); print('20\\n20\\n20')").stretches(1)[-1]
    assert first.end_s <= start_s(second) + 1e-9
    assert second.end_s <= start_s(third) + 1e-9


def test_a_program_that_prints_no_latency_is_timed_as_a_whole(python):
    workload = python("import time; print('a cat'); time.sleep(0.05)")
    assert "timed as a whole" in workload.runtime
    assert min(inference.latency_ms for inference in workload.run(2)) >= 40


def test_time_whole_ignores_a_number_that_is_not_a_latency(python):
    assert python("print(99999)", time_whole=True).run(1)[0].latency_ms < 99999


def test_a_timed_program_follows_a_period():
    workload = open_command(["true"])
    began_s = time.monotonic()
    assert workload.run(3, period_ms=100)[-1].end_s - began_s >= 0.2


def test_a_printing_program_refuses_a_period(python):
    with pytest.raises(InputError, match="its own pace"):
        python(ENDLESS).run(3, period_ms=100)


def test_a_failure_gives_the_status_and_the_last_output_as_plain_text(python):
    with pytest.raises(GovernorError, match=r"(?s)exited with status 1.*  out of memory$"):
        python(r"raise SystemExit('\x1b[31mout of memory\x1b[0m')")


def test_a_crash_names_the_signal(python):
    with pytest.raises(GovernorError, match="killed by signal 9"):
        python("import os; os.kill(os.getpid(), 9)")


def test_a_program_that_neither_prints_a_latency_nor_exits_is_given_up_on(python, monkeypatch):
    monkeypatch.setattr(command, "LOAD_TIMEOUT_S", 0.3)
    with pytest.raises(GovernorError, match=r"no result in time.*--latency-pattern"):
        python("while True: print('working')")


def test_a_pattern_that_never_matches_is_refused(python):
    with pytest.raises(InputError, match="no line that matches"):
        python("print(5)", pattern=re.compile(r"took (\d+)"))


def test_a_missing_program_is_bad_input():
    with pytest.raises(InputError, match="Cannot run no-such-program"):
        open_command(["no-such-program"])


def test_a_program_and_its_children_end_when_governor_is_killed():
    code = (
        "import time; from governor.calibrate.workloads.command import open_command;"
        "workload = open_command(['sh', '-c', 'sleep 600 & echo 5; wait']); print(flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(family) == 2
    wait_until(lambda: not any(map(is_running, family)))
