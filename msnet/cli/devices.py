"""The `msnet device` commands: the stored settings of a device, a port or a program."""

import click

from msnet.cli.options import ADDRESS, ask, json_option, key_values, node_option
from msnet.cli.output import print_settings
from msnet.control.requests.drivers import DeviceSettingsRequest


@click.group()
def device() -> None:
    """Say how msnet is to treat a device, a port or a program."""


@device.command("set")
@click.argument("address", type=ADDRESS)
@click.argument("settings", nargs=-1, required=True, callback=key_values, metavar="KEY=VALUE...")
@node_option
def set_settings(address: str, settings: dict[str, str]) -> None:
    """Store its settings: surface=auto|on|off."""
    ask(DeviceSettingsRequest(address, {**settings}))


@device.command("get")
@click.argument("address", type=ADDRESS)
@json_option
@node_option
def get_settings(address: str, as_json: bool) -> None:
    """Show its settings, and what msnet has found it to be."""
    print_settings(ask(DeviceSettingsRequest(address, {})), as_json)
