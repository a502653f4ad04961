"""Decodes and validates other hosts' directories. Nothing reaches a user without passing here."""

import contextlib
from collections.abc import Iterator
from typing import Annotated

import msgspec
from msgspec import Meta, Raw

from msnet.errors import MsnetError, is_printable
from msnet.model import address as addresses
from msnet.model.directory import (
    MAX_CONNECTIONS,
    MAX_MEMBERS,
    MAX_TEMPORARY_CONNECTIONS,
    ClientDirectoryDelta,
    ClientOrFolderEntry,
    HostClientDirectory,
    HostNames,
    PatchConnection,
)
from msnet.model.scene_change import CurrentScenes
from msnet.model.steps import Steps, collect

_MAX_ALL_CONNECTIONS = MAX_CONNECTIONS + MAX_TEMPORARY_CONNECTIONS


class _EncodedDirectory(msgspec.Struct):
    """A whole directory, whose entries are left to be decoded one by one."""

    members: Annotated[list[Raw], Meta(max_length=MAX_MEMBERS)] = []
    connections: Annotated[list[Raw], Meta(max_length=_MAX_ALL_CONNECTIONS)] = []
    unreached: HostNames = ()
    cue: CurrentScenes | None = None
    show: int = 0


_decode_whole = msgspec.msgpack.Decoder(_EncodedDirectory).decode
_decode_member = msgspec.msgpack.Decoder(ClientOrFolderEntry).decode
_decode_connection = msgspec.msgpack.Decoder(PatchConnection).decode
_decode_delta = msgspec.msgpack.Decoder(ClientDirectoryDelta).decode


def read_whole(
    host: str, encoded: bytes, known: HostClientDirectory
) -> Steps[ClientDirectoryDelta]:
    """Decode a whole directory, and return how it differs from the known one."""
    with _decode_errors_as_msnet_errors():
        whole = _decode_whole(encoded)
        members = yield from collect(map(_decode_member, whole.members))
        connections = yield from collect(map(_decode_connection, whole.connections))
    paths = set((yield from collect(member.path for member in members)))
    keys = set((yield from collect(connection.key for connection in connections)))
    new_members = collect(None if known.members.get(m.path) == m else m for m in members)
    new_connections = collect(None if known.connections.get(c.key) == c else c for c in connections)
    delta = ClientDirectoryDelta(
        tuple((yield from new_members)),
        tuple((yield from new_connections)),
        tuple((yield from collect(None if path in paths else path for path in known.members))),
        tuple((yield from collect(None if key in keys else key for key in known.connections))),
        whole.unreached,
        None if whole.cue == known.cue else whole.cue,
        whole.show,
    )
    yield from _check(host, delta)
    return delta


def read_change(
    host: str, encoded: bytes, known: HostClientDirectory
) -> Steps[ClientDirectoryDelta]:
    with _decode_errors_as_msnet_errors():
        delta = _decode_delta(encoded)
    members = len(known.members) + sum(m.path not in known.members for m in delta.members)
    members -= len(known.members.keys() & delta.gone_members)
    connections = len(known.connections) - len(known.connections.keys() & delta.gone_connections)
    connections += sum(c.key not in known.connections for c in delta.connections)
    if members > MAX_MEMBERS or connections > _MAX_ALL_CONNECTIONS:
        raise MsnetError("it holds too many entries")
    yield from _check(host, delta)
    return delta


def _check(host: str, delta: ClientDirectoryDelta) -> Steps[None]:
    _check_names([f"{host}:"], "".join(delta.unreached or ()))
    if addresses.escape(host) != host:
        raise MsnetError("it holds a malformed name")
    for member in delta.members:
        words = [member.role, member.component, member.signature, member.label, member.alias]
        _check_names([f"{host}:{member.path}"], "".join([*words, *map(str, member.troubles)]))
        yield
    for connection in delta.connections:
        if not connection.temporary and addresses.host_of(connection.source) != host:
            raise MsnetError("it holds a connection of another host")
        _check_names(
            list(connection.ends), "".join([connection.profile, *(connection.filter.kinds or ())])
        )
        yield


def _check_names(named: list[str], words: str) -> None:
    if not is_printable(words) or any(addresses.parse(each, "") != each for each in named):
        raise MsnetError("it holds a malformed name")


@contextlib.contextmanager
def _decode_errors_as_msnet_errors() -> Iterator[None]:
    try:
        yield
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MsnetError(str(error)) from None
