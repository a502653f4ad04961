"""The `msnet run` and `key` commands."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from msnet.cli.options import DurationParamType, F
from msnet.cli.output import warn
from msnet.errors import MsnetError
from msnet.system import config, default_name, files, user
from msnet.system.config import CHOICES, FORMER_CHOICES, RANGES
from msnet.system.home import ConfigAndStatePaths


class _ConfigChoiceParamType(click.Choice[str]):
    def convert(
        self, value: Any, parameter: click.Parameter | None, context: click.Context | None
    ) -> str:
        return super().convert(FORMER_CHOICES.get(value, value), parameter, context)


def _choice(name: str, help: str) -> Callable[[F], F]:
    return click.option(
        f"--{name}", type=_ConfigChoiceParamType(CHOICES[name], case_sensitive=False), help=help
    )


@click.command()
@click.option("--name", help="This host's name. [default: the machine's, at first start]")
@click.option("--studio", help="Only hosts with the same studio name meet.")
@click.option(
    "--interface", multiple=True, help="An interface to look for hosts on. [default: all]"
)
@click.option("--port", type=click.IntRange(*RANGES["port"]), help="The UDP port. [default: 21941]")
@click.option(
    "--peer", multiple=True, metavar="HOST[:PORT]", help="A host that multicast does not reach."
)
@_choice("transport", "[default: udp]")
@_choice(
    "profile",
    "classic: 50 + 30 ms. live: 3 ms. direct: none. auto: follows the jitter. [default: classic]",
)
@click.option(
    "--group-ms", type=DurationParamType(*RANGES["group_ms"]), help="How long events are gathered."
)
@click.option(
    "--compensation-ms",
    type=DurationParamType(*RANGES["compensation_ms"]),
    help="The time allowed for the trip.",
)
@_choice("repair", "Repeat and heal after a loss. [default: on]")
@_choice("midi", "The MIDI system. [default: auto]")
@click.option(
    "--pace",
    type=click.IntRange(*RANGES["pace"]),
    help="Bytes a second to hardware; 0 is no limit. [default: 3125]",
)
@_choice("realtime", "Take real-time priority where allowed. [default: on]")
@click.option("--log-events", is_flag=True, default=None, help="Keep every event in the log, too.")
@click.option("--key-file", metavar="FILE", help="Use this studio key, not the machine's own.")
@click.option("--open", is_flag=True, default=None, help="Use no key: any open node may come in.")
@click.option(
    "--config", "config_file", type=click.Path(path_type=Path), help="Instead of config.toml."
)
def run(config_file: Path | None, **flags: Any) -> None:
    """Run this machine's node until interrupted."""
    home = ConfigAndStatePaths()
    path = config_file or (home.config_file if home.config_file.exists() else None)
    if not path and (misnamed := home.config_file.with_suffix(".toml.txt")).exists():
        warn(f"{misnamed} is not read. Rename it to {home.config_file.name}.")
    configuration = config.load(path, flags, lambda: default_name.read_or_make(home))

    from msnet.node.process.main import serve
    from msnet_netdriver import loop

    loop.run(serve(configuration, home))


@click.group()
def key() -> None:
    """Make a key file, for many machines at once."""


@key.command()
@click.argument("file", type=click.Path(path_type=Path))
def new(file: Path) -> None:
    """Write a new key to FILE, to be copied to every host."""
    files.check_not_reserved(file)
    try:
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as output:
            with contextlib.suppress(OSError):  # a FAT disk has no modes
                user.set_mode(file, 0o600)
            output.write(config.new_key_text())
    except OSError as error:
        raise MsnetError(f"cannot create {file}: {error.strerror}. Choose another name.") from None
    print(f"Copy {file} to every host, and run each with --key-file.")
