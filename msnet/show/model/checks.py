"""Validation of all that enters a show, from a command, a document or another host."""

from collections import Counter

import msgspec

from msnet.errors import MsnetError, printable
from msnet.model import address as addresses
from msnet.model.address import host_of
from msnet.model.directory import MAX_CONNECTIONS
from msnet.model.filter import EventFilter
from msnet.model.folders import check_connection
from msnet.model.profiles import check_profile
from msnet.model.steps import Steps
from msnet.show.model import parts as shows
from msnet.show.model.parts import Scene, SceneOrder, SceneTrigger, ShowPart, SpareSourceAssignment
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.trigger_messages import check_trigger
from msnet.show.model.versions import VersionedShowPart, fields_of
from msnet_protocol.midi.kinds import is_well_formed

MAX_SCENE_BYTES = 2**20
MAX_ENTRY_BYTES = 65_536  # of one scene
STEPS = {"next": 1, "previous": -1}


def scene_name(text: str) -> str:
    if not text.strip():
        raise MsnetError("the scene's name is empty. Give one.")
    name = addresses.checked_name(text)
    if name.casefold() in STEPS:
        raise MsnetError(f"`scene go {name}` means something else. Choose another name.")
    return name


def check_version(version: VersionedShowPart) -> Steps[None]:
    part, edits = version.part, version.edits
    if not "".join(edit.host for edit in edits.values()).isprintable():
        raise MsnetError(f"{printable(version.key)} holds a malformed name.")
    if part:
        fields = (
            edits.keys() - {str(id) for id in part.scenes}
            if isinstance(part, SceneOrder)
            else edits
        )
        if part.key != version.key or fields_of(part).keys() != set(fields):
            raise MsnetError(f"{printable(version.key)} is damaged.")
        yield from check_part(part)


def check_part(part: ShowPart) -> Steps[None]:
    for address in part.addresses():
        addresses.check(address)
        yield
    if isinstance(part, Scene):
        yield from _check_scene(part)
    elif any(map(addresses.is_inner_side, part.addresses())):
        raise MsnetError(f"{part.key} names a folder. Name a client.")
    elif isinstance(part, SceneTrigger):
        check_trigger(part)
    elif isinstance(part, SpareSourceAssignment) and part.spare == part.main:
        raise MsnetError(f"{part.spare} cannot be its own spare. Name another source.")


def check_whole_show(show: ShowSnapshot, before: ShowSnapshot) -> None:
    """Refuse a change that exceeds a limit, or makes a ring of spares."""
    # Two shows that were merged may be over a limit, and must still be able to shrink.
    for kind, limit, what in (
        (Scene, shows.MAX_SCENES, "scenes"),
        (SceneTrigger, shows.MAX_TRIGGERS, "triggers"),
        (SpareSourceAssignment, shows.MAX_SPARES, "spares"),
    ):
        if len(show.all(kind)) > max(limit, len(before.all(kind))):
            raise MsnetError(f"a studio holds {limit} {what}, the limit. Remove some.")
    for ring in [ring for spare, ring in show.rings.items() if spare not in before.rings]:
        raise MsnetError(
            f"{', '.join(sorted(ring))} would form a ring of spares, with no main. "
            "Use `msnet spare use` to hand over, or remove a spare."
        )


def _check_scene(scene: Scene) -> Steps[None]:
    if scene_name(scene.name) != scene.name or not "".join(scene.hosts).isprintable():
        raise MsnetError(f"the scene {printable(scene.name)} holds a malformed name.")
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
