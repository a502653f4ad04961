"""Page jobs that read and edit the show."""

import time
from pathlib import Path

from msgspec import Struct

from msnet.client.node_socket import NodeSocket
from msnet.control import frames
from msnet.control.requests.clients import OpenClientRequest, OpenTapRequest
from msnet.errors import MsnetError
from msnet.model.describe import describe
from msnet.model.message_text import parse_events
from msnet.model.numbers import note_name
from msnet.show.model.records import SceneEntryMessage
from msnet.show.scenes.requests import EditSceneRequest, ReadSceneRequest, ReplaceClientRequest
from msnet.studio import cue_sheet, program_table
from msnet.studio.show import fetch_show
from msnet.web.jobs.job import WebJobRequest
from msnet.web.wording import readable
from msnet_protocol.midi.event import Event

_WAIT_SECONDS, _SWEEP_SECONDS = 15, 0.5  # for a press; and from there, for a pedal to come down
_PRESSED = 64
_MAX_SWITCH_BYTES = 32
_SWITCH_KINDS = (
    *("note_on", "control_change", "program_change", "start", "stop", "continue"),
    *("song_select", "sysex"),
)


class WebSceneContents(Struct):
    connections: list[str]
    settings: list[str]
    sends: list[tuple[str, SceneEntryMessage]]  # in words, and as it is stored


class WebReadSceneRequest(WebJobRequest):
    scene: str
    part: str

    def run(self, node: NodeSocket) -> WebSceneContents:
        scene = node.ask(ReadSceneRequest(self.scene, self.part))
        return WebSceneContents(
            sorted(readable(cue_sheet.connection_text(each)) for each in scene.connections),
            sorted(readable(cue_sheet.setup_text(*each)) for each in scene.setups.items()),
            [(readable(cue_sheet.entry_text(each)), each) for each in scene.entry],
        )


class WebAddEntryMessageRequest(WebJobRequest):
    scene: str
    part: str
    address: str
    message: str

    def run(self, node: NodeSocket) -> object:
        if not (events := parse_events(self.message)):
            raise MsnetError("the message is empty.")
        added = tuple(SceneEntryMessage(self.address, each.raw, each.port) for each in events)
        return node.ask(EditSceneRequest(self.scene, self.part, added))


class WebCueSheetRequest(WebJobRequest):
    def run(self, node: NodeSocket) -> object:
        rows = cue_sheet.of_show(node, "")
        return {"rows": rows, "csv": cue_sheet.as_csv(rows).decode()}


class WebListShowAddressesRequest(WebJobRequest):
    """Every address that the show names. Some may be in no patch, and absent."""

    def run(self, node: NodeSocket) -> object:
        records = (each.record for each in fetch_show(node).records.values())
        return {"addresses": sorted({each for record in records for each in record.addresses()})}


class WebReplaceClientRequest(WebJobRequest):
    old: str
    new: str
    table_name: str = ""
    table: bytes = b""

    def run(self, node: NodeSocket) -> object:
        name = self.table_name
        programs = program_table.decode(self.table, Path(name)) if name else None
        return node.ask(ReplaceClientRequest(self.old, self.new, programs))


class WebLearnSwitchRequest(WebJobRequest):
    """A wait for a key, a pedal or a button. The result is a trigger's message for it."""

    address: str

    def run(self, node: NodeSocket) -> str:
        request = OpenClientRequest("patchbay", "tool", wants_bytes=True, is_hidden=True)
        if trouble := node.ask(OpenTapRequest(node.ask(request).id, self.address, False)).trouble:
            raise MsnetError(str(trouble))
        first, give_up_at = None, time.monotonic() + _WAIT_SECONDS
        while (seconds_left := give_up_at - time.monotonic()) > 0:
            frame = node.receive_within(seconds_left)
            events = frame.events if isinstance(frame, frames.EventsFrame) else []
            for event in filter(_can_switch, events):
                if event.type != "control_change" or event.raw[2] >= _PRESSED:
                    return _switch_text(event)
                if not first:
                    first, give_up_at = event, time.monotonic() + _SWEEP_SECONDS
        if not first:
            raise MsnetError(
                f"nothing came from {self.address} in {_WAIT_SECONDS} s. "
                "A switch that already changes scenes is not heard here."
            )
        return f"{_switch_text(first)} value {first.raw[2]}"  # it sends only that


def _can_switch(event: Event) -> bool:
    is_release = event.type == "note_on" and not event.raw[2]
    return event.type in _SWITCH_KINDS and len(event.raw) <= _MAX_SWITCH_BYTES and not is_release


def _switch_text(event: Event) -> str:
    if event.type == "note_on":
        return f"note_on {note_name(event.raw[1])} ch {event.channel + 1}"
    if event.type == "control_change":
        return f"control_change {event.raw[1]} ch {event.channel + 1}"
    is_sysex = event.type == "sysex"
    return event.raw.hex(" ") if is_sysex else " ".join(describe(Event(event.raw)).split())
