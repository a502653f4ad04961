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

from msnet.errors import MsnetError, did_you_mean
from msnet.model import address as addresses
from msnet.model.scene_change import MAIN, of_part
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.steps import at_once
from msnet.model.tables import normalize_key, normalize_keys
from msnet.show.model.checks import (
    check_record,
    check_whole_show,
)
from msnet.show.model.edits import versions_for
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import EditAuthor
from msnet.studio import limits, migration
from msnet.studio.entries import (
    StudioFileAppStateEntry,
    StudioFileComponentEntry,
    StudioFileConnectionEntry,
    StudioFileFolderEntry,
    StudioFilePartEntry,
    StudioFilePortEntry,
    StudioFileSceneEntry,
    StudioFileSetListEntry,
    StudioFileShowEntry,
    StudioFileSpareEntry,
    StudioFileTriggerEntry,
)
from msnet.studio.scene_differences import (
    differences_of,
    whole_scenes,
)
from msnet.studio.sections import ADDRESS_KEYS, SECTIONS, read_sections
from msnet.system import files, toml
from msnet.system.config import short_name

VERSION = 4
_VERSION_LINE, _END_LINE = (
    re.compile(rf"(?im)^[ \t]*{each}") for each in ("version", r"\[ *end *]")
)
MAX_DOCUMENT_BYTES = 8 * 2**20
_HEADING = "# An msnet studio. Bring it back with `msnet studio open`.\n"


class StudioFileContents(Struct, omit_defaults=True):
    folders: list[StudioFileFolderEntry] = []
    ports: list[StudioFilePortEntry] = []
    components: list[StudioFileComponentEntry] = []
    programs: list[StudioFileAppStateEntry] = []
    connections: list[StudioFileConnectionEntry] = []
    parts: list[StudioFilePartEntry] = []
    scenes: list[StudioFileSceneEntry] = []
    setlists: list[StudioFileSetListEntry] = []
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

    def show(self) -> list[StudioFileShowEntry]:
        return [*self.parts, *self.scenes, *self.setlists, *self.triggers, *self.spares]

    def addresses(self) -> list[str]:
        members = [member for part in self.parts for member in part.members]
        return [getattr(entry, key) for entry, key in _address_fields(self)] + members

    def map_addresses(self, convert: Callable[[str], str]) -> None:
        for entry, key in _address_fields(self):
            setattr(entry, key, convert(getattr(entry, key)))
        for scene in self.scenes:
            scene.hosts = [addresses.host_of(convert(f"{host}:_")) for host in scene.hosts]
        for part in self.parts:
            part.members = list(map(convert, part.members))


def _address_fields(entry: Struct) -> Iterator[tuple[Struct, str]]:
    for key in entry.__struct_fields__:
        if key in ADDRESS_KEYS:
            yield entry, key
        elif isinstance(value := getattr(entry, key), list):
            for inner in value:
                yield from _address_fields(inner) if isinstance(inner, Struct) else ()


def write(document: StudioFileContents, path: Path) -> None:
    files.write_atomically(path, encode(document))


def encode(document: StudioFileContents) -> bytes:
    text = f"{_HEADING}version = {VERSION}\n"
    text += toml.line("kept_from", document.kept_from) if document.kept_from else ""
    text += "".join(_sections_of(document))
    content = (text + "\n[end]\n").encode()
    if len(content) > MAX_DOCUMENT_BYTES:
        raise MsnetError(
            f"the studio takes over {MAX_DOCUMENT_BYTES} bytes, the limit. Stop some components."
        )
    return content


def _sections_of(document: StudioFileContents) -> Iterator[str]:
    for section in SECTIONS:
        entries = getattr(document, section)
        for entry in differences_of(entries) if section == "scenes" else entries:
            table = msgspec.json.decode(msgspec.json.encode(entry))
            state = table.pop("state") if isinstance(table.get("state"), dict) else None
            yield f"\n[[{section}]]\n"
            for key, value in table.items():
                is_long = section == "setlists" and key == "scenes"
                yield tomli_w.dumps({key: value}) if is_long else toml.line(key, value)
            if state:
                yield _compact(tomli_w.dumps({section: {"state": state}}))


def _compact(text: str) -> str:
    """Put each list of numbers on one line: a fused table has thousands."""
    numbers = re.compile(r"\[\n(?: +-?\d+,\n)+ *\]")
    return numbers.sub(lambda found: f"[{', '.join(re.findall(r'-?[0-9]+', found[0]))}]", text)


