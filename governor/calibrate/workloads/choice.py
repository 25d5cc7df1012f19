"""The workload that a user names, and opening it. Light to import, since the options need it."""

from __future__ import annotations

import contextlib
import functools
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, ContextManager, NamedTuple

from governor.base.errors import InputError

if TYPE_CHECKING:
    from governor.calibrate.remote import RemoteRig
    from governor.calibrate.workloads.base import Voice, Workload
    from governor.probes.probes import ProbeChoice

OTHER_WAYS = "--onnx FILE, --engine FILE, --torchscript FILE or -- COMMAND"


class WorkloadChoice(NamedTuple):
    onnx: Path | None = None
    engine: Path | None = None
    torchscript: Path | None = None
    command: tuple[str, ...] = ()
    python: str | None = None
    input_shapes: tuple[tuple[str | None, list[int]], ...] = ()
    probes: ProbeChoice | None = None  # None leaves the choice to governor
    time_whole: bool = False
    provider: str | None = None
    precision: str | None = None
    engine_cache: str | None = None
    input_types: tuple[str, ...] = ()

    @property
    def is_default(self) -> bool:
        """No workload option was given."""
        return not any(self)


def open_workload(
    choice: WorkloadChoice, rig: RemoteRig, model: str, voice: Voice, cpu: bool = False
) -> ContextManager[Workload]:
    """The workload, loaded. `cpu` keeps a framework off the GPU."""
    return contextlib.closing(_load(choice, rig, model, voice, cpu))


def _load(choice: WorkloadChoice, rig: RemoteRig, model: str, voice: Voice, cpu: bool) -> Workload:
    from governor.calibrate.workloads.command import open_command
    from governor.calibrate.workloads.framework import FrameworkWorkload, Kind
    from governor.calibrate.workloads.simulated import SimulatedWorkload
    from governor.calibrate.workloads.trtexec import TrtexecWorkload
    from governor.probes.probes import ProbeChoice

    shapes = {name or str(position): shape for position, (name, shape) in enumerate(choice.input_shapes)}
    if choice.command:
        probes = ProbeChoice("none") if choice.time_whole else choice.probes or ProbeChoice()
        return open_command(choice.command, probes, functools.partial(_pin_extreme, rig), voice)
    if choice.engine:
        return TrtexecWorkload(choice.engine, shapes)
    options = {name: getattr(choice, name) for name in ("provider", "precision", "engine_cache", "input_types")}

    def framework(package: str, kind: Kind, source: str) -> Workload:
        return FrameworkWorkload(choice.python or _python_with(package), kind, source, shapes, cpu, **options)

    if choice.onnx:
        return framework("onnxruntime", "onnx", str(choice.onnx))
    if choice.torchscript:
        return framework("torch", "torchscript", str(choice.torchscript))
    try:
        if rig.info.simulated and choice.is_default:
            rig.simulate(model)
            return SimulatedWorkload(functools.partial(rig.simulate, model))
        return framework("torchvision", "torchvision", model)
    except InputError as error:
        raise InputError(str(error), f"To run a model of your own, pass {OTHER_WAYS}.") from error


def _pin_extreme(rig: RemoteRig, lowest: bool | None) -> None:
    rig.pin(None if lowest is None else rig.steps().bottom if lowest else rig.steps().top)


def _python_with(package: str) -> str:
    """The installed service has a private environment, so the frameworks are usually in the user's own Python."""
    from importlib.util import find_spec

    return sys.executable if find_spec(package) else shutil.which("python3") or sys.executable
