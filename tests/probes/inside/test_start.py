"""How the probes get into a Python, and that the program cannot tell."""

import os
import select
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from governor.probes import python as outside
from governor.probes.inside import wire
from governor.probes.probe import Ended
from governor.probes.python import PythonProbe
from tests.probes.inside.watching import interpreter, plain_environment, watch

# A stand-in, where only the way in is tested.
RUNTIME = """
class InferenceSession:
    def __init__(self, path):
        self._model_path = path
    def get_providers(self):
        return ["CPUExecutionProvider"]
    def run(self):
        pass
"""
LOOK_AROUND = """
import importlib.util
print(sys.path, getattr(sys.modules.get("sitecustomize"), "__file__", None), getattr(sys, "ran", None))
print([importlib.util.find_spec(name) is None for name in ("governor", "wire", "calls", "inside", "runtimes")])
print(sorted(name for name in sys.modules if not name.startswith("_governor_probes")), os.listdir("/proc/self/fd"))
"""


@pytest.fixture(params=["this", "3.6"])
def python(request):
    return sys.executable if request.param == "this" else interpreter("PYTHON36")


@pytest.fixture
def probe():
    probe = PythonProbe()
    yield probe
    probe.close()


def plainly(folder, python, **variables):
    done = subprocess.run(
        [python, "program.py"], cwd=folder, env=plain_environment(**variables), capture_output=True, text=True
    )
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("own", [None, "import sys; sys.ran = list(sys.path)", "import absent_module"])
def test_the_program_starts_as_it_would_without_us(tmp_path, python, own):
    (tmp_path / "lib").mkdir()
    if own:
        (tmp_path / "lib" / "sitecustomize.py").write_text(own)
    variables = {"PYTHONPATH": f"{tmp_path / 'lib'}:"} if own else {"PYTHONPATH": ""}
    seen = watch(tmp_path, LOOK_AROUND, python, **variables)
    assert (seen.status, seen.stdout, seen.stderr) == plainly(tmp_path, python, **variables)
    assert seen.tried.startswith("Python ran, but had not imported ONNX Runtime or PyTorch")


def test_usercustomize_still_runs(tmp_path):
    python, variables = interpreter("PYTHON36"), {"PYTHONPATH": str(tmp_path)}
    (tmp_path / "usercustomize.py").write_text("print('mine')")
    assert watch(tmp_path, "", python, **variables).stdout == plainly(tmp_path, python, **variables)[1] == "mine\n"


@pytest.mark.parametrize("flag", ["-I", "-S", "-E"])
def test_a_python_that_ignores_its_surroundings_is_explained(tmp_path, flag):
    seen = watch(tmp_path, "print('ran')", flags=[flag])
    assert (seen.stdout, seen.stderr, seen.sightings) == ("ran\n", "", [])
    assert flag in seen.tried


def test_only_the_chosen_runtime_is_hooked(tmp_path):
    (tmp_path / "onnxruntime.py").write_text(RUNTIME)
    program = "import onnxruntime; onnxruntime.InferenceSession('a.onnx').run()"
    assert len(watch(tmp_path, program, only="onnxruntime").ended) == 1
    seen = watch(tmp_path, program, only="pytorch")
    assert (seen.sightings, seen.tried) == ([], "Python ran, but had not imported PyTorch.")
    assert "had not called a model" in watch(tmp_path, "import onnxruntime").tried


def test_every_file_loads_on_its_own_from_a_copy_that_cannot_be_written(tmp_path, python, monkeypatch):
    copy = tmp_path / "installed"
    shutil.copytree(Path(wire.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    modules = [".".join(path.relative_to(copy).with_suffix("").parts) for path in copy.rglob("[a-z]*.py")]
    for folder in copy, copy / "boot", copy / "runtimes":
        (folder / "__pycache__").touch()  # which stops even root from writing there
    monkeypatch.setattr(outside, "_BOOT", str(copy / "boot"))
    seen = watch(
        tmp_path, f"sys.modules['governor'] = None\n[__import__('_governor_probes.' + x) for x in {modules}]", python
    )
    assert (seen.status, seen.stderr) == (0, "")


def test_a_module_of_the_programs_that_is_named_like_one_we_use_stays_the_programs(tmp_path, python):
    (tmp_path / "onnxruntime.py").write_text(RUNTIME)
    (tmp_path / "resource.py").write_text("print('mine')")
    program = "import onnxruntime; onnxruntime.InferenceSession('a.onnx').run(); print('ran'); import resource"
    seen = watch(tmp_path, program, python)
    assert (len(seen.ended), seen.stdout) == (1, "ran\nmine\n")


def test_a_program_that_closes_every_file_gets_none_of_our_lines(tmp_path):
    (tmp_path / "onnxruntime.py").write_text(RUNTIME)
    seen = watch(
        tmp_path,
        """
        import onnxruntime
        session = onnxruntime.InferenceSession("a.onnx")
        session.run()
        os.closerange(3, 4096)
        files = [open("mine", "a") for _ in range(50)]
        session.run()
        """,
    )
    assert (len(seen.ended), (tmp_path / "mine").read_text(), seen.remarks) == (2, "", [])


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["frozen", "dead"])
def test_a_governor_that_does_not_read_neither_blocks_nor_kills_the_program(tmp_path, probe, fate):
    (tmp_path / "onnxruntime.py").write_text(RUNTIME)
    program = """if True:
        import onnxruntime, signal
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        session = onnxruntime.InferenceSession("a.onnx")
        for count in 1, 9000, 3:
            [session.run() for _ in range(count)]
            print("ran", flush=True)
            input()
        """
    environment = plain_environment()
    probe.prepare(environment)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    sightings = []
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, env=environment, **pipes) as child:
        for _ in range(3):
            assert select.select([child.stdout], [], [], 60)[0]
            assert child.stdout.readline() == "ran\n"
            if fate == "dead":
                probe.close()
            sightings += probe.read(time.monotonic())
            child.stdin.write("\n")
    assert child.returncode == 0
    if fate == "frozen":
        sightings += probe.read(time.monotonic())
        ended = [each for each in sightings if isinstance(each, Ended)]
        assert len(sightings) == 2 * len(ended) > 1000
        assert not any(each.abandoned for each in ended[-3:])
        assert "Some frames were not counted" in probe.take_remarks()[0]


def test_preparing_twice_adds_one_path_and_closing_leaves_nothing(probe):
    environment = {"PYTHONPATH": "mine"}
    probe.prepare(environment)
    once = dict(environment)
    probe.prepare(environment)
    assert environment == once
    with open(environment[wire.PATH_VARIABLE], "wb") as fifo:
        fifo.write(b"\xff\nB\t1\t2\nE\tx\nM\t1\n\n")
    assert probe.read(time.monotonic()) == []
    probe.close()
    assert not os.path.exists(os.path.dirname(environment[wire.PATH_VARIABLE]))
