"""A node on this machine: its real clock, network and disk, and its socket for programs."""

import contextlib
from collections.abc import AsyncIterator
from random import SystemRandom

from msnet.errors import MsnetError, did_you_mean
from msnet.node.control.attached_program import AttachedProgram
from msnet.node.environment import NodeEnvironment
from msnet.node.local_nodes import LocalNodes
from msnet.node.membership.key_reader import MachineKeyReader
from msnet.node.node import RunningNode
from msnet.system import files, local_socket, open_files
from msnet.system.config import Config
from msnet.system.disk import DiskThread
from msnet.system.home import Home
from msnet_netdriver import interfaces
from msnet_netdriver.clock import elapsed, time_of_day
from msnet_netdriver.ethernet import EthernetTransport
from msnet_netdriver.timer import STEADY_CLOCK
from msnet_netdriver.transport import Transport
from msnet_netdriver.udp import UdpTransport


@contextlib.asynccontextmanager
async def running(
    config: Config,
    home: Home,
    key_homes: list[Home] | None = None,
    local_nodes: LocalNodes | None = None,
) -> AsyncIterator[RunningNode]:
    """Run a node, with the key of `home`, or of the first of the `key_homes` that has one."""
    open_files.raise_limit()
    with (
        local_socket.claim(home, config.name) as listener,
        contextlib.closing(DiskThread()) as disk,
    ):
        folders = home.folder_of(config.name), home.config_folder / "midi"
        files.remove_temp_files(folders[0], "**/.*.????????*")
        key_reader = MachineKeyReader(key_homes or [home], folders[0], config)
        environment = NodeEnvironment(
            STEADY_CLOCK, _transport(config), disk, SystemRandom(), *folders, time_of_day, elapsed,
            key_reader if config.uses_machine_key else None, local_nodes,
        )  # fmt: skip
        node = RunningNode(config, environment)

        def attach() -> AttachedProgram:
            return AttachedProgram(node.router, node.programs, node.studio.answer)

        try:
            await node.start()
            with contextlib.closing(await listener.serve(attach)):
                yield node
        finally:
            await node.stop()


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
    return UdpTransport(config.interface, config.port, config.peers)
