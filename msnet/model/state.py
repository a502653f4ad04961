"""What a node stores, so that it comes back as it was after a restart or a crash."""

from collections.abc import Callable
from typing import Literal, Protocol

import msgspec
from msgspec.structs import replace

from msnet.model.directory import ClientOrFolderEntry, ClockOffset, Ends, PatchConnection
from msnet.model.scene_change import CurrentScenes
from msnet.model.stamps import stamp_for
from msnet.model.tables import Table

VERSION = 2


class PortMapping(msgspec.Struct, frozen=True):
    port: int
    slot: str
    is_input: bool


class StoredComponent(msgspec.Struct, frozen=True):
    path: str
    component: str
    identifier: str
    state: Table


class CombinedComponent(msgspec.Struct, frozen=True):
    """A component that was made by bundling or fusing."""

    component: str
    state: Table


class FailoverMainConnections(msgspec.Struct, frozen=True):
    """The connections of a source that has a spare, as they were last seen."""

    connections: list[PatchConnection] = []  # also those from the folders of its host
    folders: list[str] = []
    cue: CurrentScenes | None = None  # the scene change that they had followed


class StoredDeviceSettings(msgspec.Struct, frozen=True, omit_defaults=True):
    surface: Literal["auto", "on", "off"] = "auto"
    detected: Literal["", "mackie", "hui"] = ""  # when it was last there
    has_spoken: bool = False  # it has sent a desk's SysEx, so that is no guess
    clock_offset: ClockOffset = 0


class PortMirror(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a port stands for: an instrument of another host."""

    instrument: str
    is_automatic: bool = False  # it was plugged in later, and lasts while its host is mirrored


class PersistentNodeState(msgspec.Struct, frozen=True):
    """The contents of `state.json`. Replace its lists, never change them: it may be being saved."""

    version: int = VERSION
    folders: list[ClientOrFolderEntry] = []
    connections: list[PatchConnection] = []
    known_hosts: list[str] = []
    absent_hosts: dict[str, list[Ends]] = {}  # that left with a patch, and some of its connections
    ports: list[str] = []
    mirrors: dict[str, PortMirror] = {}  # by the port's name
    mirrored_hosts: list[str] = []  # each of whose devices gets one
    places: dict[str, str] = {}  # of the slots and programs that were moved into folders
    device_names: dict[str, str] = {}  # of identical devices, by the system's name for each
    port_map: list[PortMapping] = []
    drivers: dict[str, Table] = {}
    admitted: dict[str, list[str]] = {}  # the names and addresses that each bridge lets in
    components: list[StoredComponent] = []
    recipes: dict[str, CombinedComponent] = {}
    cue: CurrentScenes | None = None  # the scene change that the connections have followed
    main_patches: dict[str, FailoverMainConnections] = {}  # by main
    client_settings: dict[str, StoredDeviceSettings] = {}  # by path
    history: tuple[msgspec.Raw, ...] = ()  # only in the file: the records of its latest changes

    @property
    def is_blank(self) -> bool:
        kept = self.folders, self.connections, self.ports, self.drivers, self.components, self.cue
        return not any(kept)


def from_version_1(state: PersistentNodeState) -> PersistentNodeState:
    """Convert a state of format 1, whose stamps were dates."""

    def undated(change: CurrentScenes | None) -> CurrentScenes | None:
        return change and replace(change, stamp=stamp_for(b"%d" % change.stamp), edition=0)

    patches = {main: replace(p, cue=undated(p.cue)) for main, p in state.main_patches.items()}
    return replace(state, version=VERSION, cue=undated(state.cue), main_patches=patches)


StateEdit = Callable[[PersistentNodeState], PersistentNodeState]


class NodeStateStore(Protocol):
    """What the parts of a node need of its store."""

    state: PersistentNodeState

    def update(self, edit: StateEdit) -> None:
        """Apply an edit now, and save it soon."""

    def update_at_once(self, edit: StateEdit) -> None:
        """Apply an edit, and begin to save it now."""


def with_admitted(bridge: str, peers: list[str] | None) -> StateEdit:
    """Return an edit that sets the peers which a bridge admits. None removes its list."""

    def edit(state: PersistentNodeState) -> PersistentNodeState:
        others = {each: kept for each, kept in state.admitted.items() if each != bridge}
        admitted = others if peers is None else others | {bridge: peers}
        return replace(state, admitted=admitted)

    return edit


def program_key(path: str) -> str:
    """Return the key in `places` of a program that opens this path. No slot's name has a colon."""
    return f"program:{path}"
