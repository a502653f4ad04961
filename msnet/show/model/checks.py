"""Validation of all that enters a show, from a command, a document or another host."""

from collections import Counter
from collections.abc import Callable, Iterator

import msgspec

from msnet.errors import MsnetError, is_printable, printable
from msnet.model import address as addresses
from msnet.model.address import host_of
from msnet.model.directory import MAX_CONNECTIONS
from msnet.model.filter import EventFilter
from msnet.model.folders import check_connection
from msnet.model.profiles import check_profile
from msnet.model.scene_change import MAX_PART_NAME_LENGTH, MAX_PARTS
from msnet.model.steps import Steps
from msnet.show.model import records as shows
from msnet.show.model.records import (
    BandPart,
    Scene,
    SceneOrder,
    SceneTrigger,
    SetList,
    SetListChoice,
    ShowRecord,
    SpareSourceAssignment,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.trigger_messages import check_trigger
from msnet.show.model.versions import VersionedShowRecord, fields_of
from msnet_protocol.midi.kinds import is_well_formed

MAX_SCENE_BYTES = 2**20
MAX_ENTRY_BYTES = 65_536  # of one scene
STEPS = {"next": 1, "previous": -1}


def scene_name(text: str) -> str:
    name = _plain_name(text, "scene")
    if name.casefold() in STEPS:
        raise MsnetError(f"`scene go {name}` means something else. Choose another name.")
    return name


def part_name(text: str) -> str:
    name = _plain_name(text, "part")
    if len(name) > MAX_PART_NAME_LENGTH or "=" in name:
        raise MsnetError(f"a part's name has up to {MAX_PART_NAME_LENGTH} characters, and no =.")
    return name


def set_list_name(text: str) -> str:
    return _plain_name(text, "set list")


def _plain_name(text: str, what: str) -> str:
    if not text.strip():
        raise MsnetError(f"the {what}'s name is empty. Give one.")
    return addresses.checked_name(text)


def checked_note(text: str) -> str:
    note = "\n".join(" ".join(line.split()) for line in text.strip().splitlines())
    if len(note) > shows.MAX_NOTE_LENGTH or not is_printable(note.replace("\n", "")):
        raise MsnetError(f"a note is plain text of up to {shows.MAX_NOTE_LENGTH} characters.")
    return note


def check_version(version: VersionedShowRecord) -> Steps[None]:
    record, edits = version.record, version.edits
    if not "".join(edit.host for edit in edits.values()).isprintable():
        raise MsnetError(f"{printable(version.key)} holds a malformed name.")
    if record:
        fields = (
            edits.keys() - {str(id) for id in record.scenes}
            if isinstance(record, SceneOrder)
            else edits
        )
        if record.key != version.key or fields_of(record).keys() != set(fields):
            raise MsnetError(f"{printable(version.key)} is damaged.")
        yield from check_record(record)


def check_record(record: ShowRecord) -> Steps[None]:
    for address in record.addresses():
        addresses.check(address)
        yield
    for name, check in _names_in(record):
        if check(name) != name:
            raise MsnetError(f"the name {printable(name)} is malformed.")
        yield
    if isinstance(record, Scene):
        yield from _check_scene(record)
    elif any(map(addresses.is_inner_side, record.addresses())):
        raise MsnetError(f"{record.key} names a folder. Name a client.")
    elif isinstance(record, SceneTrigger):
        check_trigger(record)
    elif isinstance(record, SpareSourceAssignment) and record.spare == record.main:
        raise MsnetError(f"{record.spare} cannot be its own spare. Name another source.")


def check_whole_show(show: ShowSnapshot, before: ShowSnapshot) -> None:
    """Refuse a change that exceeds a limit, or makes a ring of spares."""
    # Two shows that were merged may be over a limit, and must still be able to shrink.
    for kind, limit, what in (
        (Scene, shows.MAX_SCENES, "scenes"),
        (SceneTrigger, shows.MAX_TRIGGERS, "triggers"),
        (SpareSourceAssignment, shows.MAX_SPARES, "spares"),
        (BandPart, MAX_PARTS, "parts"),
        (SetList, shows.MAX_SET_LISTS, "set lists"),
    ):
        if len(show.all(kind)) > max(limit, len(before.all(kind))):
            raise MsnetError(f"a studio holds {limit} {what}, the limit. Remove some.")
    for ring in [ring for spare, ring in show.rings.items() if spare not in before.rings]:
        raise MsnetError(
            f"{', '.join(sorted(ring))} would form a ring of spares, with no main. "
            "Use `msnet spare use` to hand over, or remove a spare."
        )


def _names_in(record: ShowRecord) -> Iterator[tuple[str, Callable[[str], str]]]:
    """Yield the texts in a record, each with the function that checks and tidies its kind."""
    if isinstance(record, Scene | SceneTrigger) and record.part:
        yield record.part, part_name
    if isinstance(record, Scene):
        yield from ((record.name, scene_name), (record.note, checked_note))
        yield from ((name, part_name) for name in record.calls)
    elif isinstance(record, BandPart):
        yield record.name, part_name
    elif isinstance(record, SetList | SetListChoice):
        yield record.name, set_list_name


def _check_scene(scene: Scene) -> Steps[None]:
    if not "".join(scene.hosts).isprintable():
        raise MsnetError(f"the scene {printable(scene.name)} holds a malformed name.")
    if scene.calls and scene.part:
        raise MsnetError(f"the scene {scene.title} cannot call scenes: only the main list's can.")
    by_host: Counter[str] = Counter()
    for connection in scene.connections:
        if connection.cut or not connection.is_of_scenes:
            raise MsnetError(f"a scene cannot hold {connection}: it is outside all scenes.")
        check_connection(*connection.ends)
        if connection.profile:
            check_profile(connection.profile)
        EventFilter.of(connection.filter.kinds, connection.filter.channels, connection.filter.ports)
        by_host[host_of(connection.source)] += 1
        yield
    for host in sorted({*by_host, *map(host_of, scene.setups)} - {*scene.hosts}):
        raise MsnetError(f"the scene {scene.name} patches {host}. Add that to its hosts.")
    for entry in scene.entry:
        if addresses.is_inner_side(entry.address) or not is_well_formed(entry.message):
            raise MsnetError(f"what is sent to {entry.address} is no message to a client.")
    for size, limit, what in (
        (max(by_host.values(), default=0), MAX_CONNECTIONS, "connections on one host"),
        (len(scene.entry), shows.MAX_ENTRY_MESSAGES, "entry messages"),
        (sum(len(each.message) for each in scene.entry), MAX_ENTRY_BYTES, "bytes of messages"),
        (len(msgspec.msgpack.encode(scene)), MAX_SCENE_BYTES, "bytes"),
    ):
        if size > limit:
            raise MsnetError(f"the scene {scene.name} has over {limit} {what}, the limit.")
