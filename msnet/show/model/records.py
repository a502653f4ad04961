"""The records of a show: scenes, their order, players' parts, set lists, triggers and spares."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Self, TypeVar

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from msnet.model.directory import PatchConnection
from msnet.model.scene_change import MAIN, MAX_PARTS, PartName, of_part
from msnet.model.stamps import Stamp
from msnet.model.tables import Value
from msnet_protocol.midi.show_cues import is_show_cue
from msnet_protocol.units import MS, SECOND

MAX_SCENES = 1000
MAX_SHOW_BYTES = 4 * 2**20  # as stored
MAX_PLACES = 4 * MAX_SCENES
MAX_ENTRY_MESSAGES = 256  # of one scene
MAX_TRIGGERS = 64
MAX_SPARES = 64
MAX_MEMBERS = 128  # of one part
MAX_SET_LISTS = 128
MAX_SET_LIST_LENGTH = 1000
MAX_NOTE_LENGTH = 1000
MIN_SILENCE, MAX_SILENCE = 10 * MS, 60 * SECOND

# Gives an address's new form when a host is renamed, or None when its host is forgotten.
AddressMapper = Callable[[str], str | None]


class _ShowRecordBase(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="is"):
    @property
    def key(self) -> str:
        raise NotImplementedError

    def addresses(self) -> Iterable[str]:
        return ()

    def readdressed(self, mapper: AddressMapper) -> Self | None:
        return self


class SceneEntryMessage(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    address: str
    message: bytes
    port: Annotated[int, Meta(ge=0, le=255)] = 0


def is_one_shot(message: SceneEntryMessage) -> bool:
    """Return whether it makes something happen once, as a show cue, Start or Continue does."""
    return is_show_cue(message.message) or message.message in (b"\xfa", b"\xfb")


class ComponentSettingsSnapshot(msgspec.Struct, frozen=True):
    """The settings of one component."""

    component: str
    settings: dict[str, Value]


class Scene(_ShowRecordBase, frozen=True, tag="scene", dict=True):
    id: Stamp
    name: str
    connections: tuple[PatchConnection, ...] = ()
    setups: dict[str, ComponentSettingsSnapshot] = {}  # by address
    entry: tuple[SceneEntryMessage, ...] = ()
    hosts: tuple[str, ...] = ()  # that it was saved with. It leaves the patch of any other alone
    part: PartName = MAIN  # whose list it is in
    note: Annotated[str, Meta(max_length=MAX_NOTE_LENGTH)] = ""
    calls: Annotated[dict[PartName, Stamp], Meta(max_length=MAX_PARTS)] = {}  # a scene of each part
    readdressings: int = 0  # how often an address was replaced in it. Unlike a save, that is heard

    @property
    def key(self) -> str:
        return scene_key(self.id)

    @property
    def title(self) -> str:
        """Its name, with its part if it has one."""
        return self.name + of_part(self.part)

    @functools.cached_property
    def leaving(self) -> dict[str, list[PatchConnection]]:
        by_source = defaultdict(list)
        for connection in self.connections:
            by_source[connection.source].append(connection)
        return dict(by_source)

    @functools.cached_property
    def destinations(self) -> set[str]:
        return {each.destination for each in self.connections} | {e.address for e in self.entry}

    def joins(self, source: str, destination: str) -> bool:
        return any(each.destination == destination for each in self.leaving.get(source, ()))

    def names(self, address: str) -> bool:
        """Return whether the address is an end of a connection, or gets an entry message."""
        return address in self.leaving or address in self.destinations

    def addresses(self) -> Iterable[str]:
        return {*self.leaving, *self.destinations, *self.setups}

    def readdressed(self, mapper: AddressMapper) -> Self | None:
        """Map its addresses. Return None if it loses its last host and has no entry messages."""
        connections = (
            replace(each, source=source, destination=destination)
            for each in self.connections
            if (source := mapper(each.source)) and (destination := mapper(each.destination))
        )
        hosts = {new[:-1] for host in self.hosts if (new := mapper(f"{host}:"))}
        scene = replace(
            self,
            connections=tuple({each.key: each for each in connections}.values()),
            setups={new: setup for old, setup in self.setups.items() if (new := mapper(old))},
            entry=tuple(replace(e, address=new) for e in self.entry if (new := mapper(e.address))),
            hosts=tuple(sorted(hosts)),
        )
        scene = scene if scene == self else replace(scene, readdressings=self.readdressings + 1)
        return scene if hosts or scene.entry or scene.calls or not self.hosts else None


class SceneOrder(_ShowRecordBase, frozen=True, tag="order"):
    """The order of the scenes. Removed ones keep their places: another host may edit them."""

    scenes: Annotated[tuple[Stamp, ...], Meta(max_length=MAX_PLACES)] = ()
    moved: Annotated[tuple[Stamp, ...], Meta(max_length=MAX_PLACES)] = ()  # by this edit

    @property
    def key(self) -> str:
        return "order"


class SceneTrigger(_ShowRecordBase, frozen=True, tag="trigger"):
    """A source that changes scenes. Its messages are kept as they were typed."""

    address: str
    next: str = ""
    previous: str = ""
    programs: Annotated[int, Meta(ge=0, le=15)] | None = None  # a channel, from 0
    songs: bool = False  # Song Select calls a scene
    part: PartName = MAIN  # whose list it steps through

    @property
    def key(self) -> str:
        return f"trigger {self.address}" + f" for {self.part}" * bool(self.part)

    def addresses(self) -> Iterable[str]:
        return [self.address]

    def readdressed(self, mapper: AddressMapper) -> Self | None:
        return replace(self, address=new) if (new := mapper(self.address)) else None


class SpareSourceAssignment(_ShowRecordBase, frozen=True, tag="spare"):
    spare: str
    main: str
    silence_us: Annotated[int, Meta(ge=MIN_SILENCE, le=MAX_SILENCE)] | None = None

    @property
    def key(self) -> str:
        return f"spare {self.spare}"

    def addresses(self) -> Iterable[str]:
        return self.spare, self.main

    def readdressed(self, mapper: AddressMapper) -> Self | None:
        spare, main = mapper(self.spare), mapper(self.main)
        return replace(self, spare=spare, main=main) if spare and main and spare != main else None


class ActiveFailoverSource(_ShowRecordBase, frozen=True, tag="choice"):
    """The choice of which source is heard, among a main and its spares."""

    main: str
    playing: str
    cause: Annotated[str, Meta(max_length=500)] = ""  # of a takeover

    @property
    def key(self) -> str:
        return f"choice {self.main}"

    def addresses(self) -> Iterable[str]:
        return self.main, self.playing

    def readdressed(self, mapper: AddressMapper) -> Self | None:
        main, playing = mapper(self.main), mapper(self.playing)
        return replace(self, main=main, playing=playing) if main and playing else None


class BandPart(_ShowRecordBase, frozen=True, tag="part"):
    """A player's part: clients whose connections and settings have a scene list of their own."""

    name: PartName
    members: Annotated[tuple[str, ...], Meta(max_length=MAX_MEMBERS)] = ()

    @property
    def key(self) -> str:
        return f"part {self.name}"

    def addresses(self) -> Iterable[str]:
        return self.members

    def readdressed(self, mapper: AddressMapper) -> Self | None:
        return replace(self, members=tuple(sorted({*filter(None, map(mapper, self.members))})))


class SetList(_ShowRecordBase, frozen=True, tag="setlist"):
    """An order of scenes of the main list."""

    name: str
    scenes: Annotated[tuple[Stamp, ...], Meta(max_length=MAX_SET_LIST_LENGTH)] = ()

    @property
    def key(self) -> str:
        return f"setlist {self.name}"


class SetListChoice(_ShowRecordBase, frozen=True, tag="tonight"):
    """The choice of the set list that is in use."""

    name: str = ""

    @property
    def key(self) -> str:
        return "tonight"


ShowRecord = (
    Scene
    | SceneOrder
    | SceneTrigger
    | SpareSourceAssignment
    | ActiveFailoverSource
    | BandPart
    | SetList
    | SetListChoice
)
R = TypeVar("R", bound=_ShowRecordBase)
Changes = Mapping[str, ShowRecord | None]  # by key. None removes it


def scene_key(scene_id: int) -> str:
    return f"scene {scene_id}"
