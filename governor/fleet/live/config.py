"""`fleet.toml`: the broker, this device and the coordinator. A stored format: see docs/reference/fleet.md."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Container, Dict, List, Literal, Optional
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator
from typing_extensions import Annotated

from governor.base import places
from governor.base.documents import read_document, require_version, validate
from governor.base.errors import InputError
from governor.fleet.assignment import SERVER_PATTERN
from governor.fleet.live.messages import MOST_SERVERS, Lifetime, Name, PathLoss, Topics, TxPower, check_topic_name

CONFIG_VERSION = 1
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILES = "password_file", "ca_file", "cert_file", "key_file"
_REMEDY = "docs/reference/fleet.md lists the keys."

_Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]{1,4096}$")]


def _is_an_address(url: str, schemes: Container[str]) -> bool:
    """Addresses reach logs and `status`, so one has no part that could hold a secret."""
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        return bool(parts.scheme in schemes and host and parts.port != 0 and not set(url) & set("@?#"))
    except ValueError:
        return False


def _check_server(url: str) -> str:
    if not (re.fullmatch(SERVER_PATTERN, url) and _is_an_address(url, ("http", "https"))):
        raise ValueError("write it like http://HOST:8000, with no credentials or query")
    return url.rstrip("/")


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class BrokerConfig(_Table):
    url: _Text
    topic: str = Field(default="governor", pattern=r"^[\w.-]+(/[\w.-]+)*$", max_length=200)
    username: Optional[_Text] = None
    password_file: Optional[_Text] = None
    ca_file: Optional[_Text] = None
    cert_file: Optional[_Text] = None
    key_file: Optional[_Text] = None

    @field_validator("url")
    @classmethod
    def _is_a_broker(cls, url: str) -> str:
        # No message quotes it, as it may hold a password.
        if "@" in url:
            raise ValueError("credentials go in username and password_file, not in the address")
        if not (_is_an_address(url, _PORTS) and urlsplit(url).path in ("", "/")):
            raise ValueError("write it like mqtt://HOST, or mqtts://HOST:8883 for TLS")
        return url

    @model_validator(mode="after")
    def _keys_agree(self) -> BrokerConfig:
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file are for TLS, so url must start with mqtts://")
        for key, needed in (("password_file", "username"), ("key_file", "cert_file")):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} needs {needed}")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @property
    def topics(self) -> Topics:
        return Topics(self.topic)


class DeviceConfig(_Table):
    name: str
    servers: Dict[Name, Annotated[str, AfterValidator(_check_server)]] = Field(min_length=1, max_length=MOST_SERVERS)
    model: Optional[Name] = None
    # For Shannon's rate, until one has been measured.
    path_loss_db: Optional[PathLoss] = None
    input_bytes: Optional[float] = Field(default=None, ge=1, le=1e12)
    tx_power_command: Optional[List[_Text]] = Field(default=None, min_length=1)
    tx_power_min_w: TxPower = 0.1
    tx_power_max_w: TxPower = 1.0

    _check_name = field_validator("name")(check_topic_name)

    @model_validator(mode="after")
    def _keys_agree(self) -> DeviceConfig:
        if self.tx_power_command and self.tx_power_min_w > self.tx_power_max_w:
            raise ValueError("tx_power_min_w is above tx_power_max_w")
        return self


class CoordinatorConfig(_Table):
    server: Name = "edge"
    server_capacity: float = Field(default=0.8, ge=0, le=1e6)  # seconds of inference a second
    bandwidth_mhz: float = Field(default=20.0, ge=1e-3, le=1e6)
    noise_dbm: float = Field(default=-100.0, ge=-250, le=0)
    min_gain_percent: float = Field(default=10.0, ge=0, le=100)


class FleetConfig(_Table):
    version: Literal[1] = 1
    interval_s: float = Field(default=2.0, ge=0.05, le=600)
    lifetime_s: Lifetime = 30
    broker: BrokerConfig
    device: Optional[DeviceConfig] = None
    coordinator: CoordinatorConfig = CoordinatorConfig()


def default_path() -> Path:
    return places.config_path().with_name("fleet.toml")


def coordinators_path() -> Path | None:
    """The coordinator's own config, once it has been filled in. Until then it shares the device's."""
    path = default_path().with_name("coordinator.toml")
    return path if os.path.exists(path) and read_document(path, _REMEDY).keys() - {"version"} else None


def load_config(path: Path | None, broker_url: str | None = None) -> FleetConfig:
    """`broker_url` replaces the file's. With it, the default file need not exist."""
    source = path or default_path()
    absent = path is None and not os.path.exists(source)
    document = {} if absent else read_document(source, _REMEDY)
    require_version(document, CONFIG_VERSION, source)
    if "devices" in document:
        raise InputError(f"{source} is a scenario for `governor fleet plan`, not a fleet's config.", _REMEDY)
    broker = document.setdefault("broker", {})
    if isinstance(broker, dict):
        if broker_url:
            broker["url"] = broker_url
        if "url" not in broker:
            raise InputError("No broker is named.", f"Set url under [broker] in {source}, or give --broker.")
        if "password" in broker:
            raise InputError(f"{source} holds a password.", "Put it in a file of its own, and set password_file.")
        for key in _FILES:
            if broker.get(key) and isinstance(broker[key], str):
                broker[key] = str(source.parent / broker[key])
    return validate(FleetConfig, document, "--broker" if absent else source, _REMEDY)
