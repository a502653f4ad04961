"""A studio of real nodes on one machine: one process and one network namespace for each."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.status import ListHostsRequest
from msnet.measure.lab import IsolatedTestNetwork
from msnet.measure.processes import MSNET, child, wait_for, wait_until_ready
from msnet.system.home import ConfigAndStatePaths

MAX_NODES = 128
_NEIGHBOUR_LIMIT = Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3")


def neighbour_advice(nodes: int) -> str:
    """Return advice if the nodes overflow the shared ARP table, by default at about 32 hosts."""
    with contextlib.suppress(OSError):
        if nodes * (nodes - 1) > int(_NEIGHBOUR_LIMIT.read_text()):
            return f"Run: sudo sysctl net.ipv4.neigh.default.gc_thresh3={2 * nodes * nodes}"
    return ""


@contextlib.contextmanager
def testbed(
    nodes: int, loss: float, megabits: float | None, flags: list[str]
) -> Iterator[tuple[NodeSocket, list[str]]]:
    """Start the nodes, and once all have met yield a socket to the first and the names of all."""
    names = [f"node{number + 1}" for number in range(nodes)]
    with tempfile.TemporaryDirectory(prefix="msnet-") as root, IsolatedTestNetwork() as lab:
        for name in names:
            command = lab.add_host().command(
                *MSNET, "run", "--name", name, "--midi", "none", *flags
            )
            environment = os.environ | {"MSNET_HOME": root}
            node = child(
                command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
            wait_until_ready(lab.enter_context(node).stdout)
        sockets = [
            lab.enter_context(NodeSocket(ConfigAndStatePaths(Path(root)).dial(name)))
            for name in names
        ]
        wait_for(
            lambda: all(len(each.ask(ListHostsRequest())) == nodes for each in sockets),
            30,
            "the nodes did not all meet. Try fewer --nodes.",
        )
        if megabits:
            lab.limit_rate(megabits)
        for host in lab.hosts if loss >= 0.0001 else ():
            host.lose(loss)
        yield sockets[0], names
