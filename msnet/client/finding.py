"""The choice of a program's node: an embedded one, or else one of this machine."""

from typing import Protocol

from msnet.system.home import ConfigAndStatePaths


class NodeWithName(Protocol):
    """An `msnet.Node`."""

    name: str


embedded_nodes: list[
    tuple[NodeWithName, ConfigAndStatePaths]
] = []  # those that run now, the oldest first


def find_node(node: str | NodeWithName | None) -> tuple[ConfigAndStatePaths, str | None]:
    for embedded, home in reversed(embedded_nodes):
        if node in (None, embedded, embedded.name):
            return home, embedded.name
    return ConfigAndStatePaths(), node if node is None or isinstance(node, str) else node.name
