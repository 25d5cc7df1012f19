import contextlib
import re
import subprocess
import sys
import time

import psutil
import pytest

from governor.base.errors import GovernorError, InputError
from governor.calibrate.workloads import survey
from governor.calibrate.workloads.base import Voice, start_s
from governor.calibrate.workloads.command import open_command
from governor.probes.probes import ProbeChoice
from tests.calibrate.onnx_model import build_onnx_model
from tests.processes import wait_until

ENDLESS = """
import time
print("Loaded in 3200 ms")
while True:
    began = time.monotonic()
    time.sleep(0.01)
    print("latency: %.3f ms" % (1000 * (time.monotonic() - began)))
"""


SILENT_ONNX = """
import time, numpy, onnxruntime
session = onnxruntime.InferenceSession({!r})
while True:
    session.run(None, dict(image=numpy.zeros((1, 3, 32, 32), "float32"), ids=numpy.zeros(2, "int64")))
    time.sleep(0.02)
"""
MUTE = Voice(lambda text: None, lambda text: None)

pytestmark = pytest.mark.slow


def opened(argv, voice=MUTE, **choice):
    return open_command(argv, ProbeChoice(**choice), lambda lowest: None, voice)


@pytest.fixture
def said():
    return []


@pytest.fixture
def python(monkeypatch, said):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    voice = Voice(said.append, said.append)
    with contextlib.ExitStack() as stack:
        yield lambda code, **choice: stack.enter_context(
            contextlib.closing(opened([sys.executable, "-S", "-c", code], voice, **choice))
        )


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_line_arrives_when_it_is_printed_although_the_program_never_flushes(python, said, monkeypatch):
    monkeypatch.setattr(survey, "LOAD_TIMEOUT_S", 30)
    assert "latencies that it prints" in python("import time\nwhile True: time.sleep(0.1); print('90 ms')").runtime
    assert said == ["Reading 90 ms from the line `90 ms`."]


def test_cold_frames_of_each_start_are_left_out_but_for_the_one_that_opens_a_stretch(python):
    workload = python("import time\nfor ms in 90, 70, 5, 5, 5, 5: time.sleep(ms / 1000); print(f'latency {ms} ms')")
    assert {tuple(each.latency_ms for each in stretch) for stretch in workload.stretches(8)} <= {(70, 5, 5, 5, 5)}


def test_the_lowest_clocks_show_which_number_is_the_time_and_in_what_unit(said, tmp_path):
    lowest, pins = tmp_path / "lowest", []
    code = f"""if True:
        import os, time
        for _ in range(5):
            began_s = time.monotonic()
            time.sleep(0.3 if os.path.exists({str(lowest)!r}) else 0.03)
            print("a 28.5 b", round(1e6 * (time.monotonic() - began_s)))"""

    def slow(low):
        pins.append(low)
        lowest.touch() if low else lowest.unlink(missing_ok=True)

    workload = open_command([sys.executable, "-S", "-c", code], ProbeChoice(), slow, Voice(said.append, said.append))
    with contextlib.closing(workload):
        assert 30 <= workload.run(2)[-1].latency_ms < 30_000
    assert pins == [False, True, None]


def test_a_mean_stands_for_its_runs_and_is_warned_of(python, said):
    workload = python("import time; time.sleep(0.2); print('eval time = 160.0 ms / 8 runs (20.0 ms per token)')")
    assert [each.latency_ms for each in workload.stretches(1)[0]] == [20] * 8
    assert "only means" in said[-1]


def test_an_endless_program_that_prints_a_rate_is_shown_its_line_and_refused(python, said, monkeypatch):
    monkeypatch.setattr(survey, "_PATIENCE_S", 0.3)
    with pytest.raises(InputError, match=r"(?s)50 FPS`: 50 is a rate.*--latency-unit fps.*--time-whole"):
        python("import time\nwhile True: time.sleep(0.02); print('Inference: 50 FPS')")
    assert "50 FPS" in said[-1]
    assert said[-1].count("These lines gave no latency") == 1


def test_times_that_cannot_be_told_apart_are_refused_with_a_pattern_for_each(python, said, monkeypatch):
    monkeypatch.setattr(survey, "_DOUBT_FRAMES", 10)
    code = "import time\nfor _ in range(12): time.sleep(0.03); print('yolo 7.0 ms, sort 3.0 ms')"
    with pytest.raises(InputError, match=r"(?s)make up a frame.*10 ms: --latency-pattern.*7 ms: --latency-pattern"):
        python(code)
    assert not any("longest" in each for each in said)


