"""A node on this machine: its real clock, network and disk, and its socket for programs."""

import contextlib
from collections.abc import AsyncIterator
from random import SystemRandom

from msnet.errors import MsnetError, did_you_mean
from msnet.node.control.attached_program import LocalProgramConnection
from msnet.node.environment import NodeDependencies
from msnet.node.local_nodes import NodeStateFolders
from msnet.node.membership.key_reader import StudioKeyReader
from msnet.node.node import RunningNode
from msnet.system import boot, files, local_socket, open_files
from msnet.system.config import NodeConfig
from msnet.system.disk import DiskIoThread
from msnet.system.home import ConfigAndStatePaths
from msnet_netdriver import interfaces
from msnet_netdriver.clock import elapsed, time_of_day
from msnet_netdriver.ethernet import EthernetTransport
from msnet_netdriver.timer import STEADY_CLOCK
from msnet_netdriver.transport import PacketTransport
from msnet_netdriver.udp import UdpTransport


@contextlib.asynccontextmanager
async def running(
    config: NodeConfig,
    home: ConfigAndStatePaths,
    key_homes: list[ConfigAndStatePaths] | None = None,
    local_nodes: NodeStateFolders | None = None,
) -> AsyncIterator[RunningNode]:
    """Run a node, with the key of `home`, or of the first of the `key_homes` that has one."""
    open_files.raise_limit()
    with (
        local_socket.claim(home, config.name) as listener,
        contextlib.closing(DiskIoThread()) as disk,
    ):
        folders = home.folder_of(config.name), home.config_folder / "midi"
        files.remove_temp_files(folders[0], "**/.*.????????*")
        key_reader = StudioKeyReader(key_homes or [home], folders[0], config)
        environment = NodeDependencies(
            STEADY_CLOCK, _transport(config), disk, SystemRandom(), *folders, time_of_day, elapsed,
            key_reader if config.uses_machine_key else None, local_nodes,
            boot.has_rebooted(folders[0]),
        )  # fmt: skip
        node = RunningNode(config, environment)

        def attach() -> LocalProgramConnection:
            return LocalProgramConnection(node.router, node.programs, node.studio.answer)

        try:
            await node.start()
            with contextlib.closing(await listener.serve(attach)):
                yield node
        finally:
            await node.stop()


def _transport(config: NodeConfig) -> PacketTransport:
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
