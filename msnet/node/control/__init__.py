"""What a node does with each request. Importing a module here enters its handlers in the table."""

from msnet.node.control import (
    clients,
    components,
    devices,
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
    status,
    watching,
)
from msnet.node.control.table import HANDLERS
from msnet.show.failover import handlers as spares
from msnet.show.scenes import document_handlers as show
from msnet.show.scenes import handlers as scenes

__all__ = [
    "HANDLERS",
    "clients",
    "components",
    "devices",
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
