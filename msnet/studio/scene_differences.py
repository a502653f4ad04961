"""Scenes as a document holds them: each as what differs from the one before it in its list."""

from collections.abc import Iterable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.model.scene_change import MAIN
from msnet.model.tables import Value, normalize_key
from msnet.studio.entries import (
    StudioFileConnectionEntry,
    StudioFileSceneEntry,
    StudioFileSceneMessageEntry,
    StudioFileSceneSettingsEntry,
)


class StudioFileEndsEntry(Struct, omit_defaults=True):
    source: str
    destination: str


class StudioFileAddressEntry(Struct, omit_defaults=True):
    address: str


class StudioFileSettingsChange(Struct, omit_defaults=True):
    address: str
    component: str = ""  # if it is given, the earlier settings are dropped
    state: dict[str, Value] = {}


class StudioFileSceneDifference(Struct, omit_defaults=True):
    """A scene in a file. None is as in the scene before it."""

    name: str
    part: str = MAIN
    current: bool = False
    note: str = ""
    calls: dict[str, str] = {}
    hosts: list[str] | None = None
    without: list[str] = []  # hosts
    connections: list[StudioFileConnectionEntry] | None = None
    disconnect: list[StudioFileEndsEntry] = []
    connect: list[StudioFileConnectionEntry] = []
    components: list[StudioFileSceneSettingsEntry] | None = None
    unset: list[StudioFileAddressEntry] = []
    set: list[StudioFileSettingsChange] = []
    send: list[StudioFileSceneMessageEntry] = []


def differences_of(scenes: Iterable[StudioFileSceneEntry]) -> Iterator[StudioFileSceneDifference]:
    last: dict[str, StudioFileSceneEntry] = {}  # by list
    for scene in scenes:
        found = StudioFileSceneDifference(
            scene.name, scene.part, scene.current, scene.note, scene.calls, send=scene.send
        )
        if before := last.get(scene.part):
            found.hosts = None if scene.hosts == before.hosts else scene.hosts
            _add_connection_changes(found, before, scene)
            _add_settings_changes(found, before, scene)
        else:
            found.hosts = scene.hosts
            found.connections = scene.connections or None
            found.components = scene.components or None
        last[scene.part] = scene
        yield found


def whole_scenes(
    differences: Iterable[StudioFileSceneDifference], all_hosts: Iterable[str]
) -> Iterator[StudioFileSceneEntry]:
    """Yield the whole scenes. They share no entry, since addresses are mapped in place."""
    last: dict[str, StudioFileSceneEntry] = {}  # by list
    for each in differences:
        before = last.get(each.part) or StudioFileSceneEntry("", hosts=list(all_hosts))
        hosts = before.hosts if each.hosts is None else (host.strip() for host in each.hosts)
        last[each.part] = StudioFileSceneEntry(
            each.name,
            each.part,
            each.current,
            each.note,
            each.calls,
            sorted(set(hosts).difference(each.without)),
            [replace(connection) for connection in _connections_after(before, each)],
            [replace(setup) for setup in _settings_after(before, each)],
            each.send,
        )
        yield last[each.part]


def _add_connection_changes(
    found: StudioFileSceneDifference, before: StudioFileSceneEntry, scene: StudioFileSceneEntry
) -> None:
    old, new = ({(c.source, c.destination): c for c in s.connections} for s in (before, scene))
    found.disconnect = [StudioFileEndsEntry(*ends) for ends in old if ends not in new]
    found.connect = [each for ends, each in new.items() if old.get(ends) != each]


def _add_settings_changes(
    found: StudioFileSceneDifference, before: StudioFileSceneEntry, scene: StudioFileSceneEntry
) -> None:
    old, new = ({each.address: each for each in s.components} for s in (before, scene))
    found.unset = [StudioFileAddressEntry(address) for address in old if address not in new]
    for address, now in new.items():
        was = old.get(address)
        if not was or was.component != now.component or was.state.keys() - now.state.keys():
            found.set.append(StudioFileSettingsChange(address, now.component, now.state))
        elif changed := {k: v for k, v in now.state.items() if was.state.get(k) != v}:
            found.set.append(StudioFileSettingsChange(address, state=changed))


def _connections_after(
    before: StudioFileSceneEntry, changes: StudioFileSceneDifference
) -> Iterable[StudioFileConnectionEntry]:
    start = before.connections if changes.connections is None else changes.connections
    found = {_ends_of(each): each for each in start}
    for each in changes.disconnect:
        if not found.pop(_ends_of(each), None):
            raise MsnetError(
                f"the scene {changes.name} disconnects {each.source} -> {each.destination}, "
                "which the scene before it does not have. Correct that line, or remove it."
            )
    return (found | {_ends_of(each): each for each in changes.connect}).values()


def _ends_of(entry: StudioFileConnectionEntry | StudioFileEndsEntry) -> tuple[str, str]:
    return entry.source, entry.destination


def _settings_after(
    before: StudioFileSceneEntry, changes: StudioFileSceneDifference
) -> Iterable[StudioFileSceneSettingsEntry]:
    start = before.components if changes.components is None else changes.components
    dropped = {each.address for each in changes.unset}
    found = {each.address: each for each in start if each.address not in dropped}
    for each in changes.set:
        was = StudioFileSceneSettingsEntry(each.address, each.component)
        was = was if each.component else found.get(each.address, was)
        if not was.component:
            raise MsnetError(
                f"the scene {changes.name} sets {each.address}, which the scene before it does "
                'not have. Correct the address, or add its kind, such as component = "zone".'
            )
        pairs = (*was.state.items(), *each.state.items())
        found[each.address] = replace(was, state={normalize_key(k): v for k, v in pairs})
    return found.values()
