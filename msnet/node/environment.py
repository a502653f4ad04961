"""The clock, network and disk that a node runs on."""

from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import NamedTuple

from msnet.node.local_nodes import NodeStateFolders
from msnet.node.membership.key_reader import StudioKeyReader
from msnet.system.disk import DiskIoThread
from msnet_netdriver.timer import ClockAndTimerFactory
from msnet_netdriver.transport import PacketTransport


class NodeDependencies(NamedTuple):
    """All that a node needs from outside. Tests give it a virtual one."""

    clock: ClockAndTimerFactory
    transport: PacketTransport
    disk: DiskIoThread
    random: Random
    folder: Path  # the node's own
    midi_folder: Path
    time_of_day: Callable[[], int]  # microseconds since 1970
    elapsed: Callable[[], int]  # steady, like the clock, but it counts the time asleep too
    key_source: StudioKeyReader | None = None  # if the node uses its machine's key
    local_nodes: NodeStateFolders | None = None  # if the node is a process of its own
    has_rebooted: bool = False  # since the node last ran, so its instruments may have lost power
