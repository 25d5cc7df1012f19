"""The manual: its guides' commands and programs run, its links resolve, and it is short and complete."""

import inspect
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import click
import pytest

from governor import client
from governor.base.connection import call
from governor.cli.main import cli
from governor.control.types import ControlSettings
from governor.daemon import metrics
from governor.daemon.socket import requests
from governor.sim.boards.variants import QUIRKS
from governor.store.config import Config, load_config
from tests.calibrate.onnx_model import build_onnx_model
from tests.calibrate.workloads.test_trtexec import LOG, STAND_IN, TIMES
from tests.probes.printed.programs import Program, listen, play
from tests.processes import GOVERNOR, board_settings, stop, wait_until

CHECKOUT = Path(__file__).resolve().parents[1]
README, GUIDES = CHECKOUT / "README.md", CHECKOUT / "docs/guides"
PAGES = [README, CHECKOUT / "CONTRIBUTING.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
# Each is followed from top to bottom. The runtimes guide lists alternatives instead, so it has a test of its own.
# The offloading guide needs a server, and is run in tests/offload.
WALKS = [README, *(page for page in sorted(GUIDES.glob("*.md")) if page.stem not in ("runtimes", "offload"))]

# Any command of a guide that is not governor's must be listed here, with the reason that it is not run.
NOT_RUN = {
    "scripts/install.sh": "it would install on this machine; tests/service runs it in a container",
    "scripts/test.sh": "it is what runs this test",
    "scripts/demo.sh": "it builds an environment from the network; tests/test_packaging.py runs the demo from one",
    "journalctl": "it needs systemd; tests/service reads the journal in a container",
    "docker": "it needs Docker and NVIDIA's runtime; tests/service checks the mount and the group",
}
# These are parsed by the real command line, and no more.
ONLY_PARSED = {
    "--engine-cache": "it needs the TensorRT provider, and so a GPU",
    "--torchscript": "PyTorch is not installed for the tests; `-k real_torch` runs it where it is",
}
# These need a broker, or install on this machine. tests/fleet/live and tests/service run them.
LIVE_FLEET = [["systemctl", "enable"], *(["governor", "fleet", verb] for verb in ("demo", "serve", "status"))]

# What the guides' programs leave to the reader.
APPLICATION = """
import asyncio, time
from types import SimpleNamespace
from governor.client import Governor

waits, held = [], []
def net(frame):
    held.append(Governor(strict=True).status()["holds"])
async def infer(request):
    while not Governor(strict=True).status()["holds"]:  # it did not wait for its hold
        await asyncio.sleep(0.01)
    net(request)
async def requests():
    for number in range(3):
        yield number
camera, batches = range(3), [[1], [1, 2], [1]]
torch = SimpleNamespace(cuda=SimpleNamespace(synchronize=lambda: waits.append(1)))
pipeline = SimpleNamespace(submit=lambda batch, on_done: (net(batch), on_done()), drain=lambda: None)
radio = SimpleNamespace(configure=lambda *settings: print("radio", *settings))

{program}

if "serve" in dir():
    asyncio.run(serve(requests()))
if {holds}:
    assert len(held) == 3 and all(held), held
    assert len(waits) == {waits}, "the example must wait for the GPU"
"""
LIVE_APPLICATION = """
import time
from governor.client import Governor
with Governor().hold("detector", deadline_ms=500) as hold:
    print(flush=True)
    while True:
        with hold.inference():
            time.sleep(0.02)
"""


def name(page):
    return str(page.relative_to(CHECKOUT))


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.DOTALL | re.MULTILINE)


def commands(script):
    """Each line's words, without sudo or a variable that takes its output."""
    for line in script.replace("\\\n", "").splitlines():
        yield shlex.split(re.sub(r"^sudo |^\w+=\$\(| &$", "", line), comments=True)


def governor_commands(page):
    scripts = (text for language, text in blocks(page) if language == "sh")
    return [words[1:] for script in scripts for words in commands(script) if words[0] == "governor"]


def write_program(path, text):
    path.write_text(text)
    path.chmod(0o755)


def every_command(command=cli):
    yield command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from every_command(command.get_command(context, child))


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The reader's folder, with the files that the guides suppose."""
    folder = tmp_path / "home"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PYTHONPATH", str(CHECKOUT))
    for file in ("yolo.onnx", "yolo.pt", "yolo.engine"):
        (folder / file).write_text("a model")
    for program in ("detect", "your-program"):
        write_program(folder / program, "#!/bin/sh\necho detected\n")
    return folder


