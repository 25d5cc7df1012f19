import re
from pathlib import Path

import pytest

from governor.base.errors import InputError
from governor.fleet.live import config, messages
from governor.fleet.live.numbering import Numbering
from tests.fleet.live.test_broker import REFERENCE

SAMPLES = Path(__file__).parents[1] / "samples"
BROKER = '[broker]\nurl = "mqtt://127.0.0.1:9"\n'
DEVICE = BROKER + '[device]\nname = "gate"\nservers = {edge = "http://127.0.0.1:9"}\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "No broker is named"),
        ("version = 2", "Upgrade"),
        ("[[devices]]", "is a scenario"),
        (BROKER, "not described"),
        (BROKER.replace("mqtt", "http"), "mqtts://HOST"),
        (BROKER.replace(":9", ":hunter2"), "mqtts://HOST"),
        (BROKER.replace("//", "//me:hunter2@"), "password_file"),
        (BROKER + 'password = "hunter2"', "password_file"),
        (BROKER + 'password_file = "p"', "needs username"),
        (BROKER + 'ca_file = "ca.crt"', "mqtts://"),
        (BROKER + 'topic = "a/#"', "topic"),
        (DEVICE.replace("gate", "+"), "part of a topic"),
        (DEVICE.replace("http://", "file://"), "servers.edge"),
        (DEVICE.replace("http://", "http://me:hunter2@"), "credentials"),
        (DEVICE.replace(':9"}', ':9/?key=hunter2"}'), "no credentials or query"),
        (DEVICE.replace(':9"}', ':99999"}'), "http://HOST:8000"),
        (BROKER.replace(":9", ":9#hunter2"), "mqtts://HOST"),
        (DEVICE + 'tx_power_command = ["/no/such"]', "not a program"),
    ],
)
def test_a_bad_config_is_refused_without_showing_a_secret(governor, tmp_path, text, message):
    pytest.importorskip("paho.mqtt", reason="a live fleet needs the extra `offload`")
    (tmp_path / "fleet.toml").write_text(text)
    result = governor("fleet", "agent", "--config", tmp_path / "fleet.toml")
    assert result.exit_code == 2
    assert message in result.stderr
    assert "hunter2" not in result.stderr


def test_the_installed_sample_opens_once_its_keys_are_uncommented(tmp_path):
    sample = (REFERENCE.parents[2] / "systemd/fleet.toml").read_text()
    (tmp_path / "fleet.toml").write_text(re.sub(r"^# (\w+ = |\[)", r"\1", sample, flags=re.MULTILINE))
    opened = config.load_config(tmp_path / "fleet.toml")
    assert opened.device.servers
    assert Path(opened.broker.password_file).parent == tmp_path


def test_serve_reads_the_config_that_its_unit_does(governor, tmp_path, monkeypatch):
    pytest.importorskip("paho.mqtt", reason="a live fleet needs the extra `offload`")
    monkeypatch.setattr("governor.base.places.config_path", lambda: tmp_path / "governor.toml")
    (tmp_path / "coordinator.toml").write_text(BROKER + "[coordinator]\nserver_capacity = -1")
    assert "server_capacity" in governor("fleet", "serve").stderr


def test_version_1_opens(tmp_path):
    assert config.load_config(SAMPLES / "fleet-v1.toml").coordinator.server_capacity == 2
    report, part, summary = (SAMPLES / "messages-v1.jsonl").read_bytes().splitlines()
    assert messages.decode(messages.Report, report).task.link.rate_mbit_s == 80
    assert messages.decode(messages.Part, part).decision.server == "edge"
    assert messages.decode(messages.Summary, summary).number == 7
    (tmp_path / "fleet-number.json").write_text('{"version": 1, "number": 7}')
    assert Numbering(tmp_path).number == 7
    (tmp_path / "fleet-number.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        Numbering(tmp_path)


def test_the_reference_names_every_key():
    tables = config.FleetConfig, config.BrokerConfig, config.DeviceConfig, config.CoordinatorConfig
    kinds = messages.Report, messages.Task, messages.Step, messages.Radio, messages.Part, messages.Decision
    keys = {key for table in (*tables, *kinds, messages.Summary) for key in table.model_fields}
    assert keys - set(re.findall(r"\w+", REFERENCE.read_text())) == set()
