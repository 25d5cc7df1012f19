"""Threads' runs on a clock of the test's own. The deadline is 1 s."""

import pytest

from governor.offload.chooser import Chooser
from governor.offload.dispatch import Dispatch


@pytest.fixture
def chooser():
    return Chooser(1.0, None)


@pytest.fixture
def run_together(chooser, monkeypatch):
    clock_s, dispatch = [0.0], Dispatch("net", [], chooser, None, None)
    monkeypatch.setattr("governor.offload.dispatch.monotonic", lambda: clock_s[0])

    def run(threads, took_s):
        runs = [dispatch.begin_run(hurried=True) for _ in range(threads)]
        clock_s[0] += took_s
        for each in runs:
            dispatch.end_run(each, finished=True)

    return run


def test_threads_that_waited_for_the_model_to_load_do_not_time_the_fallback(chooser, run_together):
    run_together(3, 9.0)
    assert not chooser.local.are_known
    run_together(3, 0.3)
    assert chooser.local.patience_s(1) > 0.5


def test_runs_that_shared_the_gpu_are_not_taken_to_share_it_again(chooser, run_together):
    run_together(1, 9.0)
    run_together(3, 0.6)
    assert 0.3 < chooser.local.patience_s(3) < 0.4
    assert 0.1 < chooser.local.patience_s(4) < 0.2
    assert chooser.local.patience_s(6) is None
