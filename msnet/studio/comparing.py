"""The `diff` of a studio document: what opening it with `--replace` would change."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import msgspec

from msnet.client.node_socket import NodeSocket
from msnet.components import registry
from msnet.control.replies import ConnectionListEntry
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.steps import at_once
from msnet.model.tables import Table
from msnet.show.history.sentences import scene_differences, value_text
from msnet.show.model.parts import Scene
from msnet.studio import saving
from msnet.studio.document import StudioFileContents
from msnet.studio.entries import (
    StudioFileAppStateEntry,
    StudioFileComponentEntry,
    StudioFileConnectionEntry,
    StudioFileEntry,
    StudioFileFolderEntry,
    StudioFileSceneEntry,
)
from msnet.studio.opening import checked_snapshot

_OF_THE_SHOW = ("scene", "trigger", "spare")


class StudioDifference(msgspec.Struct, frozen=True):
    action: Literal["add", "remove", "change"]
    kind: str
    name: str
    details: str = ""

    def __str__(self) -> str:
        words = " ".join(filter(None, [self.action, "the", self.kind, self.name]))
        return words + f": {self.details}" * bool(self.details)


def differences(
    node: NodeSocket, document: StudioFileContents, hosts: dict[str, str]
) -> tuple[list[StudioDifference], list[str]]:
    """Return the differences, and a problem for each host that could not be compared."""
    snapshot = checked_snapshot(node, document, hosts, replaces=True)
    studio, problems = saving.save(node)
    present, wanted = dict(_entries_of(studio)), dict(_entries_of(document))
    found = []
    for kind, name in {**present, **wanted}:
        old, new = present.get((kind, name)), wanted.get((kind, name))
        if old and new:
            details = _details(old, new)
            found += [StudioDifference("change", kind, _shown(new, name), details)] * bool(details)
        elif kind == "program":  # opening neither starts nor ends one
            continue
        elif new and (kind in _OF_THE_SHOW or snapshot.can_reach(f"{host_of(name)}:")):
            found.append(StudioDifference("add", kind, _shown(new, name)))
        elif old:
            found.append(StudioDifference("remove", kind, _shown(old, name)))
    return [*found, *_of_scene_list(studio, document)], [*problems, *snapshot.problems]


def _entries_of(document: StudioFileContents) -> Iterator[tuple[tuple[str, str], StudioFileEntry]]:
    yield from ((("folder", each.address), each) for each in document.folders)
    for port in document.ports:
        yield ("device in a folder" if port.is_device else "port", port.address), port
    yield from ((("component", each.address), each) for each in document.components)
    yield from ((("program", each.address), each) for each in document.programs)
    yield from ((("connection", str(each.connection())), each) for each in document.connections)
    yield from ((("scene", each.name), each) for each in document.scenes)
    yield from ((("trigger", each.address), each) for each in document.triggers)
    yield from ((("spare", each.spare), each) for each in document.spares)


def _shown(entry: StudioFileEntry, name: str) -> str:
    return f'"{name}"' if isinstance(entry, StudioFileSceneEntry) else name


def _details(old: StudioFileEntry, new: StudioFileEntry) -> str:
    """Say how two entries of one name differ, or return "" if opening would change nothing."""
    match old, new:
        case StudioFileFolderEntry(), StudioFileFolderEntry():
            return "" if old == new else "hidden" if new.hidden else "shown"
        case StudioFileAppStateEntry(), StudioFileAppStateEntry():
            is_same = old.state.lower() == new.state.lower() or old.signature != new.signature
            return "" if is_same else "another state"
        case StudioFileComponentEntry(), StudioFileComponentEntry():
            if old.component != new.component:
                return f"a {new.component} in place of the {old.component}"
            return _changed_values(old.state, old.state | _settings_of(new))
        case StudioFileConnectionEntry(), StudioFileConnectionEntry():
            was, now = (ConnectionListEntry.of(each.connection()).details() for each in (old, new))
            is_same = old.connection() == new.connection()
            return "" if is_same else f"{now or 'no options'}, instead of {was or 'none'}"
        case StudioFileSceneEntry(), StudioFileSceneEntry():
            return _of_scene(old.part(), new.part())
    return _changed_values(*map(msgspec.structs.asdict, (old, new)))


def _settings_of(entry: StudioFileComponentEntry) -> Table:
    """Return the settings that it stores, in the forms that a node reports."""
    with contextlib.suppress(MsnetError):  # it may be installed only on its own host
        kind = registry.find(entry.component)
        state = kind._saved(kind._restored(kind._checked(entry.state, Path()), is_new=False))
        return dict(msgspec.json.decode(msgspec.json.encode(state)))
    return entry.state


def _changed_values(old: Table, new: Table) -> str:
    changed = [key for key in new if old.get(key) != new[key]]
    return ", ".join(
        f"{key} {value_text(new[key])} instead of {value_text(old.get(key))}" for key in changed
    )


def _of_scene(old: Scene, new: Scene) -> str:
    hosts = f"for the hosts {', '.join(new.hosts)}" * (old.hosts != new.hosts)
    order = "its messages in another order" * (old.entry != new.entry)
    return ", ".join(filter(None, [at_once(scene_differences(old, new)) or order, hosts]))


def _of_scene_list(
    studio: StudioFileContents, document: StudioFileContents
) -> Iterator[StudioDifference]:
    present, wanted = ([scene.name for scene in each.scenes] for each in (studio, document))
    if [name for name in present if name in wanted] != [name for name in wanted if name in present]:
        yield StudioDifference("change", "order of the scenes", "")
    old, new = (next((s.name for s in each.scenes if s.current), "") for each in (studio, document))
    if old != new and (new or old in wanted):
        now, was = (f'"{name}"' if name else "none" for name in (new, old))
        yield StudioDifference("change", "current scene", "", f"{now} instead of {was}")
