"""Reads the sections of a studio document into entries, as people have typed them."""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Struct

from msnet.components import registry
from msnet.errors import MsnetError, printable
from msnet.model import address as addresses
from msnet.model.folders import check_connection
from msnet.model.steps import at_once
from msnet.model.tables import Table, normalize_keys
from msnet.show.model.checks import (
    check_record,
    checked_note,
    part_name,
    scene_name,
    set_list_name,
)
from msnet.studio.entries import (
    StudioFileAppStateEntry,
    StudioFileComponentEntry,
    StudioFileConnectionEntry,
    StudioFileFolderEntry,
    StudioFilePartEntry,
    StudioFilePortEntry,
    StudioFileSceneMessageEntry,
    StudioFileSceneSettingsEntry,
    StudioFileSetListEntry,
    StudioFileShowEntry,
    StudioFileSpareEntry,
    StudioFileTriggerEntry,
)
from msnet.studio.scene_differences import (
    StudioFileAddressEntry,
    StudioFileEndsEntry,
    StudioFileSceneDifference,
    StudioFileSettingsChange,
)

_Sections = dict[str, type[Struct]]

ADDRESS_KEYS = ("address", "source", "destination", "spare", "main")
SECTIONS: _Sections = {
    "folders": StudioFileFolderEntry,
    "ports": StudioFilePortEntry,
    "components": StudioFileComponentEntry,
    "programs": StudioFileAppStateEntry,
    "connections": StudioFileConnectionEntry,
    "parts": StudioFilePartEntry,
    "scenes": StudioFileSceneDifference,
    "setlists": StudioFileSetListEntry,
    "triggers": StudioFileTriggerEntry,
    "spares": StudioFileSpareEntry,
}
_SCENE_SECTIONS: _Sections = {
    "connections": StudioFileConnectionEntry,
    "disconnect": StudioFileEndsEntry,
    "connect": StudioFileConnectionEntry,
    "components": StudioFileSceneSettingsEntry,
    "unset": StudioFileAddressEntry,
    "set": StudioFileSettingsChange,
    "send": StudioFileSceneMessageEntry,
}
_NAME_CHECKS: dict[type[Struct], Callable[[str], str]] = {
    StudioFilePartEntry: part_name,
    StudioFileSetListEntry: set_list_name,
}


def read_sections(table: Table, sections: _Sections, within: str) -> dict[str, Any]:
    """Return the entries of each section that the table has."""
    found: dict[str, list[Struct]] = {}
    for section in [section for section in sections if section in table]:
        if not isinstance(entries := table[section], list):
            title = section if sections is SECTIONS else f"scenes.{section}"
            raise MsnetError(f"{within}: write each of the {section} under its own [[{title}]].")
        kind, found[section] = sections[section], []
        for number, entry in enumerate(entries, 1):
            place = f"{within}, {section} number {number}"
            tidied = normalize_keys(entry, kind.__struct_fields__, place)
            if kind is StudioFileSceneDifference:
                tidied |= read_sections(tidied, _SCENE_SECTIONS, place)
            try:
                found[section].append(_read_entry(tidied, kind))
            except (msgspec.ValidationError, MsnetError) as error:
                raise MsnetError(f"{place}: {error}") from None
    return found


def _read_entry(table: dict[str, Any], kind: type[Struct]) -> Struct:
    for key in table.keys() & ADDRESS_KEYS:
        table[key] = _read_address(table[key], may_be_inner=key != "address")
    for key in table.keys() & {"component", "delay_ms", "profile"}:
        if isinstance(table[key], str):
            table[key] = registry.normalise_name(table[key])
    if isinstance(table.get("members"), list):
        table["members"] = [_read_address(each, may_be_inner=False) for each in table["members"]]
    entry = msgspec.convert(table | _read_names(table, kind), kind, strict=False)
    if isinstance(entry, StudioFileConnectionEntry):
        check_connection(*(end.casefold() for end in entry.connection().ends))
    elif isinstance(entry, StudioFileSceneMessageEntry):
        entry.messages()
    elif isinstance(entry, StudioFileShowEntry):
        at_once(check_record(entry.record()))
    return entry


def _read_address(text: object, may_be_inner: bool) -> object:
    if not isinstance(text, str):
        return text
    if ":" not in text:
        raise MsnetError(f"{printable(text)} has no host. Write it as host:name.")
    address = addresses.parse(text, "")
    if not addresses.path_of(address) or (address.endswith("/") and not may_be_inner):
        raise MsnetError(f"{address} has no name. Write it as host:name.")
    return address


def _read_names(table: dict[str, Any], kind: type[Struct]) -> dict[str, Any]:
    """Return an entry's names and its note, tidied. A name may be typed as a number."""

    def tidied(check: Callable[[str], str], value: object) -> object:
        return check(str(value)) if type(value) in (str, int) else value

    own = _NAME_CHECKS.get(kind, scene_name)
    checks = {"name": own, "note": checked_note, "part": lambda text: text and part_name(text)}
    found = {key: tidied(check, table[key]) for key, check in checks.items() if key in table}
    if isinstance(calls := table.get("calls"), dict):
        found["calls"] = {part_name(p): tidied(scene_name, name) for p, name in calls.items()}
    if isinstance(scenes := table.get("scenes"), list):
        found["scenes"] = [tidied(scene_name, name) for name in scenes]
    return found
