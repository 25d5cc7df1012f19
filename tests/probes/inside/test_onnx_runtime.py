"""Real ONNX Runtime, in programs that know nothing of governor."""

import signal
import sys
import textwrap
from collections import Counter

import pytest

from governor.probes.inside import onnx_graph
from governor.probes.probe import Began
from tests.probes.inside.networks import LOADING, write_network
from tests.probes.inside.watching import interpreter, watch

pytestmark = pytest.mark.slow


@pytest.fixture(params=["this", "3.6"])
def python(request):
    return sys.executable if request.param == "this" else interpreter("GOVERNOR_TEST_ORT36_PYTHON")


@pytest.fixture
def run(tmp_path):
    for layers, name in enumerate(["classifier", "detector", "setup"], 3):
        write_network(tmp_path / f"{name}.onnx", layers)
    return lambda program, *args, **kwargs: watch(tmp_path, LOADING + textwrap.dedent(program), *args, **kwargs)


def test_every_frame_is_found_with_the_programs_own_latency(run, python):
    seen = run(
        """
        session = load("./detector.onnx")
        binding = session.io_binding()
        binding.bind_cpu_input("x", feed["x"])
        binding.bind_output("y")
        for index in range(60):
            with frame():
                session.run(None, feed) if index % 3 else session.run_with_iobinding(binding)
        """,
        python,
    )
    seen.assert_matches_own_times()
    assert (seen.stdout, seen.stderr) == ("", "")
    assert seen.source == seen.first_source
    assert (seen.source.probe, seen.source.models, seen.source.compute) == ("onnxruntime", ("detector",), "cpu")


def test_a_detector_and_its_classifiers_are_one_frame_and_set_up_is_none(run, python):
    seen = run(
        """
        load("setup.onnx").run(None, feed)
        with open("detector.onnx", "rb") as file:
            detector, classifier = load(file.read()), load("classifier.onnx")
        for index in range(30):
            with frame():
                detector.run(None, feed)
                for _ in range((index * 7 + 2) % 4):
                    classifier.run(None, feed)
            time.sleep(0.005)
        """,
        python,
    )
    seen.assert_matches_own_times()
    assert seen.first_source.models == ("detector", "classifier", "setup")


def test_a_frame_is_told_as_it_starts_and_as_it_ends(run, tmp_path):
    """The program goes on only once each sighting has arrived."""
    count = Counter()

    def answer(sighting):
        count[type(sighting).__name__] += 1
        (tmp_path / f"{type(sighting).__name__}{count[type(sighting).__name__]}").touch()

    seen = run(
        """
        def wait_for(name):
            until = time.monotonic() + 20
            while not os.path.exists(name):
                assert time.monotonic() < until, name
                time.sleep(0.002)

        class Slow(dict):
            def keys(self):
                wait_for("Began3")
                return dict.keys(self)

        session = load("detector.onnx")
        session.run(None, feed)
        session.run(None, feed)
        wait_for("Ended2")
        session.run(None, Slow(feed))
        wait_for("Ended3")
        """,
        on_sighting=answer,
    )
    assert (seen.status, count) == (0, {"Began": 3, "Ended": 3}), seen.stderr


def test_threads_forks_workers_and_children_are_all_covered(run, python):
    seen = run(
        """
        import multiprocessing, subprocess, threading

        def work(count):
            detector, classifier = load("detector.onnx"), load("classifier.onnx")
            for _ in range(count):
                detector.run(None, feed)
                classifier.run(None, feed)

        if sys.argv[1:] == ["child"]:
            work(7)
        elif __name__ == "__main__":
            work(2)
            for method, count in ("fork", 5), ("spawn", 6):
                process = multiprocessing.get_context(method).Process(target=work, args=(count,))
                process.start()
                process.join()
            subprocess.check_call([sys.executable, "program.py", "child"])
            threads = [threading.Thread(target=work, args=(10,)) for _ in range(2)]
            [thread.start() for thread in threads]
            [thread.join() for thread in threads]
        """,
        python,
    )
    assert seen.status == 0, seen.stderr
    assert sorted(Counter(each.pid for each in seen.ended).values()) == [5, 6, 7, 22]


