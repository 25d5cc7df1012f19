"""The options that name a workload, for `calibrate` and `bench`."""

from __future__ import annotations

import functools
import re
from pathlib import Path
from typing import Any, Callable

import click

from governor.base.errors import InputError
from governor.calibrate.workloads.choice import OTHER_WAYS, WorkloadChoice
from governor.cli import probe_options
from governor.cli.options import with_options
from governor.probes.probes import ProbeChoice

_SHAPE = re.compile(r"(?:(.+)[:=])?([1-9]\d{0,8}(?:[x,][1-9]\d{0,8})*)")


def _parse_shape(text: str) -> tuple[str | None, list[int]]:
    match = _SHAPE.fullmatch(text.strip())
    if not match:
        raise click.BadParameter(f"{text!a} is not a shape. Write it like 1x3x224x224 or images:1x3x224x224.")
    return match[1], [int(size) for size in re.split("[x,]", match[2])]


def _one_of(*names: str) -> Any:
    return click.Choice(names, case_sensitive=False)


_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_OPTIONS = (
    click.option("--onnx", type=_FILE, help="Run this model in ONNX Runtime."),
    click.option("--engine", type=_FILE, help="Run this TensorRT engine with trtexec."),
    click.option("--torchscript", type=_FILE, help="Run this TorchScript or .pt2 model in PyTorch."),
    click.option("--python", metavar="PATH", help="The Python that has ONNX Runtime or PyTorch."),
    click.option(
        "--input-shape",
        "input_shapes",
        type=_parse_shape,
        multiple=True,
        metavar="[NAME:]SHAPE",
        help="An input's size, like 1x3x224x224; once for each input.",
    ),
    click.option(
        "--input-type",
        "input_types",
        type=_one_of("float32", "float16", "bfloat16", "int64", "int32", "uint8", "bool"),
        multiple=True,
        help="A PyTorch input's type; once for each input.  [default: the first that works]",
    ),
    click.option("--provider", type=_one_of("tensorrt", "cuda", "cpu"), help="ONNX Runtime's execution provider."),
    click.option(
        "--precision", type=_one_of("fp32", "fp16", "int8"), help="For ONNX Runtime's TensorRT provider, or PyTorch."
    ),
    click.option(
        "--engine-cache",
        type=click.Path(file_okay=False),
        metavar="FOLDER",
        help="Where ONNX Runtime's TensorRT provider keeps the engines that it builds.",
    ),
    click.option("--time-whole", is_flag=True, help="Time each run of COMMAND, whatever it prints."),
    click.argument("command", nargs=-1, metavar="[-- COMMAND...]"),
)


def options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds the workload's options to a command, which gets them as one argument, `choice`."""

    @functools.wraps(function)
    def with_choice(**arguments: Any) -> None:
        if arguments["probes"] == ProbeChoice():
            arguments["probes"] = None
        choice = WorkloadChoice(*(arguments.pop(name) for name in WorkloadChoice._fields))
        _check(choice)
        function(choice=choice, **arguments)

    return with_options(probe_options.options(with_choice), _OPTIONS)


def _check(choice: WorkloadChoice) -> None:
    if sum(map(bool, (choice.onnx, choice.engine, choice.torchscript, choice.command))) > 1:
        raise InputError("More than one workload was given.", f"Choose one of {OTHER_WAYS}.")
    if (choice.probes or choice.time_whole) and not choice.command:
        raise InputError(
            "--probe, --latency-pattern, --latency-unit, --topic and --time-whole apply to a program.",
            "Add it after --.",
        )
    if choice.probes and choice.time_whole:
        raise InputError(
            "--time-whole uses no probe, and ignores what the program prints.",
            "Leave out either it or the probe's options.",
        )
    if choice.python and (choice.engine or choice.command):
        raise InputError("--python applies only to ONNX Runtime and PyTorch.", "Leave it out.")
    if choice.input_shapes and choice.command:
        raise InputError("--input-shape does not apply to a program, which makes its own inputs.", "Leave it out.")
    _check_framework(choice)


def _check_framework(choice: WorkloadChoice) -> None:
    if (choice.provider or choice.engine_cache) and not choice.onnx:
        raise InputError("--provider and --engine-cache apply only to ONNX Runtime.", "Add --onnx FILE.")
    if choice.input_types and (choice.onnx or choice.engine or choice.command):
        raise InputError("--input-type applies only to PyTorch.", "Leave it out.")
    if choice.precision and (choice.engine or choice.command):
        raise InputError("An engine or a program has its own precision.", "Leave out --precision.")
    if choice.precision == "int8" and not choice.onnx:
        raise InputError("PyTorch cannot convert a model to INT8 as it loads it.", "Give a file that is quantized.")
    if (choice.precision or choice.engine_cache) and choice.provider in ("cuda", "cpu"):
        raise InputError(
            f"The {choice.provider} provider builds no engine, and runs a model in the file's own precision.",
            "Leave out --precision and --engine-cache, or use --provider tensorrt.",
        )
