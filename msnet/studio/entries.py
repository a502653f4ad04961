"""The entries of a studio document, with the command line's names for their options."""

import hashlib
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from msnet.control.replies import ConnectionListEntry
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.describe import describe
from msnet.model.directory import MAX_DELAY, PatchConnection
from msnet.model.filter import EventFilter
from msnet.model.message_text import parse_events
from msnet.model.profiles import check_profile
from msnet.model.scene_change import MAIN
from msnet.model.tables import Table, Value, normalize_key
from msnet.show.model.records import (
    MAX_MEMBERS,
    MAX_SET_LIST_LENGTH,
    MAX_SILENCE,
    MIN_SILENCE,
    BandPart,
    ComponentSettingsSnapshot,
    Scene,
    SceneEntryMessage,
    SceneTrigger,
    SetList,
    SpareSourceAssignment,
)
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

_Identifier = Annotated[str, Meta(pattern="^[0-9a-fA-F]{16}$")]


class StudioFileEntry(msgspec.Struct, omit_defaults=True):
    pass


class StudioFileFolderEntry(StudioFileEntry):
    address: str
    hidden: bool = False


class StudioFilePortEntry(StudioFileEntry):
    """A virtual port; or, if `is_device`, a device that was moved into a folder."""

    address: str
    is_device: bool = False


class StudioFileComponentEntry(StudioFileEntry):
    address: str
    component: str
    identifier: _Identifier | None = None
    state: Table = {}


class StudioFileAppStateEntry(StudioFileEntry):
    """A program that speaks MAG. Its state can be restored, but only its user can start it."""

    address: str
    signature: Annotated[str, Meta(pattern="^[ -~]{4}$")]
    identifier: _Identifier
    state: Annotated[str, Meta(pattern="^([0-9a-fA-F]{2})*$")] = ""


