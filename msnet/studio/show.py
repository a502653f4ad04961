"""A document's show: read from the studio, and written back to it."""

from collections.abc import Mapping
from itertools import chain, count
from typing import TypeVar

from msgspec.structs import replace

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.components import ValidateComponentRequest
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.scene_change import MAIN
from msnet.show.model.records import Scene, SceneTrigger, SetList
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import CONTENT, fields_of
from msnet.show.scenes.requests import (
    ListPartsRequest,
    ListScenesRequest,
    PruneShowRequest,
    SetSceneOrderRequest,
    StoreShowRecordRequest,
)
from msnet.show.store.requests import FetchMissingShowEditsRequest
from msnet.studio.document import StudioFileContents, identity_of, title_of
from msnet.studio.entries import (
    StudioFilePartEntry,
    StudioFileSceneEntry,
    StudioFileSetListEntry,
    StudioFileShowEntry,
    StudioFileSpareEntry,
    StudioFileTriggerEntry,
)
from msnet.studio.snapshot import StudioSnapshot

E = TypeVar("E", bound=StudioFileShowEntry)
N = TypeVar("N", StudioFileSceneEntry, StudioFileSetListEntry)


def fetch_show(node: NodeSocket) -> ShowSnapshot:
    show = ShowSnapshot()
    known: list[int] = []
    while page := node.ask(FetchMissingShowEditsRequest(known)):
        show, known = show.merged(page), known + [each.stamp for each in page]
    return show


def read_show(snapshot: StudioSnapshot) -> StudioFileContents:
    """Return a document with only the studio's show."""
    current = {part.name: part.current for part in snapshot.node.ask(ListPartsRequest())}
    current[MAIN] = snapshot.node.ask(ListScenesRequest()).current
    return document_of(fetch_show(snapshot.node), current)


def document_of(show: ShowSnapshot, current: Mapping[str, str | None]) -> StudioFileContents:
    """Return a show as a document, without its references to scenes that a merge has removed."""
    scenes = [
        StudioFileSceneEntry.of(scene, scene.name == current.get(part), show.names_called_by(scene))
        for part, of_list in show.lists.items()
        for scene in of_list
    ]
    used = show.running_order(MAIN).set_list
    known = ((s.name, [each.name for each in show.scenes_with(s.scenes)]) for s in show.set_lists)
    triggers = sorted(show.all(SceneTrigger), key=lambda each: (each.part, each.address))
    return StudioFileContents(
        parts=[StudioFilePartEntry(part.name, list(part.members)) for part in show.band],
        scenes=scenes,
        setlists=[StudioFileSetListEntry(n, names, n == used) for n, names in known if names],
        triggers=list(map(StudioFileTriggerEntry.of, triggers)),
        spares=[StudioFileSpareEntry.of(each) for group in show.groups.values() for each in group],
    )


