"""A document's scenes, triggers and spares: read from the studio, and written back to it."""

from itertools import chain, count

from msgspec.structs import replace

from msnet.control.requests.components import ValidateComponentRequest
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.show.model.parts import Scene, SceneTrigger
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import CONTENT, fields_of
from msnet.show.scenes.requests import (
    ListScenesRequest,
    PruneShowRequest,
    SetSceneOrderRequest,
    StoreShowPartRequest,
)
from msnet.show.store.requests import FetchMissingShowEditsRequest
from msnet.studio.document import StudioFileContents
from msnet.studio.entries import StudioFileSceneEntry, StudioFileSpareEntry, StudioFileTriggerEntry
from msnet.studio.snapshot import StudioSnapshot


def read_show(snapshot: StudioSnapshot) -> StudioFileContents:
    """Return a document with only the studio's scenes, triggers and spares."""
    show = ShowSnapshot()
    known: list[int] = []
    while page := snapshot.node.ask(FetchMissingShowEditsRequest(known)):
        show, known = show.merged(page), known + [each.stamp for each in page]
    return document_of(show, snapshot.node.ask(ListScenesRequest()).current)


def document_of(show: ShowSnapshot, current: str | None) -> StudioFileContents:
    return StudioFileContents(
        scenes=[StudioFileSceneEntry.of(scene, scene.name == current) for scene in show.scenes],
        triggers=[
            StudioFileTriggerEntry.of(t)
            for t in sorted(show.all(SceneTrigger), key=lambda t: t.address)
        ],
        spares=[
            StudioFileSpareEntry.of(spare) for group in show.groups.values() for spare in group
        ],
    )


def check_setups(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    """Check the scenes' component settings now, rather than in the middle of the show."""
    checks, scenes = {}, {}
    for scene in document.scenes:
        for each in filter(lambda each: snapshot.can_reach(each.address), scene.components):
            key = f"{each.address} {each.component} {each.state}"
            state = {
                k: v for k, v in each.state.items() if (each.component, k) != ("player", "file")
            }
            checks[key] = ValidateComponentRequest(each.component, {**state}), host_of(each.address)
            scenes[key] = f"the scene {scene.name}, {each.address}"
    for key, answer in snapshot.node.ask_all(checks).items():
        if isinstance(answer, MsnetError):
            raise MsnetError(f"{scenes[key]}: {answer} Nothing was changed.")


def clear_show(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    """Remove the scenes, triggers and spares that the document does not have."""
    snapshot.node.ask(
        PruneShowRequest(
            [scene.name for scene in document.scenes],
            [trigger.address for trigger in document.triggers],
            [(spare.spare, spare.main) for spare in document.spares],
        )
    )


def show_after(snapshot: StudioSnapshot, document: StudioFileContents) -> StudioFileContents:
    """Return the studio's scenes, triggers and spares with the document's added."""
    studio = read_show(snapshot)
    added = _additions(studio, document) if document.kept_from else document
    taken = {title_of(each).casefold() for each in added.show()}
    kept = {id(each) for each in studio.show() if title_of(each).casefold() not in taken}
    return StudioFileContents(
        scenes=[*(each for each in studio.scenes if id(each) in kept), *added.scenes],
        triggers=[*(each for each in studio.triggers if id(each) in kept), *added.triggers],
        spares=[*(each for each in studio.spares if id(each) in kept), *added.spares],
    )


def put_show(snapshot: StudioSnapshot, document: StudioFileContents, replaces: bool) -> None:
    if document.kept_from and not replaces:
        document = _additions(read_show(snapshot), document)
    if not document.show():
        return
    for entry in document.show():
        with snapshot.catching_problems(title_of(entry)):
            snapshot.node.ask(StoreShowPartRequest(entry.part()))
    current = next(
        (each.name for each in document.scenes if each.current), "" if replaces else None
    )
    with snapshot.catching_problems("the scenes"):
        names = [scene.name for scene in document.scenes]
        snapshot.problems += snapshot.node.ask(SetSceneOrderRequest(names, current))


def _additions(studio: StudioFileContents, kept: StudioFileContents) -> StudioFileContents:
    """Return what the studio lacks. A scene whose name is taken gets "(from HOST)" added."""
    scenes, contents = [], {each.name.casefold(): content_of(each) for each in studio.scenes}
    for scene in kept.scenes:
        others = (
            f"{scene.name[:40]} (from {kept.kept_from}{f', {n}' * (n > 1)})" for n in count(1)
        )
        names = chain([scene.name], others)
        name = next(n for n in names if contents.get(n.casefold()) in (None, content_of(scene)))
        if name.casefold() not in contents:
            contents[name.casefold()] = content_of(scene)
            scenes.append(replace(scene, name=name))
    taken = set(map(title_of, studio.show()))
    return StudioFileContents(
        scenes=scenes,
        triggers=[each for each in kept.triggers if title_of(each) not in taken],
        spares=[each for each in kept.spares if title_of(each) not in taken],
    )


def content_of(
    entry: StudioFileSceneEntry | StudioFileTriggerEntry | StudioFileSpareEntry,
) -> object:
    """Return an entry's content, for comparing: a scene's name is left out."""
    return fields_of(part)[CONTENT] if isinstance(part := entry.part(), Scene) else part


def title_of(entry: StudioFileSceneEntry | StudioFileTriggerEntry | StudioFileSpareEntry) -> str:
    return (
        f"the scene {entry.name}"
        if isinstance(entry, StudioFileSceneEntry)
        else f"the {entry.part().key}"
    )
