"""The command line and the library of whichever msnet is installed, as plain data.

Run as a script, it prints one of the two as JSON.
"""

import importlib
import inspect
import json
import sys

import click

from msnet.cli import msnet

MODULES = ("msnet", "msnet.components", "msnet.processes", "msnet.mido_backend")
_PROTOCOLS = "enter exit aenter aexit iter aiter next anext call len getitem"
_SPECIAL_METHODS = {f"__{name}__" for name in _PROTOCOLS.split()}


def command_line(command=msnet, path="msnet", parent=None):
    """For each command, its flags by their spelling and its arguments by their position."""
    context = click.Context(command, parent, **command.context_settings)
    parameters = command.get_params(context)
    arguments = [each for each in parameters if isinstance(each, click.Argument)]
    found = {path: {f"argument {n}": _parameter(each) for n, each in enumerate(arguments, 1)}}
    for option in (each for each in parameters if isinstance(each, click.Option)):
        found[path] |= dict.fromkeys(
            sorted(option.opts + option.secondary_opts), _parameter(option)
        )
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            found |= command_line(command.get_command(context, name), f"{path} {name}", context)
    return found


def _parameter(parameter):
    told = parameter.to_info_dict()
    traits = {key: told.get(key) for key in ("required", "multiple", "is_flag", "envvar")}
    values = {key: told["type"].get(key) for key in ("min", "max")}
    values["choices"] = list(told["type"].get("choices", ())) or None
    return (
        {"nargs": told["nargs"], "default": told["default"]}
        | {key: value for key, value in traits.items() if value}
        | {key: value for key, value in values.items() if value is not None}
    )


def library():
    """For each public name and member, its parameters, or else what it is."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _callable(thing) if callable(thing) else {"value": thing}
            if inspect.isclass(thing):
                found |= {f"{path}.{key}": _member(thing, key) for key in _member_names(thing)}
    return found


def _member_names(kind):
    """What it inherits from Python or from mido is not ours to keep."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("msnet")]
    names = {name for base in own for name in vars(base)}
    return sorted(name for name in names if name[0] != "_" or name in _SPECIAL_METHODS)


def _member(kind, name):
    member = getattr(kind, name)
    return _callable(member) if callable(member) else {"attribute": True}


def _callable(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__[1:]]}
    return {
        "is_async": inspect.iscoroutinefunction(thing),
        "parameters": [
            [
                each.name,
                each.kind.name,
                None if each.default is each.empty else _shown(each.default),
            ]
            for each in inspect.signature(thing).parameters.values()
        ],
    }


def _shown(default):
    """The repr of a function holds its address in memory."""
    return default.__name__ if inspect.isroutine(default) else repr(default)


if __name__ == "__main__":
    print(json.dumps({"command_line": command_line, "library": library}[sys.argv[1]]()))
