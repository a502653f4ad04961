"""The studio document: versioned TOML that is only ever data."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from typing import Any

import msgspec
import tomli_w
from msgspec import Struct
from msgspec.structs import replace

from msnet.components import registry
from msnet.errors import MsnetError, printable
from msnet.model import address as addresses
from msnet.model.folders import check_connection
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.steps import at_once
from msnet.model.tables import Table, normalize_key, normalize_keys
from msnet.show.model.checks import check_part, check_whole_show, scene_name
from msnet.show.model.edits import versions_for
from msnet.show.model.parts import Scene
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import EditAuthor
from msnet.studio import limits, migration
from msnet.studio.entries import (
    StudioFileAppStateEntry,
    StudioFileComponentEntry,
    StudioFileConnectionEntry,
    StudioFileFolderEntry,
    StudioFilePortEntry,
    StudioFileSceneEntry,
    StudioFileSceneMessageEntry,
    StudioFileSceneSettingsEntry,
    StudioFileSpareEntry,
    StudioFileTriggerEntry,
)
from msnet.system import files, toml
from msnet.system.config import short_name

VERSION = 3
MAX_DOCUMENT_BYTES = 8 * 2**20


class StudioFileContents(Struct, omit_defaults=True):
    folders: list[StudioFileFolderEntry] = []
    ports: list[StudioFilePortEntry] = []
    components: list[StudioFileComponentEntry] = []
    programs: list[StudioFileAppStateEntry] = []
    connections: list[StudioFileConnectionEntry] = []
    scenes: list[StudioFileSceneEntry] = []
    triggers: list[StudioFileTriggerEntry] = []
    spares: list[StudioFileSpareEntry] = []
    kept_from: str = ""  # the host whose show `join` saved here; opening it replaces nothing

    def named(
        self,
    ) -> list[
        StudioFileFolderEntry
        | StudioFilePortEntry
        | StudioFileComponentEntry
        | StudioFileAppStateEntry
    ]:
        return [*self.folders, *self.ports, *self.components, *self.programs]

    def show(self) -> list[StudioFileSceneEntry | StudioFileTriggerEntry | StudioFileSpareEntry]:
        return [*self.scenes, *self.triggers, *self.spares]

    def addresses(self) -> list[str]:
        return [getattr(entry, key) for entry, key in _address_fields(self)]

    def map_addresses(self, convert: Callable[[str], str]) -> None:
        for entry, key in _address_fields(self):
            setattr(entry, key, convert(getattr(entry, key)))
        for scene in self.scenes:
            scene.hosts = [addresses.host_of(convert(f"{host}:_")) for host in scene.hosts or ()]


def _address_fields(entry: Struct) -> Iterator[tuple[Struct, str]]:
    for key in entry.__struct_fields__:
        if key in _ADDRESS_KEYS:
            yield entry, key
        for inner in getattr(entry, key) if key in _SECTIONS.get(type(entry), ()) else ():
            yield from _address_fields(inner)


_ADDRESS_KEYS = ("address", "source", "destination", "spare", "main")
_SECTIONS: dict[type[Struct], dict[str, type[Struct]]] = {
    StudioFileContents: {
        "folders": StudioFileFolderEntry,
        "ports": StudioFilePortEntry,
        "components": StudioFileComponentEntry,
        "programs": StudioFileAppStateEntry,
        "connections": StudioFileConnectionEntry,
        "scenes": StudioFileSceneEntry,
        "triggers": StudioFileTriggerEntry,
        "spares": StudioFileSpareEntry,
    },
    StudioFileSceneEntry: {
        "connections": StudioFileConnectionEntry,
        "components": StudioFileSceneSettingsEntry,
        "send": StudioFileSceneMessageEntry,
    },
}


def write(document: StudioFileContents, path: Path) -> None:
    files.write_atomically(path, encode(document))


def encode(document: StudioFileContents) -> bytes:
    text = "# An msnet studio. Bring it back with `msnet studio open`.\n"
    text += f"version = {VERSION}\n"
    text += tomli_w.dumps({"kept_from": document.kept_from}) if document.kept_from else ""
    text += "".join(_sections_of(document))
    content = (text + "\n[end]\n").encode()
    if len(content) > MAX_DOCUMENT_BYTES:
        raise MsnetError(
            f"the studio takes over {MAX_DOCUMENT_BYTES} bytes, the limit. Stop some components."
        )
    return content


def _sections_of(outer: Struct, within: str = "") -> Iterator[str]:
    for section, kind in _SECTIONS.get(type(outer), {}).items():
        for entry in getattr(outer, section):
            table, title = msgspec.json.decode(msgspec.json.encode(entry)), within + section
            state = table.pop("state") if isinstance(table.get("state"), dict) else None
            plain = {
                key: value for key, value in table.items() if key not in _SECTIONS.get(kind, ())
            }
            yield f"\n[[{title}]]\n{_compact(tomli_w.dumps(plain))}"
            if state:
                for name in reversed([*title.split("."), "state"]):
                    state = {name: state}
                yield _compact(tomli_w.dumps(state))
            yield from _sections_of(entry, f"{title}.")


def _compact(text: str) -> str:
    """Put each list of numbers on one line: a fused table has thousands."""
    numbers = re.compile(r"\[\n(?: +-?\d+,\n)+ *\]")
    return numbers.sub(lambda found: f"[{', '.join(re.findall(r'-?[0-9]+', found[0]))}]", text)


def read(path: Path) -> StudioFileContents:
    return decode(files.read_bytes(path, MAX_DOCUMENT_BYTES), path)


def decode(content: bytes, path: Path) -> StudioFileContents:
    limits.check_text(files.decode_user_text(content, path), path)
    table = toml.decode(content, path)
    version = next((value for key, value in table.items() if normalize_key(key) == "version"), None)
    if isinstance(version, int) and version > VERSION:
        raise MsnetError(f"{path} has version {version}, from a newer msnet. Upgrade msnet.")
    if str(version).strip() not in map(str, range(1, VERSION + 1)):
        raise MsnetError(f"{path} is not a studio document: it has no line `version = {VERSION}`.")
    table = dict(
        normalize_keys(
            table, ["version", "kept_from", *_SECTIONS[StudioFileContents], "end"], str(path)
        )
    )
    if table.get("end") != {}:
        raise MsnetError(
            f"{path} is cut short: it does not close with a line `[end]`. Use a whole copy."
        )
    document = StudioFileContents(**_read_sections(table, StudioFileContents, str(path)))
    if kept_from := table.get("kept_from"):
        document.kept_from = short_name(f"{path}: kept_from", str(kept_from))
    if int(str(version)) < 3:
        migration.from_version_2(document.components)
    hosts = {addresses.host_of(address) for address in document.addresses()}
    for scene in document.scenes:
        chosen = hosts if scene.hosts is None else {host.strip() for host in scene.hosts}
        scene.hosts, scene.without = sorted(chosen.difference(scene.without)), []
    names = [entry.address for entry in document.named()]
    names += [f"the scene {scene.name.casefold()}" for scene in document.scenes]
    names += [f"the trigger {trigger.address}" for trigger in document.triggers]
    names += [f"the spare {spare.spare}" for spare in document.spares]
    names += ["`current = true`" for scene in document.scenes if scene.current]
    for name in [name for name, count in Counter(names).items() if count > 1]:
        raise MsnetError(f"{path}: {name} is given twice. Keep one.")
    try:
        check_whole_show(as_show(document), ShowSnapshot())
    except MsnetError as error:
        raise MsnetError(f"{path}: {error}") from None
    return document


def as_show(document: StudioFileContents) -> ShowSnapshot:
    parts = [each.part() for each in document.show()]
    parts = [replace(p, id=n) if isinstance(p, Scene) else p for n, p in enumerate(parts, 1)]
    author, stamps = EditAuthor("", (0, False, 0)), LogicalTimestampGenerator(Random(0))
    return ShowSnapshot().merged(
        versions_for({part.key: part for part in parts}, ShowSnapshot(), author, stamps)
    )


def _read_sections(table: Table, outer: type[Struct], within: str) -> dict[str, Any]:
    found: dict[str, list[Struct]] = {}
    for section, kind in _SECTIONS.get(outer, {}).items():
        if not isinstance(entries := table.get(section, []), list):
            title = section if outer is StudioFileContents else f"scenes.{section}"
            raise MsnetError(f"{within}: write each of the {section} under its own [[{title}]].")
        found[section] = []
        for number, entry in enumerate(entries, 1):
            place = f"{within}, {section} number {number}"
            tidied = normalize_keys(entry, kind.__struct_fields__, place)
            tidied |= _read_sections(tidied, kind, place)
            try:
                found[section].append(_read_entry(tidied, kind))
            except (msgspec.ValidationError, MsnetError) as error:
                raise MsnetError(f"{place}: {error}") from None
    return found


def _read_entry(table: dict[str, Any], kind: type[Struct]) -> Struct:
    for key in table.keys() & _ADDRESS_KEYS:
        if isinstance(table[key], str):
            if ":" not in table[key]:
                raise MsnetError(f"{printable(table[key])} has no host. Write it as host:name.")
            table[key] = addresses.parse(table[key], "")
            if not addresses.path_of(table[key]) or (key == "address" and table[key].endswith("/")):
                raise MsnetError(f"{table[key]} has no name. Write it as host:name.")
    for key in table.keys() & {"component", "delay_ms", "profile"}:
        if isinstance(table[key], str):
            table[key] = registry.normalise_name(table[key])
    if isinstance(table.get("name"), str | int):
        table["name"] = scene_name(str(table["name"]))
    entry = msgspec.convert(table, kind, strict=False)
    if isinstance(entry, StudioFileConnectionEntry):
        check_connection(*(end.casefold() for end in entry.connection().ends))
    elif isinstance(entry, StudioFileSceneEntry | StudioFileTriggerEntry | StudioFileSpareEntry):
        at_once(check_part(entry.part()))
    return entry