def test_a_program_that_says_it_ran_many_frames_is_not_timed_as_a_whole(python):
    with pytest.raises(InputError, match=r"(?s)several frames.*--time-whole"):
        python("import time; time.sleep(0.1); print('Inference took 90 ms for 30 frames')")


def test_a_silent_onnx_runtime_program_is_timed_by_a_probe(said, tmp_path):
    code = SILENT_ONNX.format(str(build_onnx_model(tmp_path / "net.onnx")))
    voice = Voice(said.append, said.append)
    with contextlib.closing(open_command([sys.executable, "-c", code], ProbeChoice(), lambda _: None, voice)) as loaded:
        assert (loaded.runtime.rpartition(", ")[2], loaded.compute) == ("timed by the onnxruntime probe", "cpu")
        resumed_s = time.monotonic()
        assert [start_s(inference) > resumed_s for inference in loaded.run(5)] == [True] * 5
    assert "ONNX Runtime" in said[-1]


def test_a_resting_program_does_no_work_and_the_rest_is_in_no_latency(python):
    workload = python(ENDLESS)
    (process,) = (child for child in psutil.Process().children() if is_running(child) and ENDLESS in child.cmdline())
    wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
    time.sleep(0.3)
    resumed_s = time.monotonic()
    inferences = workload.run(3)
    assert len(inferences) == 3
    assert start_s(inferences[0]) > resumed_s - 0.1
    workload.close()
    assert not is_running(process)


def test_a_rest_begins_only_when_work_queued_on_the_gpu_can_have_finished(python):
    (last,) = python("import time\nwhile True: time.sleep(0.3); print('300 ms')").run(1)
    assert time.monotonic() >= last.end_s + 0.25


def test_a_program_that_finishes_is_started_again_and_each_start_is_a_stretch(python):
    stretches = python(r"import time; time.sleep(0.02); print('9\n2\n2')").stretches(6)
    assert [inference.latency_ms for inference in stretches[-2]] == [9, 2, 2]


def test_latencies_printed_together_at_the_end_are_laid_out_one_after_another(python):
    first, second, third = python("import time; time.sleep(0.1); print('20\\n20\\n20')").stretches(1)[-1]
    assert first.end_s <= start_s(second) + 1e-9
    assert second.end_s <= start_s(third) + 1e-9


def test_a_program_that_prints_no_latency_is_timed_as_a_whole_and_that_is_announced(python, said):
    workload = python("import time; print('a cat'); time.sleep(0.05)")
    assert "timed as a whole" in workload.runtime
    assert "`a cat`" in said[0]
    assert "timed as a whole" in said[1]
    assert min(inference.latency_ms for inference in workload.run(2)) >= 40


def test_time_whole_ignores_a_number_that_is_not_a_latency(python):
    assert python("print(99999)", probe="none").run(1)[0].latency_ms < 99999


def test_a_timed_program_follows_a_period():
    workload = opened(["true"])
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


@pytest.mark.parametrize("code", ["import os; os.kill(os.getpid(), 4)", "raise SystemExit(132)"])
def test_an_illegal_instruction_gets_the_hint_for_numpy(python, code):
    with pytest.raises(GovernorError, match="OPENBLAS_CORETYPE=ARMV8"):
        python(code)


def test_a_program_that_neither_prints_a_latency_nor_exits_is_given_up_on(python, monkeypatch):
    monkeypatch.setattr(survey, "LOAD_TIMEOUT_S", 0.3)
    with pytest.raises(GovernorError, match=r"no result in time.*--latency-pattern"):
        python("while True: print('working')")


def test_a_pattern_that_never_matches_is_refused(python):
    with pytest.raises(InputError, match="no line that matches"):
        python("print(5)", latency_pattern=re.compile(r"took (\d+)"))


def test_a_missing_program_is_bad_input():
    with pytest.raises(InputError, match="Cannot run no-such-program"):
        opened(["no-such-program"])


def test_a_program_and_its_children_end_when_governor_is_killed():
    code = (
        "import time; from tests.calibrate.workloads.test_command import opened;"
        "workload = opened(['sh', '-c', 'sleep 600 & while sleep 0.02; do echo 15 ms; done']);"
        "print(flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(family) >= 2
    wait_until(lambda: not any(map(is_running, family)))
