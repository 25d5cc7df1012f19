"""Prints the commands, flags and Python calls of the governor on the path, as JSON."""

import inspect
import json

import click

from governor import client
from governor.cli.main import cli
from governor.fleet import api


def commands(path, command):
    context = click.Context(command)
    parameters, arguments = {}, 0
    for parameter in command.params:
        names = parameter.opts + parameter.secondary_opts
        if isinstance(parameter, click.Argument):
            names, arguments = [f"argument {arguments}"], arguments + 1
        for name in names:
            parameters[name] = {
                "required": parameter.required,
                "form": [getattr(parameter, "is_flag", False), parameter.nargs],
                "accepts": [
                    *map(str, getattr(parameter.type, "choices", ())),
                    *([f"${parameter.envvar}"] if parameter.envvar else []),
                    *(["repeats"] if parameter.multiple else []),
                ],
            }
    yield path, parameters
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from commands(f"{path} {name}", command.get_command(context, name))


def calls(path, value):
    parameters = {}
    if inspect.isfunction(value):
        for position, each in enumerate(inspect.signature(value).parameters.values()):
            parameters[each.name] = {
                "required": each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD),
                "form": None,
                "accepts": [] if each.kind == each.KEYWORD_ONLY else [f"position {position}"],
            }
    yield path, parameters
    if inspect.isclass(value):
        for base in value.__mro__:
            yield f"{path} is a {base.__name__}", {}
        for name, member in inspect.getmembers(value):
            if not name.startswith("_") or name in ("__init__", "__enter__", "__exit__"):
                yield from calls(f"{path}.{name}", member)


surface = dict(commands("governor", cli))
for module in (client, api):
    for public in module.__all__:
        surface.update(calls(f"{module.__name__}.{public}", getattr(module, public)))
print(json.dumps(surface))