def test_errors_signatures_and_results_pass_unchanged(run, python):
    program = """
        import inspect, threading
        session = load("detector.onnx")
        print(inspect.signature(session.run), session.run.__doc__, sorted(vars(session)), threading.active_count())
        print(session.run(output_names=["y"], input_feed=feed)[0].sum(), open("program.py").fileno())
        print(type(onnxruntime.__loader__), type(onnxruntime.__spec__.loader))
        session.run(None, {})
        """
    seen, unseen = run(program, python), run(program, python, flags=["-E"])
    assert (seen.status, seen.stdout) == (unseen.status, unseen.stdout)
    assert seen.stderr.splitlines()[-1] == unseen.stderr.splitlines()[-1]
    if python == sys.executable and sys.version_info >= (3, 11):
        assert seen.stderr == unseen.stderr
    assert [each.abandoned for each in seen.ended] == [False, True]


def test_asynchronous_runs_end_in_their_callbacks(run):
    seen = run(
        """
        import threading
        session, done = load("detector.onnx", threads=2), threading.Semaphore(0)
        for _ in range(5):
            with frame():
                session.run_async(None, feed, lambda results, data, error: data.release(), done)
                done.acquire()
        time.sleep(0.2)  # ONNX Runtime's thread still needs Python
        """
    )
    seen.assert_matches_own_times(tolerance_ms=float("inf"))


def test_a_frame_that_its_process_did_not_survive_is_abandoned(run):
    seen = run(
        """
        class Fatal(dict):
            def keys(self):
                os.kill(os.getpid(), 9)

        session = load("detector.onnx")
        session.run(None, feed)
        session.run(None, Fatal(feed))
        """
    )
    assert seen.status == -signal.SIGKILL
    assert [each.abandoned for each in seen.ended] == [False, True]


def test_a_probe_that_fails_says_so_once_and_the_program_carries_on(run):
    seen = run(
        """
        session = load("detector.onnx")
        session.run(None, feed)
        session.get_providers = None
        print(sum(len(session.run(None, feed)) for _ in range(5)))
        """
    )
    assert (seen.status, seen.stdout, seen.stderr) == (0, "5\n", "")
    (remark,) = seen.remarks
    assert remark.startswith("The ONNX Runtime probe has switched itself off: TypeError")
    assert sum(isinstance(each, Began) for each in seen.sightings) == len(seen.ended) == 1


def test_what_a_signal_handler_raises_inside_the_probe_is_the_programs(run):
    seen = run(
        """
        import signal
        def ring(number, frame):
            raise TimeoutError
        signal.signal(signal.SIGALRM, ring)
        session = load("detector.onnx")
        session.get_providers = lambda: (os.kill(os.getpid(), signal.SIGALRM), time.sleep(5))
        session.run(None, feed)
        """
    )
    assert (seen.stderr.splitlines()[-1], seen.remarks) == ("TimeoutError", [])


def test_the_fingerprint_follows_the_network_and_not_its_weights(tmp_path):
    def structure(**options):
        write_network(tmp_path / "net.onnx", **options)
        return onnx_graph.structure_of_file(str(tmp_path / "net.onnx"))

    assert structure() == structure(seed=1)
    assert len({structure(), structure(layers=5), structure(activation="Tanh")}) == 3
    assert onnx_graph.structure(b"\x14\0\0\0ORTM") == 8


def test_the_source_follows_the_network_and_not_its_folder(run, tmp_path):
    (tmp_path / "new").mkdir()
    sources = []
    for path, options in ("net.onnx", {}), ("new/net.onnx", {"seed": 1}), ("net.onnx", {"layers": 9}):
        write_network(tmp_path / path, **options)
        sources.append(run(f"load({path!r}).run(None, feed)").source)
    assert sources[0] == sources[1] != sources[2]