@pytest.mark.parametrize("page", WALKS, ids=name)
def test_a_guide_can_be_followed(page, home, root, start_daemon, socket_path):
    """The daemon has an accelerated board, or a calibration would take minutes. `doctor` looks at a mounted one."""
    service = "--sim", "tx1", "--sim-speed", "500"
    daemon, found, printed = start_daemon(*service), board_settings(root), ""
    stock = call(socket_path, "sim.settings")
    for language, text in blocks(page):
        if language == "toml":
            (home / f"{page.stem}.toml").write_text(text)
        elif language == "python":
            program = APPLICATION.format(program=text, holds=".hold(" in text, waits=3 * ("net(" in text))
            result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
            assert (result.returncode, result.stderr) == (0, ""), text
            printed += result.stdout
        elif language not in ("bash", "cpp"):  # which have tests of their own
            assert language == "sh"
            for program, *args in commands(text):
                if any([program, *args][: len(start)] == start for start in LIVE_FLEET):
                    continue
                if [program, *args[:1]] == ["systemctl", "stop"]:
                    stop(daemon)
                elif [program, *args[:1]] == ["systemctl", "start"]:
                    daemon = start_daemon(*service)
                elif program == "governor":
                    result = subprocess.run([*GOVERNOR, *args], capture_output=True, text=True)
                    assert result.returncode == 0, f"{args}: {result.stdout}{result.stderr}"
                    printed += result.stdout
                else:
                    assert program in NOT_RUN
                    assert "/" not in program or os.access(CHECKOUT / program, os.X_OK)

    if page.stem == "first-saving":
        assert re.search(r"auto used [\d.]+% less energy than stock", printed)
    if page.stem == "fleet":
        assert "radio " in printed
        assert re.search(r"Fleet +gate-camera offloads resnet152 within 280 ms", printed)
    wait_until(lambda: call(socket_path, "sim.settings") == stock)
    assert board_settings(root) == found


@pytest.mark.usefixtures("root")  # to skip where nothing can be mounted
def test_a_reader_without_a_jetson_can_run_a_program(home, spawn, monkeypatch, tmp_path_factory):
    """This runs in real time, so with the fewest frames. The tests' environment stands for the one that it sets up."""
    (script,) = (text for language, text in blocks(GUIDES / "first-saving.md") if language == "bash")
    (home / ".venv/bin").mkdir(parents=True)
    (home / ".venv/bin/activate").write_text(f'PATH="{home}:$PATH"')
    write_program(home / "pip", "#!/bin/sh\n")
    write_program(home / "governor", f'#!/bin/sh\nexec {shlex.join(GOVERNOR)} "$@"\n')
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("t")))
    script = "trap 'kill $(jobs -p) || true; wait' EXIT\n" + script.replace("range(900)", "range(40)")
    shell = spawn("bash", "-ec", script, stderr=subprocess.PIPE, text=True)
    printed = shell.communicate()[1]
    assert shell.returncode == 0, printed
    assert "on a SIMULATED tx1: 40 frames" in printed


RUNTIMES = [args for args in governor_commands(GUIDES / "runtimes.md") if not ONLY_PARSED.keys() & set(args)]


@pytest.mark.parametrize("args", RUNTIMES, ids=" ".join)
def test_a_runtime_is_measured(args, home, start_daemon, spawn, state_dir, monkeypatch):
    """These run in real time, so each is stopped after its first point. trtexec needs a GPU, and has a stand-in."""
    (home / "governor.toml").write_text('power_source = "none"')  # finding a sensor's lag takes many seconds
    start_daemon("--sim", "tx1", "--config", home / "governor.toml")
    if "--onnx" in args:
        build_onnx_model(home / "yolo.onnx", ("batch", 3, "height", "width"))
    elif "--engine" in args:
        times = {"loading_s": 0, "running_s": 0.3, "unloading_s": 0, "times": TIMES}
        trtexec = STAND_IN.format(python=sys.executable, calls="calls", log=LOG.format(8502), status=0, **times)
        write_program(home / "trtexec", trtexec)
        monkeypatch.setenv("PATH", str(home), prepend=os.pathsep)
    elif "--" in args:
        write_program(home / "detect", "#!/bin/sh\nwhile sleep 0.02; do echo 20 ms; done\n")
    else:
        spawn(sys.executable, "-c", LIVE_APPLICATION, stdout=subprocess.PIPE).stdout.readline()

    # The other tests' load must not discard the point.
    calibration = spawn(*GOVERNOR, args[0], "--keep-disturbed", *args[1:])
    sweep = state_dir / "sweeps/tx1/detector.jsonl"
    wait_until(lambda: sweep.exists() or calibration.poll() is not None)
    header, point = map(json.loads, sweep.read_text().splitlines()[:2])
    assert header["setup"]["runtime"] != "simulated"
    assert point["point"]["latencies_ms"]
    calibration.send_signal(signal.SIGINT)
    calibration.wait()


