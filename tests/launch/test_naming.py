import shlex

import pytest

from governor.base.names import check_name
from governor.launch.naming import description, model_name
from governor.probes.probe import Source

FOUND = Source("onnxruntime", "", ("yolov8n", "reid"), "abc")


@pytest.mark.parametrize(
    "command",
    [
        "python3 detect.py",
        "/opt/venv/bin/python3.8 -u /srv/detect.py --source 0",
        "python3 -W ignore -X faulthandler detect.py -c config.yml",
        "python3 -m detect",
        "taskset -c 0-3 ./detect",
        "sudo -u nobody-here env A=1 nice -n 5 python3 detect.py",
        "timeout -s KILL 60 bash detect.sh",
        "conda run -n vision python detect.py",
    ],
)
def test_the_name_is_the_programs_whatever_starts_it(command):
    assert model_name(shlex.split(command), FOUND) == "detect-yolov8n"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("./infer --engine=/models/big.engine", "infer-big"),
        ("deepstream-app -c /etc/four-cameras.txt", "deepstream-app-four-cameras"),
        ("ros2 launch robot detect.launch.py", "robot-detect"),
        ("python3", "python3"),
    ],
)
def test_without_a_probes_word_the_command_gives_the_name(command, name):
    assert model_name(shlex.split(command), None) == name


@pytest.mark.parametrize("command", ["sh -c '{}; b'", "bash -lc 'cd /x/{} && ./b'", "gst-launch-1.0 a ! {} ! c"])
def test_scripts_and_pipelines_are_told_apart_by_what_they_do(command):
    first, again, other = (model_name(shlex.split(command.format(word)), None) for word in ("p", "p", "q"))
    assert first == again != other


@pytest.mark.parametrize("word", ["./检测", "a b" * 50, "..", "\udcff.py"])
def test_any_command_has_a_valid_name(word):
    check_name(model_name([word], FOUND._replace(models=(word,))))


def test_the_description_changes_with_the_network(tmp_path):
    assert description(["app"], FOUND) != description(["app"], FOUND._replace(fingerprint="def"))
    engine, described = tmp_path / "a.engine", []
    for content in "one", "two", "three":
        engine.write_text(content)
        described.append(description(["app", str(engine)], Source("lines", "")))
    assert described[0] == described[1] != described[2]
