"""A throwaway studio of real nodes that never leaves the loopback interface."""

import contextlib
import os
import secrets
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.status import ListHostsRequest
from msnet.measure.processes import MSNET, child, wait_for, wait_until_ready
from msnet.system.home import ConfigAndStatePaths
from msnet_netdriver.interfaces import LOOPBACK


def _free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def loopback_studio(*names: str) -> Iterator[list[NodeSocket]]:
    """Start the nodes, and yield a socket to each once they have all met."""
    with contextlib.ExitStack() as stack:
        root = stack.enter_context(tempfile.TemporaryDirectory(prefix="msnet-"))
        studio = f"demo-{secrets.token_hex(4)}"
        flags = ["--interface", LOOPBACK, "--midi", "none", "--studio", studio]
        for name in names:
            port = _free_port()
            node = child(
                [*MSNET, "run", "--name", name, "--port", str(port), *flags],
                env=os.environ | {"MSNET_HOME": root},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
            wait_until_ready(stack.enter_context(node).stdout)
            flags += ["--peer", f"127.0.0.1:{port}"]  # some systems do not multicast on loopback
        sockets = [
            stack.enter_context(NodeSocket(ConfigAndStatePaths(Path(root)).dial(name)))
            for name in names
        ]
        wait_for(
            lambda: all(len(each.ask(ListHostsRequest())) == len(names) for each in sockets),
            10,
            "the nodes did not meet. Check that loopback is up, and that no firewall blocks it.",
        )
        yield sockets