class StudioFileConnectionEntry(StudioFileEntry):
    """A connection, with the options of `msnet connect`."""

    source: str
    destination: str
    delay_ms: Annotated[float, Meta(ge=0, le=MAX_DELAY // MS)] | Literal["network"] = 0
    channels: list[Annotated[int, Meta(ge=1, le=16)]] | None = None
    kinds: list[str] | None = None
    ports: list[Annotated[int, Meta(ge=0, le=255)]] | None = None
    allow_feedback: bool = False
    profile: str | None = None
    no_settings: bool = False
    always: bool = False
    reliable: bool = False
    settings: bool = False

    @classmethod
    def of(cls, connection: PatchConnection) -> "StudioFileConnectionEntry":
        return cls.of_listed(ConnectionListEntry.of(connection))

    @classmethod
    def of_listed(cls, listed: ConnectionListEntry) -> "StudioFileConnectionEntry":
        entry = msgspec.convert(listed, cls, from_attributes=True)
        entry.delay_ms = entry.delay_ms or 0  # 0.0 is not the default, and would be written
        return entry

    def connection(self) -> PatchConnection:
        channels = self.channels and [channel - 1 for channel in self.channels]
        event_filter = EventFilter.of(self.kinds, channels, self.ports, self.no_settings)
        if self.profile:
            check_profile(self.profile)
        delay = 0 if isinstance(self.delay_ms, str) else round(self.delay_ms * MS)
        is_network = self.delay_ms == "network"
        return PatchConnection(
            self.source,
            self.destination,
            event_filter,
            delay,
            is_network,
            self.allow_feedback,
            profile=self.profile or "",
            always=self.always,
            reliable=self.reliable,
            settings=self.settings,
        )


class StudioFileSceneSettingsEntry(StudioFileEntry):
    address: str
    component: str
    state: dict[str, Value] = {}


class StudioFileSceneMessageEntry(StudioFileEntry):
    address: str
    message: str
    port: Annotated[int, Meta(ge=0, le=255)] = 0

    def messages(self) -> list[SceneEntryMessage]:
        if not (events := parse_events(self.message)):
            raise MsnetError(f"the message for {self.address} is empty.")
        return [
            SceneEntryMessage(self.address, each.raw, each.port or self.port) for each in events
        ]


class StudioFileSceneEntry(StudioFileEntry):
    """A whole scene. In the file it is a `StudioFileSceneDifference`."""

    name: str
    part: str = MAIN
    current: bool = False
    note: str = ""
    calls: dict[str, str] = {}
    hosts: list[str] = []
    connections: list[StudioFileConnectionEntry] = []
    components: list[StudioFileSceneSettingsEntry] = []
    send: list[StudioFileSceneMessageEntry] = []

    @classmethod
    def of(cls, scene: Scene, is_current: bool, calls: dict[str, str]) -> "StudioFileSceneEntry":
        return cls(
            scene.name,
            scene.part,
            is_current,
            scene.note,
            calls,
            list(scene.hosts),
            [
                StudioFileConnectionEntry.of(each)
                for each in sorted(scene.connections, key=lambda c: c.key)
            ],
            [
                StudioFileSceneSettingsEntry(a, s.component, s.settings)
                for a, s in sorted(scene.setups.items())
            ],
            [
                StudioFileSceneMessageEntry(each.address, message_text(each), each.port)
                for each in scene.entry
            ],
        )

    def record(self) -> Scene:
        connections = {(c.source, c.destination): c.connection() for c in self.connections}
        setups = {
            each.address: ComponentSettingsSnapshot(
                each.component, {normalize_key(k): v for k, v in each.state.items()}
            )
            for each in self.components
        }
        entry = tuple(message for each in self.send for message in each.messages())
        patched = map(host_of, [*(source for source, _ in connections), *setups])
        hosts = tuple(sorted({*(self.hosts or ()), *patched}))
        id, calls = _id_of(self.name, self.part), {p: _id_of(n, p) for p, n in self.calls.items()}
        patch = tuple(connections.values())
        return Scene(id, self.name, patch, setups, entry, hosts, self.part, self.note, calls)


def _id_of(name: str, part: str = MAIN) -> int:
    """Return the id that a scene has within a document, where it is known only by its name."""
    return int.from_bytes(hashlib.sha256(f"{part}={name.casefold()}".encode()).digest()[:7])


def message_text(entry: SceneEntryMessage) -> str:
    raw = entry.message
    return raw.hex(" ") if raw[0] == 0xF0 else " ".join(describe(Event(raw)).split())


class StudioFileTriggerEntry(StudioFileEntry):
    address: str
    next: str = ""
    previous: str = ""
    programs: Annotated[int, Meta(ge=1, le=16)] | None = None
    songs: bool = False
    part: str = MAIN

    @classmethod
    def of(cls, trigger: SceneTrigger) -> "StudioFileTriggerEntry":
        programs = None if trigger.programs is None else trigger.programs + 1
        return cls(
            trigger.address, trigger.next, trigger.previous, programs, trigger.songs, trigger.part
        )

    def record(self) -> SceneTrigger:
        programs = self.programs and self.programs - 1
        return SceneTrigger(self.address, self.next, self.previous, programs, self.songs, self.part)


class StudioFileSpareEntry(StudioFileEntry):
    spare: str
    main: str
    silence_ms: Annotated[float, Meta(ge=MIN_SILENCE // MS, le=MAX_SILENCE // MS)] | None = None

    @classmethod
    def of(cls, spare: SpareSourceAssignment) -> "StudioFileSpareEntry":
        return cls(spare.spare, spare.main, spare.silence_us and spare.silence_us / MS)

    def record(self) -> SpareSourceAssignment:
        return SpareSourceAssignment(
            self.spare, self.main, round(self.silence_ms * MS) if self.silence_ms else None
        )


class StudioFilePartEntry(StudioFileEntry):
    name: str
    members: Annotated[list[str], Meta(max_length=MAX_MEMBERS)] = []

    def record(self) -> BandPart:
        return BandPart(self.name, tuple(sorted(set(self.members))))


class StudioFileSetListEntry(StudioFileEntry):
    name: str
    scenes: Annotated[list[str], Meta(min_length=1, max_length=MAX_SET_LIST_LENGTH)]
    current: bool = False  # it is in use

    def record(self) -> SetList:
        return SetList(self.name, tuple(map(_id_of, self.scenes)))


StudioFileShowEntry = (
    StudioFilePartEntry
    | StudioFileSceneEntry
    | StudioFileSetListEntry
    | StudioFileTriggerEntry
    | StudioFileSpareEntry
)
