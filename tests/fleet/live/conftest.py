"""Real mosquitto, with real agents and coordinators in threads. Only the daemon is a stand-in here."""

import contextlib
import threading
import time

import pytest

from governor.fleet.live.config import FleetConfig
from governor.sim.fleet.programs import Mosquitto, find_mosquitto
from tests.fleet.live.reports import status

SERVERS = {"edge": "http://127.0.0.1:9"}


@pytest.fixture
def start_broker(tmp_path, _cleanups):
    pytest.importorskip("paho.mqtt", reason="a live fleet needs the extra `offload`")
    if not find_mosquitto():
        pytest.skip("a live fleet needs the mosquitto package")

    def start(*settings):
        broker = Mosquitto(tmp_path, *([settings] if settings else []))
        _cleanups.callback(broker.stop)
        broker.start()
        return broker

    return start


@pytest.fixture
def broker(start_broker):
    return start_broker()


class StandInDaemon:
    def __init__(self):
        self.status = status()
        self.link = self.status["holds"][0]["link"]
        self.given = []

    def __call__(self, method, assignment=None):
        if method == "status":
            return self.status
        assert method == "assign"
        self.given.append(assignment)

    @property
    def assignment(self):
        return self.given[-1] if self.given and self.given[-1]["expires_unix_s"] > time.time() else {}


class Running:
    """Steps a service in a thread. An exception there fails the test when it is stopped."""

    def __init__(self, service):
        self._service, self._stopping, self._error = service, False, None
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        try:
            with contextlib.closing(self._service):
                while not self._stopping:
                    self._service.step()
        except Exception as error:
            self._error = error

    def stop(self):
        self._stopping = True
        self._thread.join()
        if self._error:
            raise self._error


def config_for(broker, **keys):
    broker = broker if isinstance(broker, dict) else {"url": broker.url}
    return FleetConfig.model_validate({"interval_s": 0.05, "lifetime_s": 600, "broker": broker, **keys})


@pytest.fixture
def start_agent(_cleanups, state_dir):
    def start(broker, name="gate", **device):
        from governor.fleet.live.agent import Agent

        config, daemon = config_for(broker, device={"name": name, "servers": SERVERS, **device}), StandInDaemon()
        daemon.agent = Running(Agent(config, config.device, daemon, state_dir))
        _cleanups.callback(daemon.agent.stop)
        return daemon

    return start


@pytest.fixture
def start_coordinator(_cleanups, state_dir):
    def start(broker, folder=state_dir, **keys):
        from governor.fleet.live.coordinator import Coordinator

        running = Running(Coordinator(config_for(broker, **keys), folder))
        _cleanups.callback(running.stop)
        return running

    return start


@pytest.fixture
def publish(broker, _cleanups):
    """Through a plain paho client, so that anything can be sent. It returns once the broker has the message."""
    from paho.mqtt import client as mqtt

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    _cleanups.callback(lambda: (client.disconnect(), client.loop_stop()))

    def send(topic, payload, expiry_s=None):
        properties = mqtt.Properties(mqtt.PacketTypes.PUBLISH)
        if expiry_s:
            properties.MessageExpiryInterval = expiry_s
        client.publish(f"governor/{topic}", payload, qos=1, retain=True, properties=properties).wait_for_publish(60)

    return send
