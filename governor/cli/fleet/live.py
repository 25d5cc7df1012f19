"""`governor fleet agent`, `governor fleet serve` and `governor fleet status`."""

from __future__ import annotations

import contextlib
import functools
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from governor.base import places
from governor.base.connection import Connection
from governor.base.errors import InputError
from governor.cli import options
from governor.cli.render import output

if TYPE_CHECKING:
    from governor.fleet.live.agent import Agent
    from governor.fleet.live.coordinator import Coordinator

# Short, so that a frozen daemon does not cost the agent its connection to the broker.
_DAEMON_TIMEOUT_S = 5.0

_config = functools.partial(
    click.option,
    "--config",
    "config_path",
    type=click.Path(path_type=Path, readable=False),
    envvar="GOVERNOR_FLEET_CONFIG",
    show_envvar=True,
)
_device_config = _config(help="The device's config file.  [default: fleet.toml in governor's config folder]")
_coordinator_config = _config(
    help="The coordinator's config file.  [default: coordinator.toml in governor's config folder, or else fleet.toml]"
)
_broker = click.option("--broker", metavar="URL", help="Like mqtt://HOST or mqtts://HOST; replaces the config's.")


@click.command("agent")
@_device_config
@_broker
@options.socket
@options.state_dir
def agent(config_path: Path | None, broker: str | None, socket_path: Path, state_dir: Path) -> None:
    """Report this device to its fleet, and follow the plan.

    It runs until it is stopped, and needs only to be in the group governor.
    """
    from governor.fleet.live.agent import Agent
    from governor.fleet.live.config import default_path, load_config

    def call_daemon(method: str, **params: object) -> Any:
        with contextlib.closing(Connection(socket_path, _DAEMON_TIMEOUT_S)) as daemon:
            return daemon.call(method, **params)

    config = load_config(config_path, broker)
    if config.device is None:
        remedy = f"Set name and servers under [device] in {config_path or default_path()}."
        raise InputError("This device is not described.", remedy)
    _start_logging()
    _run(Agent(config, config.device, call_daemon, state_dir))


@click.command("serve")
@_coordinator_config
@_broker
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path, readable=False),
    envvar="GOVERNOR_STATE_DIR",
    show_envvar=True,
    default=places.user_state_dir,
    help="Where the latest plan's number is kept.",
)
def serve(config_path: Path | None, broker: str | None, state_dir: Path) -> None:
    """Plan for a running fleet as its devices join, leave or change.

    Run one for each fleet, on any machine that reaches the broker.
    """
    from governor.fleet.live.config import coordinators_path, load_config
    from governor.fleet.live.coordinator import Coordinator

    config = load_config(config_path or coordinators_path(), broker)
    _start_logging()
    _run(Coordinator(config, state_dir))


@click.command("status")
@_coordinator_config
@_broker
@options.as_json
def status(config_path: Path | None, broker: str | None, as_json: bool) -> None:
    """Show a running fleet's devices and its plan."""
    from governor.fleet.live.config import coordinators_path, load_config
    from governor.fleet.live.overview import look

    config = load_config(config_path or coordinators_path(), broker).broker
    fleet = look(config)
    (output.print_json if as_json else print_fleet)(fleet)
    # A broker withholds what its ACL forbids without saying so.
    if (config.username or config.cert_file) and not fleet["coordinator"]:
        output.warn("The broker may hide the fleet from this user. If so, give --config with the coordinator's.")


def print_fleet(fleet: dict[str, Any]) -> None:
    devices, summary = fleet["devices"], fleet["coordinator"]
    if devices:
        header = "Device", "Model", "Planned", "Plan", "Deadline ms", "Link Mbit/s", "Share Mbit/s", "TX W", "Offloaded"
        output.print_table(header, map(_row, devices), text_columns=3)
        click.echo()
    offloading = sum(bool(device["offload"]) for device in devices)
    fields = [("Devices", f"{len(devices)}, of which {offloading} offload" if devices else "none")]
    if summary:
        load = f"{summary['server_load']:.3g} of {summary['server_capacity']:g} s of inference a second"
        fields += [("Plan", str(summary["number"])), ("Server", f"{load}, as planned")]
    else:
        fields.append(
            ("Plan", "no coordinator is seen, and without one each device decides for itself once its part expires")
        )
    remarks: dict[str, list[str]] = {}
    for device in devices:
        for remark in filter(None, [device["simulated"] and "Simulated.", device["problem"] or device["reason"]]):
            remarks.setdefault(remark, []).append(device["name"])
    output.print_fields([*fields, *(("Note", f"{_some(names)}: {remark}") for remark, names in remarks.items())])


def _row(device: dict[str, Any]) -> list[str]:
    task = device["task"] or {"model": "-", "deadline_ms": None, "link": {"rate_mbit_s": None}}
    planned = device["offload"] is not None
    where = ("edge" if device["offload"] else "local") if planned else "own choice"
    waiting = "" if device["follows"] == device["plan"] else " (not taken up)"
    figures = task["deadline_ms"], task["link"]["rate_mbit_s"], device["rate_mbit_s"], device["tx_power_w"]
    share = "-" if device["offloaded_share"] is None else f"{device['offloaded_share']:.0%}"
    plan = f"{device['plan']}{waiting}" if planned else "-"
    return [device["name"], task["model"], where, plan, *map(output.number, figures), share]


def _some(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _start_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("governor").setLevel(logging.INFO)


def _run(service: Agent | Coordinator) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.closing(service), contextlib.suppress(KeyboardInterrupt):
        while True:
            service.step()
