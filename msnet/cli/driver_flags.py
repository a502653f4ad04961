"""Command-line flags made from a driver's `Options`."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource
from msgspec import inspect

from msnet.cli.options import DurationParamType, FloatRangeParamType

_CONFIG_ONLY_TYPES = inspect.NoneType, inspect.BoolType  # in a union, only config.toml gives these


def flags_of(options: type[Any]) -> list[click.Parameter]:
    struct = inspect.type_info(options)
    assert isinstance(struct, inspect.StructType)
    return [_flag_of(field) for field in struct.fields]


def given_options(values: dict[str, Any]) -> dict[str, Any]:
    """Return the table of the flags that were typed. The others keep the driver's defaults."""
    source_of = click.get_current_context().get_parameter_source
    return {key: v for key, v in values.items() if source_of(key) is ParameterSource.COMMANDLINE}


def _flag_of(field: inspect.Field) -> click.Option:
    kind, text, metavar = field.type, "", None
    if isinstance(kind, inspect.Metadata):
        text = (kind.extra_json_schema or {}).get("description", "")
        metavar = (kind.extra or {}).get("metavar")
        kind = kind.type
    if isinstance(kind, inspect.UnionType):
        kind = max(kind.types, key=lambda each: not isinstance(each, _CONFIG_ONLY_TYPES))
    flag, settings = f"--{field.name.replace('_', '-')}", dict[str, Any](metavar=metavar)
    match kind:
        case inspect.BoolType():
            flag += f"/--no-{flag[2:]}" * (field.default is True)
            settings |= {"is_flag": True, "default": field.default is True}
        case inspect.IntType(ge=low, le=high):
            settings["type"] = int if low is high is None else click.IntRange(low, high)
        case inspect.FloatType(ge=low, le=high):
            limits = float("-inf") if low is None else low, float("inf") if high is None else high
            settings["type"] = (
                DurationParamType if field.name.endswith("_ms") else FloatRangeParamType
            )(*limits)
        case inspect.LiteralType(values=values):
            settings["type"] = click.Choice(values, case_sensitive=False)
        case inspect.ListType():
            settings["multiple"] = True
        case _ if field.name.endswith("_file"):  # the node reads it, from another folder
            settings["callback"] = lambda _, __, path: path and str(Path(path).absolute())
    if type(field.default) in (int, float, str):
        text += f" [default: {field.default}]"
    return click.Option([flag], help=text.strip(), required=field.required, **settings)
