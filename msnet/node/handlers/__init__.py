"""What a node does with each request. Importing a module here enters its handlers in the table."""

from msnet.node.handlers import (
    clients,
    components,
    draining,
    drivers,
    examination,
    files,
    folders,
    hosts,
    load,
    membership,
    panic,
    patching,
    scenes,
    show,
    spares,
    status,
    watching,
)
from msnet.node.handlers.table import HANDLERS

__all__ = [
    "HANDLERS",
    "clients",
    "components",
    "draining",
    "drivers",
    "examination",
    "files",
    "folders",
    "hosts",
    "load",
    "membership",
    "panic",
    "patching",
    "scenes",
    "show",
    "spares",
    "status",
    "watching",
]
