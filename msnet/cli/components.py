"""Starting, stopping and setting components."""

from typing import Any

import click

from msnet.cli.options import ADDRESS, ask, json_option, node_option, pairs
from msnet.cli.output import print_json, print_table
from msnet.errors import printable


def _shown(value: object) -> str:
    return ("off", "on")[value] if isinstance(value, bool) else str(value)


def _allowed(setting: dict[str, Any]) -> str:
    if "low" in setting:
        return f" ({setting['low']:g} to {setting['high']:g})"
    return f" ({', '.join(setting['choices'])})" if "choices" in setting else ""


@click.command()
@click.argument("host", required=False)
@json_option
@node_option
def components(host: str | None, as_json: bool) -> None:
    """List the components that can be started, with their settings."""
    found = ask("components", host)
    if as_json:
        print_json(found)
        return
    for component in found:
        print(printable(f"{component['name']}: {component['help']}"))
        for setting in component["settings"]:
            default = f"{setting['name']}={_shown(setting['default'])}"
            print(printable(f"    {default:<14} {setting['help']}{_allowed(setting)}"))


@click.command()
@click.argument("component")
@click.argument("address", type=ADDRESS)
@click.argument("settings", nargs=-1, callback=pairs, metavar="[KEY=VALUE]...")
@node_option
def start(component: str, address: str, settings: dict[str, str]) -> None:
    """Start a component, on any host."""
    print("started", ask("start_component", component=component, address=address, state=settings))


@click.command()
@click.argument("address", type=ADDRESS)
@node_option
def stop(address: str) -> None:
    """Stop a component."""
    ask("stop_component", address=address)


@click.command("set")
@click.argument("address", type=ADDRESS)
@click.argument("settings", nargs=-1, required=True, callback=pairs, metavar="KEY=VALUE...")
@node_option
def set_settings(address: str, settings: dict[str, str]) -> None:
    """Change a component's settings."""
    ask("settings", address=address, changes=settings)


@click.command()
@click.argument("address", type=ADDRESS)
@json_option
@node_option
def get(address: str, as_json: bool) -> None:
    """Show a component's settings."""
    values = ask("settings", address=address, changes={})
    if as_json:
        print_json(values)
    else:
        print_table(["setting", "value"], [(key, _shown(value)) for key, value in values.items()])
