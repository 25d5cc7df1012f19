"""A connection to the MQTT broker that mends itself. It has no thread: `poll` does the work.

MQTT 5 gives two things that a fleet needs. The broker counts a retained message's lifetime down, so no two clocks need
agree; and it withholds a message that is over the size limit.
"""

from __future__ import annotations

import logging
import os
import random
import ssl
import time
from typing import Any, NamedTuple, Sequence

from governor.base.errors import GovernorError, InputError, extra_remedy
from governor.fleet.live.config import BrokerConfig
from governor.fleet.live.credentials import read_password, tls_context
from governor.fleet.live.messages import MAX_MESSAGE_BYTES, Message

try:
    from paho.mqtt.client import Client, MQTTMessage, MQTTv5
    from paho.mqtt.enums import CallbackAPIVersion
    from paho.mqtt.packettypes import PacketTypes
    from paho.mqtt.properties import Properties
    from paho.mqtt.subscribeoptions import SubscribeOptions
except ImportError as error:
    raise InputError("A live fleet needs paho-mqtt 2.1 or newer.", extra_remedy("offload")) from error

log = logging.getLogger(__name__)

_KEEPALIVE_S = 10
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 8.0
_HEADER_BYTES = 1024
_FAREWELL_S = 2.0
_LOOPBACK = "localhost", "127.0.0.1", "::1"


class Received(NamedTuple):
    topic: str
    payload: bytes  # empty when the topic's message is withdrawn
    at_s: float
    retained: bool
    left_s: float | None  # of its lifetime, by the broker's count

    def ends_s(self, lifetime_s: float) -> float:
        """On the monotonic clock. A retained message that nobody has counted down may be of any age."""
        if self.left_s is None:
            return self.at_s + (0 if self.retained else lifetime_s)
        return self.at_s + min(self.left_s, lifetime_s)


class Broker:
    def __init__(self, config: BrokerConfig, subscriptions: Sequence[str], own_topic: str | None = None) -> None:
        """The message on `own_topic` is withdrawn when this connection ends, however it ends."""
        self.connections = 0  # a broker that has restarted has forgotten everything, so callers watch this
        self.connected = False  # and subscribed
        self.problem: str | None = None
        self.warns = True  # off for a caller that makes the problem its error
        self.client_id = f"governor-{os.urandom(6).hex()}"
        self._config, self._subscriptions, self._own_topic = config, subscriptions, own_topic
        self._client: Client | None = None
        self._inbox: list[Received] = []
        self._retry_at_s, self._retry_s = 0.0, _FIRST_RETRY_S
        self._refusal: str | None = None
        self._new_client()  # so that unreadable secrets are an error at the start
        if config.password_file and not config.tls and config.address[0] not in _LOOPBACK:
            log.warning("The password goes to %s unencrypted. Use mqtts://.", config.url)

    def poll(self, timeout_s: float) -> list[Received]:
        """Waits for the network at most this long, apart from making a connection."""
        timeout_s = max(timeout_s, 0.0)
        if self._client is None:
            time.sleep(min(timeout_s, max(self._retry_at_s - time.monotonic(), 0.0)))
            if time.monotonic() >= self._retry_at_s:
                self._connect()
        else:
            try:
                failed = bool(self._client.loop(timeout_s))
            except Exception as error:  # paho raises all sorts on bytes that are not MQTT
                failed, self._refusal = True, f"{self._config.url} does not speak MQTT 5 ({type(error).__name__})."
            if failed or self._client.socket() is None:
                advice = "" if self.connected else " Check that it speaks MQTT 5, and whether it wants TLS."
                self._drop(self._refusal or f"The connection to {self._config.url} was lost.{advice}")
        inbox, self._inbox = self._inbox, []
        return inbox

    def publish(self, topic: str, message: Message | None) -> None:
        """Retained for its lifetime; None withdraws. Nothing is queued while disconnected, as it would go stale."""
        if self._client and self.connected:
            expiry = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=message.lifetime_s) if message else None
            payload = message.model_dump_json(exclude_none=True) if message else ""
            # Acknowledged, since only then does the broker say that its ACL refused.
            self._client.publish(topic, payload, qos=1, retain=True, properties=expiry)

    def close(self) -> None:
        if self._own_topic:
            self.publish(self._own_topic, None)
        until_s = time.monotonic() + _FAREWELL_S
        while self._client and self.connected and self._client.want_write() and time.monotonic() < until_s:
            self.poll(0.1)
        self._hang_up()

    def _new_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, self.client_id, protocol=MQTTv5)
        if self._config.username:
            client.username_pw_set(self._config.username, read_password(self._config))
        if context := tls_context(self._config):
            client.tls_set_context(context)
        if self._own_topic:
            client.will_set(self._own_topic, retain=True)
        return client

    def _connect(self) -> None:
        limits = _properties(PacketTypes.CONNECT, MaximumPacketSize=MAX_MESSAGE_BYTES + _HEADER_BYTES)
        self._refusal = None
        try:
            self._client = client = self._new_client()
            client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
            client.on_publish, client.on_message = self._on_publish, self._on_message
            client.connect(*self._config.address, _KEEPALIVE_S, clean_start=True, properties=limits)
        except ssl.SSLCertVerificationError as error:
            remedy = "Check ca_file, the name in url, and this machine's date."
            self._drop(f"The certificate of {self._config.url} was refused: {error.verify_message}. {remedy}")
        except OSError as error:
            self._drop(f"Cannot reach the broker at {self._config.url}: {error.strerror or error}.")
        except GovernorError as error:
            self._drop(str(error))

    def _drop(self, problem: str) -> None:
        self._hang_up()
        self._complain(problem)
        # At random, so that a fleet does not come back all at once.
        self._retry_at_s = time.monotonic() + self._retry_s * random.uniform(0.5, 1)
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def _hang_up(self) -> None:
        if self._client and (connection := self._client.socket()):
            connection.close()
        self._client, self.connected = None, False

    def _complain(self, problem: str) -> None:
        if self.warns and problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem

    def _on_connect(self, client: Client, _data: object, _flags: object, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            remedy = "Check username and password_file, and that it speaks MQTT 5."
            self._refusal = f"The broker at {self._config.url} refused the connection: {reason}. {remedy}"
        else:
            client.subscribe([(topic, SubscribeOptions(noLocal=True)) for topic in self._subscriptions])

    def _on_subscribe(self, client: Client, _data: object, _id: int, reasons: list[Any], _properties: object) -> None:
        if any(reason.is_failure for reason in reasons):
            self._refusal = f"The broker refused to send {', '.join(self._subscriptions)}. Check its ACL."
            client.disconnect()
            return
        log.info("Connected to %s", self._config.url)
        self.connected, self.problem, self._retry_s = True, None, _FIRST_RETRY_S
        self.connections += 1

    def _on_publish(self, _client: Client, _data: object, _id: int, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            self._complain(f"The broker refused a message under {self._config.topic}/: {reason}. Check its ACL.")

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        left_s = getattr(message.properties, "MessageExpiryInterval", None)
        payload = bytes(message.payload)
        self._inbox.append(Received(message.topic, payload, time.monotonic(), bool(message.retain), left_s))


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call,unused-ignore]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
