"""What a node can be asked to do. Importing a module here registers its commands."""

from msnet.node.commands import clients, components, drivers, examination, load, patching, status
from msnet.node.commands.registry import answer, run

__all__ = [
    "answer",
    "clients",
    "components",
    "drivers",
    "examination",
    "load",
    "patching",
    "run",
    "status",
]
