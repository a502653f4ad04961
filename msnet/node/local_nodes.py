"""The stored states of this machine's nodes, and moving one to a new host name."""

import asyncio
import contextlib
from pathlib import Path
from random import SystemRandom
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import asdict, replace

from msnet.errors import MsnetError
from msnet.model.address import on_renamed_host
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.state import PersistentNodeState
from msnet.model.steps import at_once
from msnet.show.history import file as history_file
from msnet.show.history.state_items import key_of
from msnet.show.model.edits import versions_for
from msnet.show.model.versions import EditAuthor, VersionedShowRecord
from msnet.show.store import file as show_file
from msnet.state import state_file
from msnet.system import default_name, files, local_socket, records
from msnet.system.config import short_name
from msnet.system.home import ConfigAndStatePaths

_PENDING_FILE_NAME, _PENDING_VERSION = "renaming.json", 1


class HostRename(NamedTuple):
    old: str
    new: str


class _PendingRename(Struct, frozen=True):
    old: str
    new: str
    version: int = _PENDING_VERSION


class NodeStateFolders:
    """The node folders of this machine. Its methods block on the disk."""

    def __init__(
        self, home: ConfigAndStatePaths, restart: asyncio.Event, stop: asyncio.Event
    ) -> None:
        self.stop = stop.set
        self.renaming: HostRename | None = None  # to be done once the node has stopped
        self._home = home
        self._restart = restart

    def orphans(self, own: str) -> list[str]:
        """Return the other node names that have a stored state, and are not running."""
        running, found = self._home.running(but=own), []
        for name in sorted({*self._home.nodes(but=own)} - {*running}):
            with contextlib.suppress(MsnetError):
                found += [] if state_file.load(self._path_of(name)).is_blank else [name]
        return found

    def has_state(self, name: str) -> bool:
        """Return whether a node name has a stored state. Raises if that node is running."""
        if not self._home.folder_of(name).exists():
            return False
        with local_socket.lock(self._home, name):
            return not state_file.load(self._path_of(name)).is_blank

    def plan_restart(self, own: str, renaming: HostRename | None) -> None:
        """Store the renaming that a node is to restart for, so that it outlives a crash."""
        path = self._home.folder_of(own) / _PENDING_FILE_NAME
        if renaming:
            records.write(path, _PendingRename(*renaming))
        else:
            with contextlib.suppress(OSError):
                path.unlink()

    def restart_if_planned(self, own: str) -> None:
        path = self._home.folder_of(own) / _PENDING_FILE_NAME
        if planned := records.read(path, _PendingRename, _PENDING_VERSION, "Remove it."):
            names = (short_name(f"{path}: the name", name) for name in (planned.old, planned.new))
            self.renaming = HostRename(*names)
            self._restart.set()

    def merged_into(self, state: PersistentNodeState, renaming: HostRename) -> PersistentNodeState:
        """Return the state of the new name with what the old name has stored."""
        return _merged(state_file.load(self._path_of(renaming.old)), state, renaming)

    def rename(self, renaming: HostRename, stopped: str) -> None:
        """Move a node's state and show to its new name, merged with what that has stored.

        The history stays that of the node which has `stopped` for this.
        """
        old, new = renaming
        with local_socket.lock(self._home, old), local_socket.lock(self._home, new):
            state = self.merged_into(state_file.load(self._path_of(new)), renaming)
            files.write_atomically(self._path_of(new), at_once(state_file.encode(state)), 0o600)
            if lines := [*map(show_file.line_of, self._show_after(renaming))]:
                files.write_atomically(self._show_path_of(new), show_file.of_lines(lines), 0o600)
            if stopped == old:
                _move(history := self._history_path_of(new), history.with_suffix(".bak"))
                _move(self._history_path_of(old), history)
        if default_name.stored(self._home) == old:
            default_name.store(self._home, new)
        self._move_aside(old)

    def set_aside(self, name: str) -> None:
        if self.has_state(name):
            self._move_aside(name)

    def bring_back(self, name: str) -> None:
        """Undo `set_aside`, unless that name has a state again."""
        for path in () if self.has_state(name) else self._paths_of(name):
            _move(path.with_suffix(".bak"), path)

    def _move_aside(self, name: str) -> None:
        for path in self._paths_of(name):
            _move(path, path.with_suffix(".bak"))

    def _paths_of(self, name: str) -> list[Path]:
        return [self._path_of(name), self._show_path_of(name), self._history_path_of(name)]

    def _history_path_of(self, name: str) -> Path:
        return self._home.folder_of(name) / history_file.FILE_NAME

    def _show_after(self, renaming: HostRename) -> list[VersionedShowRecord]:
        """Return the renamed show. The other hosts fetch its changes like any other edit."""
        old, new = (show_file.load(self._show_path_of(name)) for name in renaming)
        show = old.merged(new.versions)
        changes = at_once(show.readdressing(lambda address: on_renamed_host(address, *renaming)))
        stamps, author = (
            LogicalTimestampGenerator(SystemRandom()),
            EditAuthor(renaming.new, (1, False, 0)),
        )
        stamps.observe(max((each.stamp for each in show.versions), default=0))
        return show.merged(versions_for(changes, show, author, stamps)).versions

    def _show_path_of(self, name: str) -> Path:
        return self._home.folder_of(name) / show_file.FILE_NAME

    def _path_of(self, name: str) -> Path:
        return self._home.folder_of(name) / state_file.FILE_NAME


def _move(path: Path, target: Path) -> None:
    try:
        with contextlib.suppress(FileNotFoundError):
            path.replace(target)
    except OSError as error:
        raise MsnetError(f"cannot move {path}: {error.strerror}. Remove it.") from None


def _merged(
    old: PersistentNodeState, new: PersistentNodeState, renaming: HostRename
) -> PersistentNodeState:
    old, new = (_renamed(each, renaming) for each in (old, new))
    fields = asdict(new)
    for name, earlier in asdict(old).items():
        if isinstance(earlier, dict):
            fields[name] = earlier | fields[name]
        elif isinstance(earlier, list):
            by_key = {key_of(entry): entry for entry in earlier + fields[name]}
            fields[name] = list(by_key.values())
    return replace(PersistentNodeState(**fields), cue=new.cue or old.cue)


def _renamed(state: PersistentNodeState, renaming: HostRename) -> PersistentNodeState:
    return replace(
        state,
        connections=[each.on_renamed_host(*renaming) for each in state.connections],
        known_hosts=[host for host in state.known_hosts if host not in renaming],
        absent_hosts={
            host: [(on_renamed_host(s, *renaming), on_renamed_host(d, *renaming)) for s, d in held]
            for host, held in state.absent_hosts.items()
            if host not in renaming
        },
    )