def has_comments(path: Path) -> bool:
    """Return whether someone has added a comment to a saved document."""
    text = files.read_user_text(path, MAX_DOCUMENT_BYTES).replace(_HEADING, "")
    return "#" in re.sub(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'""", "", text)


def read(path: Path) -> StudioFileContents:
    return decode(files.read_bytes(path, MAX_DOCUMENT_BYTES), path)


def decode(content: bytes, path: Path) -> StudioFileContents:
    table = _table_of(content, path)
    version = next((value for key, value in table.items() if normalize_key(key) == "version"), None)
    if isinstance(version, int) and version > VERSION:
        raise MsnetError(f"{path} has version {version}, from a newer msnet. Upgrade msnet.")
    if str(version).strip() not in map(str, range(1, VERSION + 1)):
        raise MsnetError(f"{path} is not a studio document: it has no line `version = {VERSION}`.")
    table = dict(normalize_keys(table, ["version", "kept_from", *SECTIONS, "end"], str(path)))
    if table.get("end") != {}:
        raise _cut_short(path)
    sections = read_sections(table, SECTIONS, str(path))
    document, scenes = StudioFileContents(**sections), sections.get("scenes", [])
    if kept_from := table.get("kept_from"):
        document.kept_from = short_name(f"{path}: kept_from", str(kept_from))
    hosts = {addresses.host_of(address) for address in document.addresses()}
    if int(str(version)) < 3:
        migration.from_version_2(document.components)
    if int(str(version)) < 4:
        migration.from_version_3(scenes, hosts)
    try:
        _match_part_names(document)
        document.scenes = list(limits.within_show_size(whole_scenes(scenes, hosts)))
        _check_show(document)
    except MsnetError as error:
        raise MsnetError(f"{path}: {error}") from None
    return document


def _table_of(content: bytes, path: Path) -> dict[str, Any]:
    if kind := files.binary_kind(content):
        raise MsnetError(f"{path} is {kind}, not a studio document. Choose a .toml file.")
    limits.check_text(text := files.decode_user_text(content, path), path)
    try:
        return toml.decode(content, path)
    except MsnetError:
        if _VERSION_LINE.search(text) and not _END_LINE.search(text):
            raise _cut_short(path) from None
        if not _VERSION_LINE.search(text) and path.suffix.lower() not in ("", ".toml"):
            raise MsnetError(f"{path} is not a studio document. Choose a .toml file.") from None
        raise


def _cut_short(path: Path) -> MsnetError:
    return MsnetError(f"{path} is cut short: its last line, [end], is missing. Use a whole copy.")


def _match_part_names(document: StudioFileContents) -> None:
    """Let a name that differs from a part's only in letter case mean that part."""
    parts = {part.name.casefold(): part.name for part in document.parts}
    exact = {part.name for part in document.parts}

    def matched(name: str) -> str:
        return name if name in exact else parts.get(name.casefold(), name)

    for scene in document.scenes:
        scene.part = matched(scene.part)
        scene.calls = {matched(p): name for p, name in sorted(scene.calls.items())}
    for trigger in document.triggers:
        trigger.part = matched(trigger.part)


def _check_show(document: StudioFileContents) -> None:
    names = [each.address for each in document.named()] + list(map(identity_of, document.show()))
    names += [
        "`current = true`" + f" in the part {each.part}" * bool(each.part)
        for each in document.scenes
        if each.current
    ]
    names += ["`current = true` in the set lists" for each in document.setlists if each.current]
    for name in [name for name, count in Counter(names).items() if count > 1]:
        raise MsnetError(f"{name} is given twice. Keep one.")
    show = as_show(document)
    for scene in show.scenes:
        at_once(check_record(scene))
    check_whole_show(show, ShowSnapshot())


def check_names(document: StudioFileContents) -> None:
    """Refuse a document that names a part or a scene which it does not have."""
    lists: dict[str, dict[str, str]] = {MAIN: {}} | {part.name: {} for part in document.parts}
    for scene in [each for each in document.scenes if each.part in lists]:
        lists[scene.part][scene.name.casefold()] = scene.name
    named: list[tuple[StudioFileShowEntry, str, str]] = [(s, s.part, "") for s in document.scenes]
    named += [(each, each.part, "") for each in document.triggers]
    named += [(each, *call) for each in document.scenes for call in each.calls.items()]
    named += [(each, MAIN, name) for each in document.setlists for name in each.scenes]
    for entry, part, name in named:
        if part not in lists:
            unknown, hint = f"the part {part}", did_you_mean(part, lists)
        elif name and name.casefold() not in lists[part]:
            unknown, hint = (
                f"the scene {name}{of_part(part)}",
                did_you_mean(name, lists[part].values()),
            )
        else:
            continue
        raise MsnetError(f"{title_of(entry)} names {unknown}, which does not exist.{hint}")


def as_show(document: StudioFileContents) -> ShowSnapshot:
    records = [each.record() for each in document.show()]
    author, stamps = EditAuthor("", (0, False, 0)), LogicalTimestampGenerator(Random(0))
    return ShowSnapshot().merged(
        versions_for({record.key: record for record in records}, ShowSnapshot(), author, stamps)
    )


def title_of(entry: StudioFileShowEntry) -> str:
    if isinstance(entry, StudioFileSceneEntry):
        return f"the scene {entry.name}{of_part(entry.part)}"
    if isinstance(entry, StudioFileSetListEntry):
        return f"the set list {entry.name}"
    return f"the {entry.record().key}"


def identity_of(entry: StudioFileShowEntry) -> str:
    """Return a title that is the same for two entries that would replace each other."""
    if isinstance(entry, StudioFileSceneEntry):
        return f"the scene {entry.name.casefold()}{of_part(entry.part)}"
    return title_of(entry)