def check_setups(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    """Check the scenes' component settings now, rather than in the middle of the show."""
    checks, scenes = {}, dict[str, str]()
    for scene in document.scenes:
        for each in filter(lambda each: snapshot.can_reach(each.address), scene.components):
            key = f"{each.address} {each.component} {each.state}"
            state = {
                k: v for k, v in each.state.items() if (each.component, k) != ("player", "file")
            }
            checks[key] = ValidateComponentRequest(each.component, {**state}), host_of(each.address)
            scenes.setdefault(key, f"{title_of(scene)}, {each.address}")
    for key, answer in snapshot.node.ask_all(checks).items():
        if isinstance(answer, MsnetError):
            raise MsnetError(f"{scenes[key]}: {answer} Nothing was changed.")


def clear_show(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    """Remove all of the show that the document does not have."""
    named: list[StudioFileShowEntry] = [*document.parts, *document.setlists, *document.triggers]
    snapshot.node.ask(
        PruneShowRequest(
            [(scene.part, scene.name) for scene in document.scenes],
            [each.record().key for each in named],
            [(spare.spare, spare.main) for spare in document.spares],
        )
    )


def show_after(snapshot: StudioSnapshot, document: StudioFileContents) -> StudioFileContents:
    """Return the studio's show with the document's added."""
    studio = read_show(snapshot)
    added = _additions(studio, document) if document.kept_from else document
    taken = {identity_of(each) for each in added.show()}

    def merged(ours: list[E], theirs: list[E]) -> list[E]:
        return [*(each for each in ours if identity_of(each) not in taken), *theirs]

    return StudioFileContents(
        parts=merged(studio.parts, added.parts),
        scenes=merged(studio.scenes, added.scenes),
        setlists=merged(studio.setlists, added.setlists),
        triggers=merged(studio.triggers, added.triggers),
        spares=merged(studio.spares, added.spares),
    )


def put_show(snapshot: StudioSnapshot, document: StudioFileContents, replaces: bool) -> None:
    if document.kept_from and not replaces:
        document = _additions(read_show(snapshot), document)
    if not document.show():
        return
    of_parts_first = sorted(document.scenes, key=lambda scene: scene.part == MAIN)
    for entry in replace(document, scenes=of_parts_first).show():
        named = entry.calls.values() if isinstance(entry, StudioFileSceneEntry) else ()
        names = entry.scenes if isinstance(entry, StudioFileSetListEntry) else named
        with snapshot.catching_problems(title_of(entry)):
            snapshot.node.ask(StoreShowRecordRequest(entry.record(), tuple(names)))
    current = dict.fromkeys([MAIN, *(part.name for part in document.parts)] * replaces, "")
    current |= {each.part: each.name for each in document.scenes if each.current}
    used = next((s.name for s in document.setlists if s.current), "" if replaces else None)
    with snapshot.catching_problems("the scenes"):
        order = [(scene.part, scene.name) for scene in document.scenes]
        snapshot.problems += snapshot.node.ask(SetSceneOrderRequest(order, current, used))


def _additions(studio: StudioFileContents, kept: StudioFileContents) -> StudioFileContents:
    """Return what the studio lacks. A scene or set list whose name is taken gets "(from HOST)"."""
    contents = {identity_of(each): content_of(each) for each in studio.show()}
    taken, names, added = set(contents), dict[tuple[str, str], str](), StudioFileContents()

    def add_renamed(entry: N, to: list[N]) -> str:
        suffixes = (f" (from {kept.kept_from}{f', {n}' * (n > 1)})" for n in count(1))
        choices = chain([entry], (replace(entry, name=entry.name[:40] + s) for s in suffixes))
        content = content_of(entry)
        free = next(c for c in choices if contents.get(identity_of(c)) in (None, content))
        if identity_of(free) not in contents:
            contents[identity_of(free)] = content
            to.append(free)
        return free.name

    def renamed(part: str, name: str) -> str:
        return names.get((part, name.casefold()), name)

    for scene in sorted(kept.scenes, key=lambda scene: scene.part == MAIN):  # before their songs
        calls = {part: renamed(part, name) for part, name in scene.calls.items()}
        name = add_renamed(replace(scene, calls=calls), added.scenes)
        names[scene.part, scene.name.casefold()] = name
    for each in kept.setlists:
        scenes = [renamed(MAIN, name) for name in each.scenes]
        add_renamed(StudioFileSetListEntry(each.name, scenes), added.setlists)
    members = {member for part in studio.parts for member in part.members}
    added.parts = [
        replace(part, members=[each for each in part.members if each not in members])
        for part in kept.parts
        if identity_of(part) not in taken
    ]
    added.triggers = [each for each in kept.triggers if identity_of(each) not in taken]
    added.spares = [each for each in kept.spares if identity_of(each) not in taken]
    return added


def content_of(entry: StudioFileShowEntry) -> object:
    """Return an entry's content, for comparing: the name of a scene or set list is left out."""
    if isinstance(record := entry.record(), SetList):
        return record.scenes
    return fields_of(record)[CONTENT] if isinstance(record, Scene) else record


def is_reordered(one: StudioFileContents, other: StudioFileContents, part: str) -> bool:
    """Return whether the scenes that both have in a list are in another order."""
    ours, theirs = ([s.name for s in each.scenes if s.part == part] for each in (one, other))
    common = set(ours) & set(theirs)
    return [name for name in ours if name in common] != [name for name in theirs if name in common]
