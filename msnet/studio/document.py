"""The studio document: versioned TOML that is only ever data."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import tomli_w
from msgspec import Meta

from msnet.components import registry
from msnet.components.bundle import Contents
from msnet.components.mapping import Mapping
from msnet.errors import MsnetError, printable
from msnet.model import address as addresses
from msnet.model.directory import MAX_DELAY, Connection
from msnet.model.filter import Filter
from msnet.model.folders import check_connection
from msnet.model.profiles import check_profile
from msnet.model.tables import Table, read_state, tidy_key, tidy_keys
from msnet.system import files, toml
from msnet_protocol.units import MS

VERSION = 2  # a document that version 1.0 can open stays at 1
MAX_DOCUMENT_BYTES = 8 * 2**20

_Identifier = Annotated[str, Meta(pattern="^[0-9a-fA-F]{16}$")]


class _Entry(msgspec.Struct, omit_defaults=True):
    pass


class SavedFolder(_Entry):
    address: str
    hidden: bool = False


class SavedPort(_Entry):
    """A virtual port; or, if `is_device`, a device that was moved into a folder."""

    address: str
    is_device: bool = False


class SavedComponent(_Entry):
    address: str
    component: str
    identifier: _Identifier | None = None
    state: Table = {}


class SavedProgram(_Entry):
    """It speaks MAG, so its state can be restored; but only its user can start it."""

    address: str
    signature: Annotated[str, Meta(pattern="^[ -~]{4}$")]
    identifier: _Identifier
    state: Annotated[str, Meta(pattern="^([0-9a-fA-F]{2})*$")] = ""


class SavedConnection(_Entry):
    """A connection, in the words of `msnet connect`."""

    source: str
    destination: str
    delay_ms: Annotated[float, Meta(ge=0, le=MAX_DELAY // MS)] | Literal["network"] = 0
    channels: list[Annotated[int, Meta(ge=1, le=16)]] | None = None
    kinds: list[str] | None = None
    ports: list[Annotated[int, Meta(ge=0, le=255)]] | None = None
    allow_feedback: bool = False
    profile: str | None = None
    no_settings: bool = False

    def connection(self) -> Connection:
        channels = self.channels and [channel - 1 for channel in self.channels]
        passing = Filter.of(self.kinds, channels, self.ports, self.no_settings)
        if self.profile:
            check_profile(self.profile)
        delay = 0 if isinstance(self.delay_ms, str) else round(self.delay_ms * MS)
        is_network = self.delay_ms == "network"
        return Connection(
            self.source,
            self.destination,
            passing,
            delay,
            is_network,
            self.allow_feedback,
            profile=self.profile or "",
        )


class Document(_Entry):
    folders: list[SavedFolder] = []
    ports: list[SavedPort] = []
    components: list[SavedComponent] = []
    programs: list[SavedProgram] = []
    connections: list[SavedConnection] = []

    @property
    def version(self) -> int:
        is_recent = any(each.profile or each.no_settings for each in self.connections) or any(
            _is_recent(each.component, each.state) for each in self.components
        )
        return VERSION if is_recent else 1

    def named(self) -> list[SavedFolder | SavedPort | SavedComponent | SavedProgram]:
        return [*self.folders, *self.ports, *self.components, *self.programs]

    def addresses(self) -> list[str]:
        ends = [end for each in self.connections for end in (each.source, each.destination)]
        return [entry.address for entry in self.named()] + ends


def _is_recent(component: str, state: Table) -> bool:
    """Whether version 1.0 lacks the component, or a setting that is in use."""
    if component == "bundle":
        contents = read_state(state, Contents)
        has_filter = any(each.filter.no_settings for each in contents.connections)
        return has_filter or any(_is_recent(part.component, part.state) for part in contents.parts)
    if component == "fused" and 0 in read_state(state, Mapping).velocities:
        return True
    recent = registry.find(component)._unsaved() if component in registry.names() else {}
    return component in registry.RECENT or not recent.keys().isdisjoint(state)


_SECTIONS: dict[str, type[_Entry]] = {
    "folders": SavedFolder,
    "ports": SavedPort,
    "components": SavedComponent,
    "programs": SavedProgram,
    "connections": SavedConnection,
}


def write(document: Document, path: Path) -> None:
    files.write_atomically(path, encode(document))


def encode(document: Document) -> bytes:
    text = "# An msnet studio. Bring it back with `msnet studio open`.\n"
    text += f"version = {document.version}\n"
    for section, entries in msgspec.json.decode(msgspec.json.encode(document)).items():
        for entry in entries:
            state = entry.pop("state") if isinstance(entry.get("state"), dict) else None
            text += f"\n[[{section}]]\n{_compact(tomli_w.dumps(entry))}"
            if state:
                text += _compact(tomli_w.dumps({section: {"state": state}}))
    content = (text + "\n[end]\n").encode()
    if len(content) > MAX_DOCUMENT_BYTES:
        raise MsnetError(
            f"the studio takes over {MAX_DOCUMENT_BYTES} bytes, the limit. Stop some components."
        )
    return content


def _compact(text: str) -> str:
    """A list of numbers on one line: a fused table has thousands."""
    numbers = re.compile(r"\[\n(?: +-?\d+,\n)+ *\]")
    return numbers.sub(lambda found: f"[{', '.join(re.findall(r'-?[0-9]+', found[0]))}]", text)


def read(path: Path) -> Document:
    return decode(files.read_bytes(path, MAX_DOCUMENT_BYTES), path)


def decode(content: bytes, path: Path) -> Document:
    table = toml.decode(content, path)
    version = next((value for key, value in table.items() if tidy_key(key) == "version"), None)
    if isinstance(version, int) and version > VERSION:
        raise MsnetError(f"{path} has version {version}, from a newer msnet. Upgrade msnet.")
    if str(version).strip() not in map(str, range(1, VERSION + 1)):
        raise MsnetError(f"{path} is not a studio document: it has no line `version = 1`.")
    table = dict(tidy_keys(table, ["version", *_SECTIONS, "end"], str(path)))
    if table.get("end") != {}:
        raise MsnetError(
            f"{path} is cut short: it does not close with a line `[end]`. Use a whole copy."
        )
    document = Document()
    for section, kind in _SECTIONS.items():
        if not isinstance(entries := table.get(section, []), list):
            raise MsnetError(f"{path}: write each of the {section} under its own [[{section}]].")
        for number, entry in enumerate(entries, 1):
            place = f"{path}, {section} number {number}"
            tidied: dict[str, Any] = tidy_keys(entry, kind.__struct_fields__, place)
            try:
                getattr(document, section).append(_entry(tidied, kind))
            except (msgspec.ValidationError, MsnetError) as error:
                raise MsnetError(f"{place}: {error}") from None
    seen = Counter(entry.address for entry in document.named())
    for address in [address for address, count in seen.items() if count > 1]:
        raise MsnetError(f"{path}: {address} is given twice. Keep one.")
    return document


def _entry(table: dict[str, Any], kind: type[_Entry]) -> _Entry:
    for key in table.keys() & {"address", "source", "destination"}:
        if isinstance(table[key], str):
            if ":" not in table[key]:
                raise MsnetError(f"{printable(table[key])} has no host. Write it as host:name.")
            table[key] = addresses.parse(table[key], "")
            if not addresses.path_of(table[key]) or (key == "address" and table[key].endswith("/")):
                raise MsnetError(f"{table[key]} has no name. Write it as host:name.")
    for key in table.keys() & {"component", "delay_ms", "profile"}:
        if isinstance(table[key], str):
            table[key] = registry.spelt(table[key])
    entry = msgspec.convert(table, kind, strict=False)
    if isinstance(entry, SavedConnection):
        check_connection(*(end.casefold() for end in entry.connection().ends))
    return entry
