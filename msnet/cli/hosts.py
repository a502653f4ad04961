"""The `msnet host` commands, which forget or rename a host."""

import contextlib
import time

import click

from msnet.cli.options import ask, dial, node_option
from msnet.cli.output import inform
from msnet.client.node_socket import NodeSocket
from msnet.control.requests.hosts import (
    AwaitHostInSyncRequest,
    ForgetHostRequest,
    RenameHostRequest,
)
from msnet.control.requests.status import ListHostsRequest, ReadStatsRequest
from msnet.errors import MsnetError
from msnet.system.home import ConfigAndStatePaths

_RESTART_SECONDS = 20


@click.group()
def host() -> None:
    """Forget or rename a host."""


@host.command()
@click.argument("name")
@node_option
def forget(name: str) -> None:
    """Forget a host that has gone for good, and remove the connections to it."""
    for source, destination in ask(ForgetHostRequest(name)):
        print(f"disconnected {source} -> {destination}")


@host.command()
@click.argument("old")
@click.argument("new")
@node_option
def rename(old: str, new: str) -> None:
    """Give a host's ports, components and connections to a new name, on all hosts."""
    with dial() as node:
        own = node.ask(ListHostsRequest())[0].name
        renamed = node.ask(RenameHostRequest(old, new))
    if renamed.is_restarting:
        wait_for_restart(renamed.new if own == renamed.old else own, renamed.new)
    print(f"renamed {renamed.old} to {renamed.new}")
    if absent := ", ".join(renamed.absent_hosts):
        inform(f"note: run this again when {absent} is back, to change the connections held there.")
    if renamed.was_running:
        inform(
            f"note: if that node is given a name at its start, give it {renamed.new} from now on."
        )


def wait_for_restart(own: str, host: str) -> None:
    began = time.monotonic()
    while (waited := time.monotonic() - began) < _RESTART_SECONDS:
        time.sleep(0.1)
        with contextlib.suppress(MsnetError), NodeSocket(ConfigAndStatePaths().dial(own)) as node:
            if node.ask(ReadStatsRequest(), host).uptime_s < waited:
                for each in node.ask(ListHostsRequest())[1:]:
                    node.ask(AwaitHostInSyncRequest(each.name))
                return
    raise MsnetError(f"{host} has not come back. Look at its log, and start it with that name.")
