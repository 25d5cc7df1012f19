"""The examples that end each command's --help. A test parses every one with the real command line."""

from __future__ import annotations

import click

EXAMPLES = {
    "governor": ("run --fps 30 -- ./your-program", "demo"),
    "demo": ("demo",),
    "calibrate": ("calibrate --model detector --onnx yolo.onnx", "calibrate --model detector -- ./your-program"),
    "fit": ("fit sweep.csv --model detector --board orin-nano",),
    "show": ("show", "show --model resnet152 --plot profile.png"),
    "plan": ("plan --model resnet152 --deadline 320ms --period 500ms",),
    "set": ("set --model resnet152 --deadline 320ms",),
    "release": ("release --model resnet152",),
    "run": ("run --fps 30 -- ./your-program", "run --power 7W -- python3 detect.py"),
    "status": ("status --watch",),
    "restore": ("restore",),
    "doctor": ("doctor --capture board.json",),
    "bench": ("bench --sim tx1 --model resnet152 --deadline 320ms",),
    "daemon": ("daemon --sim tx1",),
    "sim": ("sim mount /tmp/tx1",),
    "sim mount": ("sim mount /tmp/orin --board orin-nano",),
    "fleet": ("fleet plan fleet.toml",),
    "fleet plan": ("fleet plan fleet.toml --output plan.json",),
    "fleet apply": ("fleet apply plan.json --device gate-camera",),
    "fleet clear": ("fleet clear",),
    "fleet agent": ("fleet agent --config /etc/governor/fleet.toml",),
    "fleet serve": ("fleet serve --broker mqtt://localhost",),
    "fleet status": ("fleet status --broker mqtt://localhost --json",),
    "fleet demo": ("fleet demo --triton-python triton/bin/python",),
    "fleet compare": ("fleet compare --devices 4,8 --placements 5",),
}


def epilog(name: str) -> str:
    lines = EXAMPLES[name]
    # \b keeps click from wrapping the lines, which could then not be pasted.
    return "\n".join(["\b", "Examples:" if lines[1:] else "Example:", *(f"  governor {line}" for line in lines)])


def add_examples(command: click.Command, name: str) -> None:
    """To a command and to all those below it."""
    if name in EXAMPLES:
        command.epilog = epilog(name)
    if isinstance(command, click.Group):
        for child_name, child in command.commands.items():
            add_examples(child, f"{name} {child_name}")
