"""Size checks that refuse a document before it has changed anything."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from msnet.errors import MsnetError, printable
from msnet.model.address import host_of, path_of
from msnet.model.directory import (
    MAX_CONNECTIONS,
    MAX_MEMBERS,
    MAX_PORTS,
    ClientOrFolderEntry,
    PatchConnection,
)
from msnet.routing.own_directory import MAX_STORED_BYTES
from msnet.show.model.checks import check_whole_show
from msnet.show.model.records import MAX_SCENES, MAX_SHOW_BYTES
from msnet.show.model.references import check_references
from msnet.show.model.table import ShowSnapshot
from msnet.studio.entries import StudioFileSceneEntry

_ENTRY = r"""^\[\[(?:%s)\]\]\n(?:[^[\n].*\n){0,8}?%s *= *["']([^:\n]*):"""
_HOST_OF_MEMBER = re.compile(_ENTRY % ("components|ports|folders", "address"), re.MULTILINE)
_HOST_OF_CONNECTION = re.compile(_ENTRY % ("connections", "source"), re.MULTILINE)
_ENDS_IN_SCENE = re.compile(
    r"^\[\[scenes\.connections\]\]\nsource *= *(\".*\")\ndestination *= *(\".*\")$", re.MULTILINE
)
_CONNECTION_OVERHEAD_BYTES = len('{"source":,"destination":},')
_MIN_SCENE_BYTES = 150  # of an empty scene
_MAX_AUTHOR_BYTES = 128  # in each version of the show


def check_text(text: str, path: Path) -> None:
    """Check the limits that can be counted without parsing, which would take many seconds."""
    try:
        for pattern, limit, what in (
            (_HOST_OF_MEMBER, MAX_MEMBERS, "components, ports and folders"),
            (_HOST_OF_CONNECTION, MAX_CONNECTIONS, "connections"),
        ):
            _check_counts(Counter(pattern.findall(text)), limit, what)
        if (scenes := text.count("\n[[scenes]]\n")) > MAX_SCENES:
            raise MsnetError(f"it has {scenes} scenes, and a studio holds {MAX_SCENES}.")
        ends = _ENDS_IN_SCENE.findall(text)
        size = sum(len(a) + len(b) + _CONNECTION_OVERHEAD_BYTES for a, b in ends)
        _check_show_size(size + scenes * (_MIN_SCENE_BYTES + _MAX_AUTHOR_BYTES))
    except MsnetError as error:
        raise MsnetError(f"{path}: {error} Remove some.") from None


def within_show_size(scenes: Iterable[StudioFileSceneEntry]) -> Iterator[StudioFileSceneEntry]:
    """Pass scenes on, until they are surely too large: a few lines can stand for very many."""
    size = 0
    for scene in scenes:
        size += _MIN_SCENE_BYTES + sum(
            len(c.address) + len(str(c.state)) // 2 for c in scene.components
        )
        ends = (len(each.source) + len(each.destination) for each in scene.connections)
        size += sum(ends) + len(scene.connections) * _CONNECTION_OVERHEAD_BYTES
        _check_show_size(size)
        yield scene


def check_show(show: ShowSnapshot) -> None:
    check_whole_show(show, ShowSnapshot())
    check_references(show, ShowSnapshot())
    sizes = (len(msgspec.json.encode(each)) + _MAX_AUTHOR_BYTES for each in show.versions)
    _check_show_size(sum(sizes))


def check_hosts(
    members: dict[str, ClientOrFolderEntry], connections: list[PatchConnection]
) -> None:
    """Check each host's limits on clients, connections and bytes. `members` is by address."""
    sizes: dict[str, int] = defaultdict(int)
    for address, member in members.items():
        sizes[host_of(address)] += len(msgspec.msgpack.encode(member))
    for connection in connections:
        sizes[host_of(connection.source)] += len(msgspec.msgpack.encode(connection))
    ports = (address for address, member in members.items() if member.role == "port")
    _check_counts(Counter(map(host_of, members)), MAX_MEMBERS, "clients and folders")
    _check_counts(Counter(map(host_of, ports)), MAX_PORTS, "ports")
    _check_counts(Counter(host_of(c.source) for c in connections), MAX_CONNECTIONS, "connections")
    _check_counts(Counter(sizes), MAX_STORED_BYTES, "bytes of names and connections")


def member(address: str, role: str, component: str = "") -> ClientOrFolderEntry:
    """Return a directory entry as large as the real one will be."""
    return ClientOrFolderEntry(
        path_of(address), role, 0xFFFF, component=component, signature="." * 4
    )


def _check_counts(by_host: Counter[str], limit: int, what: str) -> None:
    for host, count in by_host.most_common(1):
        if count > limit:
            raise MsnetError(
                f"that makes {count} {what} on {printable(host)}, which takes {limit}."
            )


def _check_show_size(size: int) -> None:
    if size > MAX_SHOW_BYTES:
        raise MsnetError(f"the scenes would take over {MAX_SHOW_BYTES} bytes, the limit.")