def test_the_latency_lines_of_the_runtimes_guide_are_recognised():
    (lines,) = (text.splitlines() for language, text in blocks(GUIDES / "runtimes.md") if language == "text")
    for line in lines:
        heard, _ = play(Program(lambda at, line=line: line, ms=12.5, period_ms=1000 / 30))
        assert {round(frame.latency_ms, 6) for frame in listen(heard)[1]} == {12.5}, line


@pytest.mark.parametrize("page", [page for page in PAGES if governor_commands(page)], ids=name)
def test_every_command_of_a_page_parses(page, home):
    for args in governor_commands(page):
        command = cli
        while isinstance(command, click.Group):
            command, args = command.get_command(click.Context(command), args[0]), args[1:]
        assert command.make_context(command.name, args).params is not None


def test_the_example_config_opens(tmp_path):
    (text,) = (text for language, text in blocks(CHECKOUT / "docs/reference/service.md") if language == "toml")
    (tmp_path / "governor.toml").write_text(text)
    assert load_config(tmp_path / "governor.toml") != Config()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], link


def test_pages_that_other_files_name_exist():
    files = [path for folder in ("governor", "scripts", "systemd") for path in (CHECKOUT / folder).rglob("*")]
    texts = [read(path) for path in files if path.suffix in (".py", ".sh", ".toml", ".service")]
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [page for page in named if not (CHECKOUT / page).exists()] == []


def test_the_readme_links_every_page():
    assert [name(page) for page in PAGES[1:] if f"({name(page)})" not in read(README)] == []


@pytest.mark.parametrize(("pages", "limit"), [([README, GUIDES / "first-saving.md"], 1999), (PAGES, 28_000)])
def test_the_manual_stays_short(pages, limit):
    assert sum(len(read(page).split()) for page in pages) <= limit


def missing_from(pages, names):
    """The names that are nowhere a whole word in the pages' code spans and blocks."""
    code = [text for page in pages for _, text in blocks(page)]
    code += [span for page in pages for span in re.findall(r"`([^`]+)`", prose(page))]
    assert names
    return sorted(set(names) - set(re.findall(r"[\w-]+", " ".join(code))))


def reference(pattern):
    return list(CHECKOUT.glob(f"docs/reference/{pattern}.md"))


def test_the_reference_names_every_command_and_flag():
    options = [option for command in every_command() for option in command.params if isinstance(option, click.Option)]
    names = [max(option.opts, key=len) for option in options] + [command.name for command in every_command()]
    assert missing_from(reference("*"), [*names, *QUIRKS]) == []


def test_the_reference_names_every_config_key_and_metric():
    hold_metrics = [f"hold_{metric[0]}" for metric in metrics._HOLD_METRICS]
    assert (
        missing_from(reference("service"), [*Config.model_fields, *ControlSettings.model_fields, *hold_metrics]) == []
    )


def test_the_reference_names_every_socket_method_and_parameter():
    source = "".join(map(read, CHECKOUT.glob("governor/daemon/**/*.py")))
    # Internal methods have a dot in their names, or are called internal on the page.
    methods = re.findall(r'"(\w+)": Method\((\w+)', source)
    fields = [key for method, params in methods if method != "store_profile" for key in fields_of(params)]
    assert missing_from(reference("socket"), [*dict(methods), *fields]) == []


def fields_of(params):
    return getattr(requests, params).model_fields


def test_the_reference_names_every_key_of_the_status(start_daemon, socket_path):
    start_daemon("--sim", "tx1")
    call(socket_path, "set_deadline", model="resnet152", deadline_ms=320, persist=True)
    status = call(socket_path, "status")
    assert missing_from(reference("socket"), [*status, *status["holds"][0]]) == []


def test_the_reference_names_every_call_of_the_client():
    members = [(key, value) for kind in (client.Governor, client.Hold) for key, value in vars(kind).items()]
    public = {key: value for key, value in members if not key.startswith("_")}
    parameters = {key for value in filter(callable, public.values()) for key in inspect.signature(value).parameters}
    assert missing_from(reference("client"), [*public, *parameters - {"self"}]) == []
