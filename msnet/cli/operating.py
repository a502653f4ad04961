"""Running unattended, and seeing that all is well."""

import os
import shlex
from pathlib import Path

import click

from msnet.cli.options import ask, chosen_node, json_option, node_option
from msnet.cli.output import print_json
from msnet.errors import MsnetError, NodeGone
from msnet.studio.doctor import NO_NODE, findings
from msnet.system import files


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=21942, show_default=True)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--token", envvar="MSNET_UI_TOKEN", help="Needed beyond localhost. [default: a random one]"
)
@node_option
def ui(port: int, host: str, token: str | None) -> None:
    """Serve the web patchbay until interrupted."""
    from msnet.web.server import serve
    from msnet_netdriver import loop

    ask("hosts")  # so that a missing node is told here, not in the browser
    loop.run(serve(host, port, token, chosen_node()))


@click.command()
@json_option
@node_option
@click.pass_context
def doctor(context: click.Context, as_json: bool) -> None:
    """Find what is wrong, and say what to do. Status 1 if anything is."""
    try:
        found = list(findings(ask("examine"), ask("stats")))
    except NodeGone as gone:
        found = [
            NO_NODE if "no node is running" in str(gone) else NO_NODE._replace(cause=str(gone))
        ]
    if as_json:
        print_json([finding._asdict() for finding in found])
    elif found:
        print("\n".join(f"fault: {finding.cause}\n  {finding.remedy}" for finding in found))
    else:
        print(f"All is well. Hosts present: {', '.join(host['name'] for host in ask('hosts'))}.")
    context.exit(1 if found else 0)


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


@click.command()
@node_option
def metrics() -> None:
    """Print the counters for Prometheus. `ui` serves them at /metrics."""
    from msnet.web.metrics import exposition

    print(exposition(ask("stats")), end="")


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print a script that completes commands and addresses.

    For bash, put this in ~/.bashrc: eval "$(msnet completion bash)"
    """
    from click.shell_completion import get_completion_class

    if script := get_completion_class(shell):
        print(script(context.find_root().command, {}, "msnet", "_MSNET_COMPLETE").source())
    if shell == "bash":  # bash cuts words at colons, and every address has one
        print("COMP_WORDBREAKS=${COMP_WORDBREAKS//:}")
