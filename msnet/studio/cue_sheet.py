"""The cue sheet: what each scene does, in words or as CSV."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator

from msgspec import Struct

from msnet.client.node_socket import NodeSocket
from msnet.components import registry
from msnet.control.replies import ConnectionListEntry
from msnet.errors import MsnetError
from msnet.model.directory import PatchConnection
from msnet.model.steps import at_once
from msnet.model.tables import format_value
from msnet.show.model.finding import find_part, find_place
from msnet.show.model.inherited import InheritedStates
from msnet.show.model.records import ComponentSettingsSnapshot, Scene, SceneEntryMessage
from msnet.show.model.running_order import numbered_title
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.requests import ListScenesRequest
from msnet.studio.entries import message_text
from msnet.studio.show import fetch_show
from msnet_protocol.midi.state import InstrumentState

# A spreadsheet that expects another delimiter starts a cell after each of those.
_FORMULA_START = re.compile(r"""(^|[;\t\n])(?=["\s]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


class CueSheetRow(Struct):
    part: str
    number: int | None  # None if the set list in use lacks it
    scene: str
    note: str
    calls: list[str]
    connections: list[str]
    settings: list[str]
    sends: list[str]
    inherits: list[str]  # the programs and controllers that earlier scenes have set


class _RowMaker:
    def __init__(self, show: ShowSnapshot) -> None:
        self._show = show
        self._inherited = at_once(InheritedStates.of(show))

    def rows(self, part: str) -> Iterator[CueSheetRow]:
        """Yield a list's scenes in their running order, and then those that are not in that."""
        running = self._show.running_order(part).scenes
        yield from (self.row(scene, number) for number, scene in enumerate(running, 1))
        ids = {scene.id for scene in running}
        yield from (self.row(s, None) for s in self._show.lists[part] if s.id not in ids)

    def row(self, scene: Scene, number: int | None) -> CueSheetRow:
        part_of = self._show.part_of
        connections = (each for each in scene.connections if part_of(each.source) == scene.part)
        setups = (each for each in scene.setups.items() if part_of(each[0]) == scene.part)
        return CueSheetRow(
            scene.part,
            number,
            scene.name,
            scene.note,
            [f"{part}: {name}" for part, name in self._show.names_called_by(scene).items()],
            sorted(map(connection_text, connections)),
            sorted(setup_text(*each) for each in setups),
            list(map(entry_text, self._show.entry_of(scene))),
            list(map(entry_text, self._inherited_by(scene))),
        )

    def _inherited_by(self, scene: Scene) -> Iterator[SceneEntryMessage]:
        for output in sorted(self._inherited.outputs(scene.part)):
            for raw in self._inherited.kept(scene, output).sync_follower(InstrumentState()):
                yield SceneEntryMessage(output[0], raw, output[1])


def of_show(node: NodeSocket, part_text: str) -> list[CueSheetRow]:
    """Return the rows of one part, or else those of the main list and then of each part."""
    maker = _RowMaker(show := fetch_show(node))
    if not show.scenes:
        raise MsnetError("there are no scenes. Make one with `msnet scene save NAME`.")
    parts = [find_part(show, part_text)] if part_text else show.lists
    return [row for part in parts for row in maker.rows(part)]


def of_scene(node: NodeSocket, name: str | None, part_text: str) -> CueSheetRow:
    """Return the row of a scene. None is the current one."""
    listed, show = node.ask(ListScenesRequest(part_text)), fetch_show(node)
    part = find_part(show, part_text)
    if name is None and not listed.current and listed.scenes:
        raise MsnetError("no scene is current. Name one, or give --all.")
    scene, index = find_place(show, listed.current or "" if name is None else name, part)
    numbers = (n for n, each in enumerate(show.running_order(part).scenes, 1) if each is scene)
    reached = listed.setlist.number if listed.setlist and name is None else None
    return _RowMaker(show).row(
        scene, reached or next(numbers, None) if index is None else index + 1
    )


def in_words(row: CueSheetRow) -> Iterator[str]:
    yield numbered_title(row.number, row.part, row.scene)
    for title, lines in (
        ("note", row.note.splitlines()),
        ("calls", row.calls),
        ("connects", row.connections),
        ("sets", row.settings),
        ("sends", row.sends),
        ("inherits", row.inherits),
    ):
        yield from (f"  {'' if n else title:<10}{line}" for n, line in enumerate(lines))


def as_csv(rows: list[CueSheetRow]) -> bytes:
    """Return the rows as UTF-8 with a byte order mark, without which Excel garbles names."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(columns := CueSheetRow.__struct_fields__)
    writer.writerows([_cell(getattr(row, column)) for column in columns] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _cell(value: str | int | list[str] | None) -> str:
    text = "\n".join(value) if isinstance(value, list) else str(value or "")
    return _FORMULA_START.sub(r"\1'", text)


def connection_text(connection: PatchConnection) -> str:
    options = ConnectionListEntry.of(connection).details()
    return str(connection) + f" ({options})" * bool(options)


def setup_text(address: str, setup: ComponentSettingsSnapshot) -> str:
    defaults = {}
    with contextlib.suppress(MsnetError):  # it may be installed only on its own host
        defaults = {k: s.default for k, s in registry.find(setup.component)._settings().items()}
    words = [f"{k}={format_value(v)}" for k, v in setup.settings.items() if v != defaults.get(k)]
    return f"{address}: {' '.join(words) or 'its defaults'}"


def entry_text(entry: SceneEntryMessage) -> str:
    return f"{entry.address}: {f'port {entry.port} ' * bool(entry.port)}{message_text(entry)}"
