"""The `diff` of a studio document: what opening it with `--replace` would change."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import msgspec

from msnet.client.node_socket import NodeSocket
from msnet.components import registry
from msnet.control.replies import ConnectionListEntry
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.scene_change import MAIN, of_part
from msnet.model.steps import at_once
from msnet.model.tables import Table
from msnet.show.history.sentences import scene_differences, value_text
from msnet.show.model.records import Scene
from msnet.studio import saving
from msnet.studio.document import StudioFileContents
from msnet.studio.entries import (
    StudioFileAppStateEntry,
    StudioFileComponentEntry,
    StudioFileConnectionEntry,
    StudioFileEntry,
    StudioFileFolderEntry,
    StudioFilePartEntry,
    StudioFileSceneEntry,
    StudioFileSetListEntry,
)
from msnet.studio.opening import checked_snapshot
from msnet.studio.show import is_reordered

_OF_THE_SHOW = ("part", "scene", "set list", "trigger", "spare")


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
            found += [StudioDifference("change", kind, name, details)] * bool(details)
        elif kind == "program":  # opening neither starts nor ends one
            continue
        elif new and (kind in _OF_THE_SHOW or snapshot.can_reach(f"{host_of(name)}:")):
            found.append(StudioDifference("add", kind, name))
        elif old:
            found.append(StudioDifference("remove", kind, name))
    for part in [MAIN, *(each.name for each in document.parts)]:
        found += _of_scene_list(studio, document, part)
    used = ({s.name: s.current for s in each.setlists} for each in (studio, document))
    return [*found, *_of_choice("set list in use", "", *used)], [*problems, *snapshot.problems]


def _entries_of(document: StudioFileContents) -> Iterator[tuple[tuple[str, str], StudioFileEntry]]:
    yield from ((("folder", each.address), each) for each in document.folders)
    for port in document.ports:
        yield ("device in a folder" if port.is_device else "port", port.address), port
    yield from ((("component", each.address), each) for each in document.components)
    yield from ((("program", each.address), each) for each in document.programs)
    yield from ((("connection", str(each.connection())), each) for each in document.connections)
    yield from ((("part", each.name), each) for each in document.parts)
    yield from ((("scene", f'"{s.name}"{of_part(s.part)}'), s) for s in document.scenes)
    yield from ((("set list", each.name), each) for each in document.setlists)
    yield from ((("trigger", t.address + of_part(t.part)), t) for t in document.triggers)
    yield from ((("spare", each.spare), each) for each in document.spares)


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
            return _of_scene(old.record(), new.record())
        case StudioFilePartEntry(), StudioFilePartEntry():
            return _changed_names(old.members, new.members)
        case StudioFileSetListEntry(), StudioFileSetListEntry():
            order = "its scenes in another order" * (old.scenes != new.scenes)
            return _changed_names(old.scenes, new.scenes) or order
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


def _changed_names(old: list[str], new: list[str]) -> str:
    changes = {"with": Counter(new) - Counter(old), "without": Counter(old) - Counter(new)}
    return "; ".join(f"{word} {', '.join(names)}" for word, names in changes.items() if names)


def _of_scene(old: Scene, new: Scene) -> str:
    hosts = f"for the hosts {', '.join(new.hosts)}" * (old.hosts != new.hosts)
    order = "its messages in another order" * (old.entry != new.entry)
    return ", ".join(filter(None, [at_once(scene_differences(old, new)) or order, hosts]))


def _of_scene_list(
    studio: StudioFileContents, document: StudioFileContents, part: str
) -> Iterator[StudioDifference]:
    present, wanted = (
        {scene.name: scene.current for scene in each.scenes if scene.part == part}
        for each in (studio, document)
    )
    if is_reordered(studio, document, part):
        yield StudioDifference("change", "order of the scenes", of_part(part).strip())
    yield from _of_choice("current scene", of_part(part).strip(), present, wanted)


def _of_choice(
    kind: str, name: str, present: dict[str, bool], wanted: dict[str, bool]
) -> Iterator[StudioDifference]:
    """Compare which one is current, among the names of the studio and those of the document."""
    old, new = (next(filter(each.get, each), "") for each in (present, wanted))
    if old != new and (new or old in wanted):
        now, was = (f'"{each}"' if each else "none" for each in (new, old))
        yield StudioDifference("change", kind, name, f"{now} instead of {was}")
