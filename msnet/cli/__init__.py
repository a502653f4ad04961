"""The `msnet` command. Each subcommand's module is imported only when it is needed."""

import importlib
import os
import re
import sys

import click

from msnet.cli.options import node_option
from msnet.errors import MsnetError, did_you_mean, printable
from msnet.system import console
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.release import VERSION

_SECTIONS = {
    "The node": {
        "node": "run key",
        "status": "hosts list stats",
        "hosts": "host",
        "ui": "ui",
        "health": "doctor metrics",
        "service": "service",
        "completion": "completion",
        "demo": "demo",
    },
    "Members": {"members": "invite join leave"},
    "Patching": {
        "patching": "connect disconnect folder move panic",
        "drivers": "port map",
        "devices": "device",
        "bridges": "bridge",
    },
    "Playing": {"sending": "send", "playing": "play", "listening": "pipe monitor"},
    "Files": {"recording": "record", "dumping": "dump", "files": "file"},
    "The studio": {"components": "components start stop set get", "studio": "studio"},
    "History": {"history": "history undo redo"},
    "The show": {
        "scenes": "scene",
        "band": "part setlist replace",
        "spares": "spare",
        "log": "log",
    },
    "Measuring": {"measuring": "load testbed decode", "simulate": "simulate"},
}
_MODULES = {
    name: module
    for section in _SECTIONS.values()
    for module, names in section.items()
    for name in names.split()
}


class _LazyCommandGroup(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        if name not in _MODULES:
            if context.resilient_parsing:
                return None
            context.fail(f"No such command {printable(name)}.{did_you_mean(name, _MODULES)}")
        module = importlib.import_module(f"msnet.cli.{_MODULES[name]}")
        commands = (found for found in vars(module).values() if isinstance(found, click.Command))
        return next(command for command in commands if command.name == name)

    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _SECTIONS.items():
            commands = (
                self.get_command(context, name) for name in " ".join(section.values()).split()
            )
            with formatter.section(title):
                formatter.write_dl(
                    [(c.name or "", c.get_short_help_str(70)) for c in commands if c]
                )


@click.group(cls=_LazyCommandGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION)
@node_option
def msnet() -> None:
    """MIDI over Ethernet for a studio of several machines."""


def main() -> None:
    if sys.stderr is None:  # as a task on Windows
        console.write_to_log(ConfigAndStatePaths().service_log)
    console.prepare()
    try:
        with console.translating_broken_pipes():  # and a * or a % in a name stays as it is typed
            status = msnet(prog_name="msnet", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "msnet"
        _print_error(f"{error.format_message()} See `{path} --help`.")
        status = 2
    except MsnetError as error:
        _print_error(str(error))
        status = 1
    except UnicodeError:
        _print_error("an argument is not UTF-8. Use a UTF-8 locale, or plain names.")
        status = 1
    except BrokenPipeError:
        status = 1
    except click.Abort:
        status = 130
    try:
        with console.translating_broken_pipes():
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)


def _print_error(text: str) -> None:
    if not any("%25" in word for word in sys.argv):  # an address holds each % in that form
        text = re.sub("%25(?!25|3A|2F)", "%", text)
    print("msnet:", printable(" ".join(text.split("\n"))), file=sys.stderr)
