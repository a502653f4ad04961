"""Starting the node at boot."""

import os
import shlex
from pathlib import Path

import click

from msnet.errors import MsnetError
from msnet.system import files


@click.group()
def service() -> None:
    """Start the node at boot."""


@service.command(context_settings={"ignore_unknown_options": True})
@click.argument("flags", nargs=-1, metavar="[FLAGS OF RUN]...")
def install(flags: tuple[str, ...]) -> None:
    """Write a systemd unit: the system's if run as root, else the user's."""
    from msnet.cli.node import run
    from msnet.system import systemd

    given = run.make_context("run", list(flags)).params  # a mistake is told now, not at boot
    for path in filter(None, (given["key_file"], given["config_file"])):
        if not Path(path).is_absolute():
            raise click.UsageError(f"A service needs the whole path: {Path(path).resolve()}.")
    is_system = os.geteuid() == 0
    path = systemd.place(is_system)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MsnetError(f"cannot make {path.parent}: {error.strerror}.") from None
    files.write_atomically(path, systemd.unit(list(flags), is_system).encode())
    print(f"Wrote {path}. To start it, now and at each boot:")
    print(f"  systemctl {'' if is_system else '--user '}enable --now {shlex.quote(str(path))}")
    if not is_system:
        print("  loginctl enable-linger")
