"""The commands that list, start, stop and configure components."""

import contextlib

import click

from msnet.cli.options import ADDRESS, addresses_option, ask, json_option, key_values, node_option
from msnet.cli.output import print_json, print_settings
from msnet.cli.patching import connect_all
from msnet.control.replies import SettingDescription
from msnet.control.requests.components import (
    ComponentSettingsRequest,
    ListComponentTypesRequest,
    StartComponentRequest,
    StopComponentRequest,
)
from msnet.control.requests.patching import ConnectRequest
from msnet.control.requests.status import ListStudioRequest, ResolveClientAddressRequest
from msnet.errors import MsnetError, printable
from msnet.model.address import host_of
from msnet.model.filter import EventFilter
from msnet.model.tables import Value, format_value


def _allowed_values(setting: SettingDescription) -> str:
    if setting.low is not None:
        return f" ({setting.low:g} to {setting.high:g})"
    return f" ({', '.join(setting.choices)})" if setting.choices else ""


@click.command()
@click.argument("host", required=False)
@json_option
@node_option
def components(host: str | None, as_json: bool) -> None:
    """List the components that can be started, with their settings."""
    found = ask(ListComponentTypesRequest(), host)
    if as_json:
        print_json(found)
        return
    for component in found:
        print(printable(f"{component.name}: {component.help}"))
        for setting in component.settings:
            default = f"{setting.name}={format_value(setting.default)}"
            print(printable(f"    {default:<14} {setting.help}{_allowed_values(setting)}"))


@click.command()
@click.argument("component")
@click.argument("address", type=ADDRESS)
@click.argument("settings", nargs=-1, callback=key_values, metavar="[KEY=VALUE]...")
@addresses_option("--from", "sources", help="Connect this to it.")
@addresses_option("--to", "destinations", help="Connect it to this.")
@node_option
def start(
    component: str,
    address: str,
    settings: dict[str, str],
    sources: tuple[str, ...],
    destinations: tuple[str, ...],
) -> None:
    """Start a component, on any host."""
    if "=" in address:
        raise click.UsageError(
            f"Give the component a name before its settings: start {component} NAME {address}."
        )
    address = ask(StartComponentRequest(component, address, {**settings}))
    ends = [(each, address) for each in sources] + [(address, each) for each in destinations]
    try:
        if ends:
            connect_all([ConnectRequest(*each, EventFilter(no_settings=True)) for each in ends])
    except MsnetError:
        with contextlib.suppress(MsnetError):
            ask(StopComponentRequest(address))
        raise
    print("started", address)


@click.command()
@click.argument("address", type=ADDRESS)
@node_option
def stop(address: str) -> None:
    """Stop a component."""
    ask(StopComponentRequest(address))


@click.command("set")
@click.argument("address", type=ADDRESS)
@click.argument("settings", nargs=-1, required=True, callback=key_values, metavar="KEY=VALUE...")
@node_option
def set_settings(address: str, settings: dict[str, str]) -> None:
    """Change a component's settings."""
    ask(ComponentSettingsRequest(address, {**settings}))


@click.command()
@click.argument("address", type=ADDRESS)
@json_option
@node_option
def get(address: str, as_json: bool) -> None:
    """Show a component's settings."""
    address = ask(ResolveClientAddressRequest(address))
    values = ask(ComponentSettingsRequest(address, {}))
    values |= {key: value for key, value in _defaults_of(address).items() if key not in values}
    print_settings(values, as_json)


def _defaults_of(address: str) -> dict[str, Value]:
    clients = ask(ListStudioRequest(with_hidden=True)).clients
    names = [client.component for client in clients if client.address == address]
    kinds = [
        kind for kind in ask(ListComponentTypesRequest(), host_of(address)) if kind.name in names
    ]
    return {setting.name: setting.default for kind in kinds for setting in kind.settings}
