"""This host's own directory. Every limit on it is checked here, before anything is changed."""

from typing import NamedTuple

import msgspec

from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model.directory import (
    MAX_CONNECTIONS,
    MAX_MEMBERS,
    MAX_TEMPORARY_CONNECTIONS,
    ClientDirectoryDelta,
    ClientOrFolderEntry,
    ConnectionKey,
    PatchConnection,
)
from msnet.model.folders import check_connection
from msnet.model.scene_change import CurrentScenes
from msnet.model.steps import Steps
from msnet_protocol.lan.wire import MAX_DIRECTORY_BYTES

# What is stored leaves room for programs, and they leave room for the marks of the loop guard.
MAX_STORED_BYTES = MAX_DIRECTORY_BYTES - 128 * 1024
MAX_BYTES = MAX_DIRECTORY_BYTES - 32 * 1024

_encode = msgspec.msgpack.Encoder().encode


class ValidatedDirectoryDelta(NamedTuple):
    """A delta that is within the limits, in the form in which it is quick to apply."""

    delta: ClientDirectoryDelta
    stored: dict[ConnectionKey, PatchConnection]
    temporary: dict[ConnectionKey, PatchConnection]
    encoded_members: dict[str, msgspec.Raw]
    encoded_connections: dict[ConnectionKey, msgspec.Raw]
    growth: int


