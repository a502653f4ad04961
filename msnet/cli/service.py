"""The `msnet service` commands, which start the node with the machine."""

import contextlib
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from msnet.cli.options import json_option
from msnet.cli.output import print_json, warn
from msnet.client.node_socket import NodeSocket
from msnet.control.requests.hosts import StopServiceRequest
from msnet.control.requests.status import ReadStatsRequest
from msnet.errors import MsnetError, printable
from msnet.system import abilities, config, console, default_name, files, membership, services
from msnet.system.home import ConfigAndStatePaths
from msnet.system.services.common import SystemServiceManager, SystemServiceSpec, run_command
from msnet_netdriver.transport import NETWORK_REFUSED

_START_SECONDS = 90  # a small board is slow
_STOP_SECONDS = 15


@click.group()
def service() -> None:
    """Start the node with the machine."""


@service.command(context_settings={"ignore_unknown_options": True})
@click.argument("flags", nargs=-1, metavar="[FLAGS OF RUN]...")
def install(flags: tuple[str, ...]) -> None:
    """Start the node now, and from now on. On Linux, sudo makes it a service of the system."""
    from msnet.cli.node import run

    given = run.make_context("run", list(flags)).params  # report a mistake now, not at boot
    for path in filter(None, (given["key_file"], given["config_file"])):
        if not Path(path).is_absolute():
            raise click.UsageError(f"A service needs the whole path: {Path(path).resolve()}.")
    manager = services.manager()
    home = _home_of(manager)
    settings = _settings(home, given)
    settings.settings()  # reads the key file
    if settings.uses_machine_key:
        membership.read(home)
    is_raw = settings.transport == "ethernet"
    abilities.require(abilities.HAS_RAW_ETHERNET or not is_raw, "raw Ethernet", "Leave it out.")
    content = manager.describe(SystemServiceSpec(list(flags), is_raw, home.service_log))
    _check_writable(manager.path)
    if manager.is_available():
        _stop(manager, home, settings.name)
    files.write_atomically(manager.path, content)
    if manager.is_available():
        _start(manager, home, settings.name)
        print(f"The node {settings.name} runs, and will start by itself. Wrote {manager.path}.")
    else:
        print(f"Wrote {manager.path}. To start it, now and from now on:")
        print(
            "\n".join(f"  {console.shell_quoted(command)}" for command in manager.start_commands())
        )


@service.command()
@json_option
@click.pass_context
def status(context: click.Context, as_json: bool) -> None:
    """Say whether the service runs. Status 1 if it does not."""
    manager = services.manager()
    home, is_installed = _home_of(manager), os.path.lexists(manager.path)
    is_active = is_installed and manager.is_active()
    nodes, log = home.running(), manager.log_location(home.service_log)
    runs = is_active and bool(nodes)
    if as_json:
        facts = {"installed": is_installed, "running": runs, "nodes": nodes}
        print_json(facts | {"file": str(manager.path), "log": log})
    elif runs:
        print(f"The service runs, as {printable(', '.join(nodes))}. Its log: {log}")
    elif not is_installed:
        print("No service is installed. Run `msnet service install`.")
    else:
        print(manager.other_owner() or f"The service is installed, but does not run. See {log}.")
    context.exit(0 if runs else 1)


@service.command()
def uninstall() -> None:
    """Stop the service, and remove it. What the node has stored stays."""
    manager = services.manager()
    if not os.path.lexists(manager.path):
        raise MsnetError(f"no service is installed: there is no {manager.path}.")
    _check_writable(manager.path)
    if manager.is_available():
        _let_node_finish(manager, _home_of(manager))
        errors = [run_command(command).stderr.strip() for command in manager.stop_commands()]
        if not _wait_until(lambda: not manager.is_loaded(), _STOP_SECONDS):
            by_hand = " and ".join(
                f"`{console.shell_quoted(each)}`" for each in manager.stop_commands()
            )
            reason = " ".join(filter(None, errors)) or "The system gives no reason."
            raise MsnetError(f"the service does not stop. {reason} Try {by_hand} yourself.")
    manager.path.unlink()
    print(f"Removed {manager.path}.")
    if not manager.is_available():
        print("If it was started, stop it:")
        print(
            "\n".join(f"  {console.shell_quoted(command)}" for command in manager.stop_commands())
        )


def _home_of(manager: SystemServiceManager) -> ConfigAndStatePaths:
    return ConfigAndStatePaths(owner=manager.owner_home())


def _settings(home: ConfigAndStatePaths, given: dict[str, Any]) -> config.NodeConfig:
    flags = {key: value for key, value in given.items() if key != "config_file"}
    default_path = home.config_file if home.config_file.exists() else None
    return config.load(  # it stores nothing, since root may be acting for the user
        given["config_file"] or default_path,
        flags,
        lambda: default_name.stored(home) or default_name.from_hostname(),
    )


def _check_writable(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MsnetError(f"cannot make {path.parent}: {error.strerror}.") from None
    if not os.access(path.parent, os.W_OK):
        raise MsnetError(f"only root may change {path}. Run this with sudo.")


def _stop(manager: SystemServiceManager, home: ConfigAndStatePaths, name: str) -> None:
    """Stop an earlier service. Refuse if a node of that name was started by hand."""
    was_installed = os.path.lexists(manager.path)
    was_active, timeout = was_installed and manager.is_active(), _STOP_SECONDS * was_installed
    _let_node_finish(manager, home)
    for command in manager.stop_commands() if was_installed else ():
        run_command(command)
    _wait_until(lambda: not manager.is_active(), timeout)
    if not _wait_until(lambda: not home.is_running(name), timeout):
        for command in manager.start_commands() if was_active else ():  # a refusal changes nothing
            run_command(command)
        raise MsnetError(f"a node named {name} is already running. Stop it, and install again.")


def _let_node_finish(manager: SystemServiceManager, home: ConfigAndStatePaths) -> None:
    """Ask the service's node to stop, where its manager would kill it. Leave other nodes alone."""
    for name in home.running() if manager.ends_without_signal else ():
        with contextlib.suppress(MsnetError, OSError), NodeSocket(home.dial(name)) as node:
            node.socket.settimeout(_STOP_SECONDS)
            node.ask(StopServiceRequest())
            _wait_until(partial(_has_stopped, home, name), _STOP_SECONDS)


def _has_stopped(home: ConfigAndStatePaths, name: str) -> bool:
    return not home.is_running(name)


def _check_network(home: ConfigAndStatePaths, name: str) -> None:
    """Refuse if the node may not use the network: a launchd agent needs its own permission."""
    with NodeSocket(home.dial(name)) as node:
        if node.ask(ReadStatsRequest()).transport.refused:
            raise MsnetError(f"the service is installed, but {' '.join(NETWORK_REFUSED)}")


def _start(manager: SystemServiceManager, home: ConfigAndStatePaths, name: str) -> None:
    manager.prepare(home.service_log)
    for command in manager.start_commands():
        if (done := run_command(command)).returncode:
            failure = f"`{console.shell_quoted(command)}` failed: {done.stderr.strip()}"
            if manager.is_needed(command):
                raise MsnetError(f"{manager.path} is written, but {failure}")
            warn(f"{failure} Until it is run, the node stops when you log out.")
    if not _wait_until(lambda: home.is_running(name), _START_SECONDS):
        log = manager.log_location(home.service_log)
        raise MsnetError(f"the service is installed, but its node does not answer. See {log}.")
    if manager.needs_network_permission:
        _check_network(home, name)


def _wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (is_met := condition()) and time.monotonic() < deadline:
        time.sleep(0.2)
    return is_met
