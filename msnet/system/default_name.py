"""The name of a node that is given none. It is stored, since a Mac's name follows the network."""

import socket

from msgspec import Struct

from msnet.system import records
from msnet.system.home import Home
from msnet_protocol.lan.settings import MAX_NAME_BYTES, is_name

VERSION = 1
_REMEDY = "It holds this host's name. Remove it, or start the node with --name."


class _NameFile(Struct):
    version: int
    name: str

    def __post_init__(self) -> None:
        if not is_name(self.name):
            raise ValueError("that is no name")


def from_hostname() -> str:
    return socket.gethostname().partition(".")[0][:MAX_NAME_BYTES] or "host"


def stored(home: Home) -> str | None:
    found = records.read(home.default_name_file, _NameFile, VERSION, _REMEDY)
    return found.name if found else None


def store(home: Home, name: str) -> None:
    records.write(home.default_name_file, _NameFile(VERSION, name))


def read_or_make(home: Home) -> str:
    if not (name := stored(home)):
        store(home, name := from_hostname())
    return name
