"""The `msnet device` commands: the stored settings of a device, a port or a program."""

import click

from msnet.cli.options import ADDRESS, ask, dial, json_option, key_values, node_option
from msnet.cli.output import print_notes, print_settings
from msnet.control.requests.drivers import DeviceSettingsRequest, FindClockShortfallsRequest
from msnet.control.requests.status import ListHostsRequest, ResolveClientAddressRequest
from msnet.errors import MsnetError


@click.group()
def device() -> None:
    """Say how msnet is to treat a device, a port or a program."""


@device.command("set")
@click.argument("address", type=ADDRESS)
@click.argument("settings", nargs=-1, required=True, callback=key_values, metavar="KEY=VALUE...")
@node_option
def set_settings(address: str, settings: dict[str, str]) -> None:
    """Store its settings: surface=auto|on|off, or clock_offset=-8ms."""
    with dial() as node:
        if str(node.ask(DeviceSettingsRequest(address, {**settings}))["clock_offset"])[0] == "-":
            request = FindClockShortfallsRequest(node.ask(ResolveClientAddressRequest(address)))
            asked = {host.name: (request, host.name) for host in node.ask(ListHostsRequest())}
            for answer in node.ask_all(asked).values():
                print_notes([str(answer)] if isinstance(answer, MsnetError) else answer)


@device.command("get")
@click.argument("address", type=ADDRESS)
@json_option
@node_option
def get_settings(address: str, as_json: bool) -> None:
    """Show its settings, and what msnet has found it to be."""
    print_settings(ask(DeviceSettingsRequest(address, {})), as_json)
