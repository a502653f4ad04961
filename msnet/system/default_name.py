"""The name of a node that is given none. It is stored, since a Mac's name follows the network."""

import socket

from msgspec import Struct

from msnet.system import records
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.lan.settings import MAX_NAME_BYTES, is_name

VERSION = 1
_REMEDY = "It holds this host's name. Remove it, or start the node with --name."


class _StoredDefaultHostName(Struct):
    version: int
    name: str

    def __post_init__(self) -> None:
        if not is_name(self.name):
            raise ValueError("that is no name")


def from_hostname() -> str:
    return socket.gethostname().partition(".")[0][:MAX_NAME_BYTES] or "host"


def stored(home: ConfigAndStatePaths) -> str | None:
    found = records.read(home.default_name_file, _StoredDefaultHostName, VERSION, _REMEDY)
    return found.name if found else None


def store(home: ConfigAndStatePaths, name: str) -> None:
    records.write(home.default_name_file, _StoredDefaultHostName(VERSION, name))


def read_or_make(home: ConfigAndStatePaths) -> str:
    if not (name := stored(home)):
        store(home, name := from_hostname())
    return name
