"""TLS, credentials and the manual's ACL, against real mosquitto."""

import json
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.fleet.live.conftest import config_for
from tests.fleet.live.reports import report
from tests.processes import wait_until

pytestmark = pytest.mark.slow

REFERENCE = Path(__file__).resolve().parents[3] / "docs/reference/fleet.md"


def certify(folder, name):
    """Self-signed, so each is its own authority."""
    key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", folder / f"{name}.key"
    subject = "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", "req", "-x509", *key, *subject, "-out", folder / f"{name}.crt"], check=True)


@pytest.fixture
def secured(start_broker, tmp_path):
    """secured(user) is that user's [broker] table."""
    if not shutil.which("openssl"):
        pytest.skip("making certificates needs openssl")
    for name in ("broker", "client"):
        certify(tmp_path, name)
    users = "coordinator", "gate", "yard"
    for user in users:
        (tmp_path / user).write_text(f"secret of {user}\n")
    (tmp_path / "passwords").write_text("".join(f"{user}:secret of {user}\n" for user in users))
    subprocess.run(["mosquitto_passwd", "-U", tmp_path / "passwords"], check=True)
    (tmp_path / "acl").write_text(re.search(r"```text\n(pattern .*?)```", REFERENCE.read_text(), re.DOTALL)[1])
    files = {"cafile": "client.crt", "certfile": "broker.crt", "keyfile": "broker.key", "password_file": "passwords"}
    settings = (f"{key} {tmp_path / file}" for key, file in {**files, "acl_file": "acl"}.items())
    broker = start_broker("require_certificate true", *settings)

    def table(user, **changes):
        files = {"password_file": user, "ca_file": "broker.crt", "cert_file": "client.crt", "key_file": "client.key"}
        paths = {key: str(tmp_path / file) for key, file in {**files, **changes}.items() if file}
        return {"url": broker.url.replace("mqtt", "mqtts"), "username": user, **paths}

    return table


def test_a_fleet_runs_over_tls_and_a_device_writes_only_its_own_report(secured, start_agent, start_coordinator, caplog):
    from governor.fleet.live.broker import Broker

    caplog.set_level("DEBUG")
    start_coordinator(secured("coordinator"))
    gate = start_agent(secured("gate"))
    wait_until(lambda: gate.assignment.get("offload"))
    for topic in ("governor/plan/gate", "governor/report/gate", "governor/coordinator"):
        yard = Broker(config_for(secured("yard")).broker, ["governor/plan/yard"])
        wait_until(lambda yard=yard: yard.poll(0.1) or yard.connected)
        yard.publish(topic, report())
        wait_until(lambda yard=yard: yard.poll(0.1) or yard.problem)
        assert "Check its ACL" in yard.problem
        yard.close()
    assert "secret of" not in caplog.text


def test_status_prefers_the_coordinators_config_and_does_not_trust_a_devices_view(
    secured, start_coordinator, governor, tmp_path, monkeypatch
):
    def write(name, user):
        lines = (f"{key} = {json.dumps(value)}" for key, value in secured(user).items())
        (tmp_path / name).write_text("\n".join(["[broker]", *lines]))

    monkeypatch.setattr("governor.base.places.config_path", lambda: tmp_path / "governor.toml")
    start_coordinator(secured("coordinator"))
    write("fleet.toml", "gate")
    shutil.copy(REFERENCE.parents[2] / "systemd/coordinator.toml", tmp_path)
    assert "may hide the fleet" in governor("fleet", "status").stderr
    write("coordinator.toml", "coordinator")
    wait_until(lambda: "as planned" in governor("fleet", "status").stdout)


def test_a_refusal_is_explained_without_the_secret(secured, governor, tmp_path):
    good = secured("coordinator")
    cases = [
        (good, ""),
        (secured("coordinator", password_file="gate"), "Check username and password_file"),
        (secured("coordinator", ca_file=None), "certificate"),
        ({**good, "url": good["url"].replace("127.0.0.1", "localhost")}, "mismatch"),
        (secured("coordinator", cert_file=None, key_file=None), "mqtts://127.0.0.1"),
        ({"url": good["url"].replace("mqtts", "mqtt")}, "TLS"),
        (secured("coordinator", ca_file="gate"), "PEM"),
        (secured("coordinator", password_file="absent"), "Cannot read"),
    ]
    for table, message in cases:
        (tmp_path / "fleet.json").write_text(json.dumps({"broker": table}))
        result = governor("fleet", "status", "--config", tmp_path / "fleet.json")
        assert bool(result.exit_code) == bool(message)
        assert message in result.stderr
        assert "secret of" not in result.stdout + result.stderr


def test_a_frozen_broker_is_given_up_and_found_again(broker, monkeypatch):
    from governor.fleet.live.broker import Broker

    monkeypatch.setattr("governor.fleet.live.broker._KEEPALIVE_S", 1)
    connection = Broker(config_for(broker).broker, ["governor/coordinator"])
    wait_until(lambda: connection.poll(0.1) or connection.connected)
    broker.send(signal.SIGSTOP)
    wait_until(lambda: connection.poll(0.1) or not connection.connected)
    broker.send(signal.SIGCONT)
    wait_until(lambda: connection.poll(0.1) or connection.connected)
    connection.close()
