"""A node: puts a kernel, its drivers and the local socket together, and takes them apart again."""

import asyncio
import contextlib
import fcntl
import os
import socket
from collections.abc import AsyncIterator, Iterator
from typing import Any

import msgspec

from msnet.drivers.manager import DriverManager
from msnet.drivers.midi.devices import SystemMidi
from msnet.drivers.network import NetworkDriver
from msnet.errors import MsnetError, did_you_mean
from msnet.kernel.feedback import FeedbackGuard
from msnet.kernel.kernel import Kernel
from msnet.kernel.timeline import Timeline
from msnet.model import lookup
from msnet.model.change import Change
from msnet.node import commands
from msnet.node.rack import Rack
from msnet.node.remote import RemoteControl
from msnet.node.session import Session
from msnet.node.store import Store
from msnet.node.traffic import Traffic
from msnet.system.config import Config, parse_endpoint
from msnet.system.home import Home
from msnet_netdriver import interfaces, timer
from msnet_netdriver.ethernet import EthernetTransport
from msnet_netdriver.transport import Transport, TransportError
from msnet_netdriver.udp import UdpTransport
from msnet_protocol.lan.wire import DEFAULT_PORT
from msnet_protocol.units import SECOND

_MAX_KNOWN_HOSTS = 256
_SETTLING_TIME = 1 * SECOND  # a host that is slower than this learns of a change in its own time


class Node:
    """Use `running`, which also starts and stops it."""

    def __init__(self, config: Config, home: Home) -> None:
        settings = config.settings()
        self.name = config.name
        self.config = config
        self.folder = home.folder_of(self.name)
        self.started_at = timer.now()
        self.sessions: set[Session] = set()
        self.load_runs: dict[str, Traffic] = {}
        self.store = Store(self.folder / "state.json")
        self.kernel = Kernel(
            self.name, Timeline(timer.now, timer.open_timer), settings.profile.delay
        )
        try:
            self.network = NetworkDriver(self.kernel, settings, _transport(config))
        except (TransportError, MsnetError) as error:
            self.kernel.timeline.close()
            raise MsnetError(str(error)) from None
        self.drivers = DriverManager(self.kernel, config, self.store, self.folder)
        self.midi = SystemMidi(self.drivers)
        self.rack = Rack(self.kernel, self.store, home.config_folder / "midi")
        self._remote = RemoteControl(self.network, lambda call: commands.answer(self, call))
        FeedbackGuard(self.kernel)

    def find_host(self, name: str) -> str:
        return lookup.find_host(self.kernel.graph, name)

    async def call(self, host: str, command: str, /, **arguments: Any) -> Any:
        """Run a command on any host. Arguments and result are plain data wherever it runs."""
        arguments = msgspec.to_builtins(arguments, builtin_types=[bytes])
        if host != self.name:
            return await self._remote.call(host, command, arguments)
        return msgspec.to_builtins(
            await commands.run(self, command, arguments), builtin_types=[bytes]
        )

    async def settle(self) -> None:
        """Return once the latest change is stored, and known to every host."""
        await self.store.save()
        give_up_at = timer.now() + _SETTLING_TIME
        while not self.network.host.is_directory_known and timer.now() < give_up_at:
            await asyncio.sleep(0.002)

    async def _start(self) -> None:
        state = self.store.state
        for folder in sorted(state.folders, key=lambda folder: folder.path):
            self.kernel.add_folder(folder.path, folder.hidden)
        self.kernel.patch(state.connections)
        self.store.collectors.append(self._collect)
        self.kernel.context_alarms.append(self._remember_hosts)
        self.rack.restore()
        await self.drivers.start()
        await self.midi.start()

    async def _stop(self) -> None:
        await self.store.close()
        self.rack.close()
        for client in list(self.kernel.clients.values()):
            client.outlet.close()
            client.silence()
        for session in list(self.sessions):
            session.hang_up()
        self.network.close()
        await self.midi.close()
        await self.drivers.close()
        await asyncio.sleep(0.01)  # for the last note-offs to leave the sockets
        self.kernel.timeline.close()

    def _collect(self) -> None:
        state, kernel = self.store.state, self.kernel
        state.folders = list(kernel.folders.values())
        state.connections = [
            msgspec.structs.replace(c, cut=False) for c in kernel.connections.values()
        ]

    def _remember_hosts(self, changes: list[Change]) -> None:
        known = self.store.state.known_hosts
        for change in changes:
            if change.what == "host" and change.name not in known:
                known[:] = [*known, change.name][-_MAX_KNOWN_HOSTS:]
                self.store.save_soon()


@contextlib.asynccontextmanager
async def running(config: Config, home: Home) -> AsyncIterator[Node]:
    with _claim(home, config.name) as listener:
        node = Node(config, home)
        try:
            await node._start()
            listener.listen(128)
            loop = asyncio.get_running_loop()
            with contextlib.closing(
                await loop.create_unix_server(lambda: Session(node), sock=listener)
            ):
                yield node
        finally:
            await node._stop()


@contextlib.contextmanager
def _claim(home: Home, name: str) -> Iterator[socket.socket]:
    """Take the name under this home, and bind a socket that only the user can open."""
    folder = home.folder_of(name)
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            fcntl.flock(
                stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB
            )
            path = home.socket_of(name)
            path.unlink(missing_ok=True)
            listener = socket.socket(socket.AF_UNIX)
            stack.callback(listener.close)
            listener.bind(os.fspath(path))
            path.chmod(0o600)
        except BlockingIOError:
            raise MsnetError(
                f"a node named {name} is already running. Stop it, or use another --name."
            ) from None
        except OSError as error:
            raise MsnetError(
                f"cannot use {folder}: {error.strerror}. Set MSNET_HOME to another folder."
            ) from None
        stack.callback(path.unlink, missing_ok=True)
        yield listener


def _transport(config: Config) -> Transport:
    present = interfaces.names()
    for name in config.interface:
        if name not in present:
            hint = did_you_mean(name, present) or f" This machine has: {', '.join(present)}."
            raise MsnetError(
                f"there is no interface {name}.{hint} "
                "Without --interface, msnet uses each one as it appears."
            )
    if config.transport == "ethernet":
        return EthernetTransport(config.interface)
    return UdpTransport(
        config.interface, config.port, [parse_endpoint(p, DEFAULT_PORT) for p in config.peer]
    )
