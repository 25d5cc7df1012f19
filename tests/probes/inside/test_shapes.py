"""Real ONNX Runtime in programs that hand their work around, or look at their own stack."""

import sys
import textwrap
from collections import Counter

import pytest

from tests.probes.inside.networks import LOADING, write_network
from tests.probes.inside.watching import interpreter, watch

pytestmark = pytest.mark.slow

MODELS = """
import asyncio, concurrent.futures, multiprocessing
detector, classifier = load("detector.onnx"), load("classifier.onnx")

def both(_=None):
    detector.run(None, feed)
    classifier.run(None, feed)

def run_loop(*coroutines):
    async def main():
        await asyncio.gather(*coroutines)
    asyncio.new_event_loop().run_until_complete(main())
"""


@pytest.fixture
def run(tmp_path):
    for layers, name in enumerate(["classifier", "detector"], 3):
        write_network(tmp_path / f"{name}.onnx", layers)

    def run(program, *args, **kwargs):
        return watch(tmp_path, LOADING + MODELS + textwrap.dedent(program), *args, **kwargs)

    return run


def streams(seen):
    assert (seen.status, seen.stderr, seen.remarks) == (0, "", [])
    assert not any(each.abandoned for each in seen.ended)
    return Counter(each.stream for each in seen.ended)


def assert_within_own_times(seen):
    for each in seen.ended:
        assert any(start_s <= each.end_s - each.latency_ms / 1000 < each.end_s <= end_s for start_s, end_s in seen.own)


@pytest.mark.parametrize(
    ("pool", "hand_over", "version"),
    [
        ("concurrent.futures.ThreadPoolExecutor", "pool.submit(job).result()", "this"),
        ("concurrent.futures.ProcessPoolExecutor", "pool.submit(job).result()", "this"),
        ("multiprocessing.pool.ThreadPool", "pool.apply(job)", "this"),
        ("multiprocessing.Pool", "pool.apply(job)", "3.6"),
    ],
)
def test_models_that_are_handed_to_a_pool_one_by_one_never_join_another_pictures_frame(run, pool, hand_over, version):
    seen = run(
        f"""
        import multiprocessing.pool

        def detect():
            detector.run(None, feed)

        def classify():
            classifier.run(None, feed)

        with frame():
            detect()
        with {pool}(3) as pool:
            for _ in range(39):
                with frame():
                    for job in detect, classify:
                        {hand_over}
                time.sleep(0.005)
            with frame():
                job = classify
                {hand_over}
        """,
        sys.executable if version == "this" else interpreter("GOVERNOR_TEST_ORT36_PYTHON"),
    )
    assert streams(seen) == {"detector": 40, "classifier": 40}
    assert_within_own_times(seen)


@pytest.mark.parametrize(
    "pool", ["concurrent.futures.ThreadPoolExecutor(3)", "multiprocessing.get_context('fork').Pool(3)"]
)
def test_a_pools_job_with_several_models_is_one_frame(run, pool):
    assert streams(run(f"both()\nwith {pool} as pool:\n    list(pool.map(both, range(60)))")) == {"detector": 61}


@pytest.mark.parametrize("version", ["this", "3.6"])
def test_tasks_that_take_turns_make_their_own_frames(run, version):
    seen = run(
        """
        async def camera(count, pause_s):
            for _ in range(count):
                with frame():
                    detector.run(None, feed)
                    await asyncio.sleep(0)
                    classifier.run(None, feed)
                await asyncio.sleep(pause_s)

        run_loop(camera(40, 0.01), camera(25, 0.017))
        """,
        sys.executable if version == "this" else interpreter("GOVERNOR_TEST_ORT36_PYTHON"),
    )
    assert streams(seen) == {"detector": 65}
    assert_within_own_times(seen)


def test_a_task_or_a_thread_for_each_request_gives_a_frame_for_each(run):
    seen = run(
        """
        import threading

        async def request():
            with frame():
                both()

        async def server():
            for _ in range(60):
                await asyncio.ensure_future(request())
                await asyncio.sleep(0.015)

        run_loop(server())
        for _ in range(20):
            with frame():
                thread = threading.Thread(target=both)
                thread.start(), thread.join()
        """
    )
    assert streams(seen) == {"detector": 80}
    assert_within_own_times(seen)


def test_asynchronous_runs_of_two_models_are_not_added_up(run):
    seen = run(
        """
        import threading
        sessions = [load(name + ".onnx", threads=2) for name in ("detector", "classifier")]
        done = threading.Semaphore(0)
        for session in sessions * 5:
            session.run_async(None, feed, lambda results, data, error: data.release(), done)
            done.acquire()
        time.sleep(0.2)  # ONNX Runtime's thread still needs Python
        """
    )
    assert streams(seen) == {"detector": 5, "classifier": 5}


def test_a_program_that_starts_itself_anew_is_followed(run):
    seen = run(
        """
        for _ in range(10):
            both()
        if len(sys.argv) < 3:
            os.execv(sys.executable, [sys.executable, *sys.argv, "again"])
        """
    )
    assert streams(seen) == {"detector": 30}


@pytest.mark.parametrize("version", ["this", "3.6"])
def test_warnings_and_failed_imports_name_the_programs_lines(run, tmp_path, version):
    (tmp_path / "tensorrt.py").write_text(
        "import warnings\nwarnings.warn('old', stacklevel=2)\nraise OSError('no GPU')"
    )
    program = """
        import pickle, warnings

        class Loud(dict):
            def keys(self):
                warnings.warn("from within", stacklevel=3)
                return dict.keys(self)

        detector.run(None, Loud(feed))
        print(pickle.loads(pickle.dumps(type(detector).run)) is type(detector).run)
        import tensorrt
        """
    python = sys.executable if version == "this" else interpreter("GOVERNOR_TEST_ORT36_PYTHON")
    seen, unseen = run(program, python), run(program, python, flags=["-E"])
    assert (len(seen.ended), seen.stdout, seen.stderr) == (1, unseen.stdout, unseen.stderr)