class LocalClientDirectory:
    def __init__(self, host: str) -> None:
        self.host = host
        self.members: dict[str, ClientOrFolderEntry] = {}  # by path
        self.stored: dict[ConnectionKey, PatchConnection] = {}
        self.temporary: dict[ConnectionKey, PatchConnection] = {}
        self.unreached: tuple[str, ...] = ()
        self.cue: CurrentScenes | None = None
        self.show = 0
        self._encoded_members: dict[str, msgspec.Raw] = {}
        self._encoded_connections: dict[ConnectionKey, msgspec.Raw] = {}
        self._size = 0

    def is_folder(self, path: str) -> bool:
        return path in self.members and self.members[path].role == "folder"

    def encode(self) -> bytes:
        whole = {
            "members": list(self._encoded_members.values()),
            "connections": list(self._encoded_connections.values()),
            "unreached": self.unreached,
            "cue": self.cue,
            "show": self.show,
        }
        return _encode({key: value for key, value in whole.items() if value})

    def check(self, delta: ClientDirectoryDelta) -> Steps[ValidatedDirectoryDelta]:
        checked = ValidatedDirectoryDelta(delta, {}, {}, {}, {}, 0)
        arriving = {member.path: member for member in delta.members}
        leaving = set(delta.gone_members)
        for member in delta.members:
            self._check_member(member, arriving, leaving)
            checked.encoded_members[member.path] = msgspec.Raw(_encode(member))
            yield
        for path in leaving:
            self._check_emptied(path, leaving)
            yield
        for connection in delta.connections:
            key = connection.key
            if key not in self._encoded_connections:
                _check_ends(connection)
            (checked.temporary if connection.temporary else checked.stored)[key] = connection
            checked.encoded_connections[key] = msgspec.Raw(_encode(connection))
            yield
        checked = checked._replace(growth=self._growth(checked))
        self._check_totals(checked)
        return checked

    def stored_after(self, checked: ValidatedDirectoryDelta) -> list[PatchConnection]:
        stored = self.stored.copy()
        for key in checked.delta.gone_connections:
            stored.pop(key, None)
        return list((stored | checked.stored).values())

    def apply(self, checked: ValidatedDirectoryDelta) -> None:
        """Apply a delta. Names and their number are checked again: a program may have come."""
        delta = checked.delta
        leaving = set(delta.gone_members)
        for member in delta.members:
            self._check_vacant(member, leaving)
        for path in leaving:
            self._check_emptied(path, leaving)
        self._check_member_count(checked)
        self._size += self._growth(checked)
        for path in leaving:
            del self.members[path], self._encoded_members[path]
        for key in delta.gone_connections:
            for table in (self.stored, self.temporary, self._encoded_connections):
                table.pop(key, None)
        self.members.update((member.path, member) for member in delta.members)
        self.stored.update(checked.stored)
        self.temporary.update(checked.temporary)
        self._encoded_members.update(checked.encoded_members)
        self._encoded_connections.update(checked.encoded_connections)
        if delta.unreached is not None:
            self.unreached = delta.unreached
        if delta.show is not None:
            self.show = delta.show
        self.cue = delta.cue or self.cue

    def _check_member(
        self,
        member: ClientOrFolderEntry,
        arriving: dict[str, ClientOrFolderEntry],
        leaving: set[str],
    ) -> None:
        address = f"{self.host}:{member.path}"
        if addresses.is_inner_side(address):
            raise MsnetError(f"{address} has no name. Write it as name or folder/name.")
        addresses.check(address)
        self._check_vacant(member, leaving)
        parent = addresses.enclosing_folder(member.path).removesuffix("/")
        if parent and parent not in arriving and not self.is_folder(parent):
            raise MsnetError(
                f"there is no folder {self.host}:{parent}. Make it with `msnet folder add`."
            )

    def _check_vacant(self, member: ClientOrFolderEntry, leaving: set[str]) -> None:
        holder = self.members.get(member.path)
        if holder and holder.id != member.id and member.path not in leaving:
            raise MsnetError(f"the name {self.host}:{member.path} is taken. Choose another.")

    def _check_emptied(self, path: str, leaving: set[str]) -> None:
        if path not in self.members:
            raise MsnetError(f"{self.host}:{path} has gone meanwhile. See `msnet list`.")
        for inside in self.members if self.is_folder(path) else ():
            if inside.startswith(path + "/") and inside not in leaving:
                raise MsnetError(
                    f"{self.host}:{path} still holds {self.host}:{inside}. Move or stop that first."
                )

    def _check_member_count(self, checked: ValidatedDirectoryDelta) -> None:
        new = sum(path not in self.members for path in checked.encoded_members)
        if len(self.members) + new - len(checked.delta.gone_members) > MAX_MEMBERS:
            raise MsnetError(f"{self.host} has {MAX_MEMBERS} clients and folders, the limit.")

    def _check_totals(self, checked: ValidatedDirectoryDelta) -> None:
        self._check_member_count(checked)
        gone = set(checked.delta.gone_connections)
        for held, added, limit, what in (
            (self.stored, checked.stored, MAX_CONNECTIONS, "connections"),
            (self.temporary, checked.temporary, MAX_TEMPORARY_CONNECTIONS, "temporary connections"),
        ):
            new = sum(key in gone or key not in held for key in added)
            if len(held) + new - sum(key in held for key in gone) > limit:
                raise MsnetError(f"{self.host} holds {limit} {what}, the limit. Remove some.")
        limit = self._byte_limit(checked)
        if checked.growth > 0 and self._size + checked.growth > limit:
            raise MsnetError(
                f"the names and connections of {self.host} would take over {limit} bytes, "
                "the limit. Remove some, or use shorter names."
            )

    def _byte_limit(self, checked: ValidatedDirectoryDelta) -> int:
        new = (member for member in checked.delta.members if member.path not in self.members)
        if any(member.role in ("folder", "component") for member in new):
            return MAX_STORED_BYTES
        if not all(connection.cut for connection in checked.stored.values()):
            return MAX_STORED_BYTES
        is_known = checked.encoded_members.keys() <= self.members.keys()
        return MAX_DIRECTORY_BYTES - 8192 if is_known and not checked.temporary else MAX_BYTES

    def _growth(self, checked: ValidatedDirectoryDelta) -> int:
        delta = checked.delta
        paths = {*delta.gone_members, *checked.encoded_members}
        keys = {*delta.gone_connections, *checked.encoded_connections}
        old = [*map(self._encoded_members.get, paths), *map(self._encoded_connections.get, keys)]
        new = [*checked.encoded_members.values(), *checked.encoded_connections.values()]
        return sum(map(len, new)) - sum(map(len, filter(None, old)))


def _check_ends(connection: PatchConnection) -> None:
    if not connection.temporary:  # a temporary one's ends are present, and may lie in any folders
        for end in connection.ends:
            addresses.check(end)
        check_connection(*connection.ends)
