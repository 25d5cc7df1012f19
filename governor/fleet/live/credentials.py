"""The password and certificates for the broker. They are read for each connection, so they can be replaced."""

from __future__ import annotations

import ssl
from pathlib import Path
from typing import NoReturn

from governor.base.errors import InputError
from governor.base.files import read_text
from governor.fleet.live.config import BrokerConfig

_LONGEST_PASSWORD_BYTES = 65_535  # MQTT's limit


def read_password(config: BrokerConfig) -> str | None:
    if not config.password_file:
        return None
    password = read_text(Path(config.password_file), _LONGEST_PASSWORD_BYTES).rstrip("\n")
    if not password:
        raise InputError(f"{config.password_file} is empty.", "Write the broker's password in it.")
    return password


def tls_context(config: BrokerConfig) -> ssl.SSLContext | None:
    """It checks the broker's certificate and name, against the system's authorities unless `ca_file` names others."""
    if not config.tls:
        return None

    def refuse_to_prompt() -> NoReturn:
        raise InputError(f"{config.key_file or config.cert_file} is encrypted.", "Give a key with no pass phrase.")

    files = config.ca_file
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
        if config.cert_file:
            files = " and ".join(filter(None, [config.cert_file, config.key_file]))
            context.load_cert_chain(config.cert_file, config.key_file, refuse_to_prompt)
    except OSError as error:
        remedy = "Give PEM files that this user can read."
        raise InputError(f"Cannot use {files} for TLS: {error.strerror}.", remedy) from error
    return context
