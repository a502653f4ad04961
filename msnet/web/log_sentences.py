"""The log's entries as sentences, each with how much it matters."""

import contextlib
import re
from collections import defaultdict
from enum import IntEnum

from msnet.log.reading import LogLine
from msnet.model.address import unescape
from msnet.model.describe import describe
from msnet.model.scene_change import of_part
from msnet.web.wording import readable
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import is_well_formed


class LogLevel(IntEnum):
    DETAIL = 0
    NORMAL = 1
    TROUBLE = 2
    LOST = 3  # a cue or a dump


DETAIL, NORMAL, TROUBLE, LOST = LogLevel

_SENTENCES = {
    "node_started": (NORMAL, "The node of {node} started."),
    "node_stopped": (NORMAL, "The node of {node} was stopped."),
    "host_joined": (NORMAL, "The host {host} came."),
    "host_gone": (TROUBLE, "The host {host} went."),
    "path_up": (DETAIL, "{node} reaches {host} over {interface}."),
    "path_down": (TROUBLE, "{node} no longer reaches {host} over {interface}."),
    "device_came": (NORMAL, "{address} was plugged in."),
    "device_gone": (TROUBLE, "{address} was unplugged."),
    "device_trouble": (TROUBLE, "{cause}."),
    "device_well": (NORMAL, "{address} works again."),
    "client_came": (NORMAL, "{address} came."),
    "client_gone": (NORMAL, "{address} went."),
    "folder_added": (DETAIL, "The folder {address} came."),
    "folder_removed": (DETAIL, "The folder {address} went."),
    "connected": (DETAIL, "{connection} was connected."),
    "disconnected": (DETAIL, "{connection} was disconnected."),
    "panic": (NORMAL, "Panic silenced {silenced}."),
    "scene": (NORMAL, "Scene {scene}{of_part} began."),
    "no_such_scene": (TROUBLE, "{by} called a scene that is not there."),
    "changed": (NORMAL, "Changed on {on}: {change}."),
    "undone": (NORMAL, "Undone on {on}: {change}."),
    "redone": (NORMAL, "Redone on {on}: {change}."),
    "withdrawn": (TROUBLE, "Taken back, since it was left half done: {change}."),
    "takeover": (TROUBLE, "{playing} now plays for {main}: {cause}."),
    "cue_late": (TROUBLE, "A cue from {source} reached {destination} {late_ms} ms late: {cue}."),
    "cue_lost": (LOST, "Lost cue: {cue}, from {source} to {destination}."),
    "dump_lost": (LOST, "Lost dump, from {source} to {destination}."),
    "packets_lost": (DETAIL, "Packets lost between {node} and {host}: {count}."),
    "events_healed": (DETAIL, "Events repaired between {node} and {host}: {count}."),
    "events_late": (TROUBLE, "Events late from {host} to {node}: {count}."),
    "events_dropped": (TROUBLE, "Events dropped between {node} and {host}: {count}."),
    "transfers_failed": (TROUBLE, "Cues or dumps that {host} did not confirm to {node}: {count}."),
    "dropped": (TROUBLE, "Events dropped on {node} ({why}): {count}."),
    "log_pages_lost": (TROUBLE, "Pages missing from the log of {node}: {count}."),
}
_TOOL = re.compile(r":(patchbay|send|dump|request|restore|monitor|test note)( #\d+)?\s*($|->)")
_OWN_MONITOR = re.compile(r":patchbay( #\d+)?\s*$")


def is_noise(line: LogLine) -> bool:
    """Return whether it is about a page's monitor, which moves at each selection."""
    return bool(_OWN_MONITOR.search(_subject_of(line)))


def sentence_of(line: LogLine) -> tuple[LogLevel, str, str]:
    """Return its level, the sentence that every host has for it, and what only this host adds."""
    details = defaultdict[str, object](str, line.details, node=line.node)
    if line.what not in _SENTENCES:
        return DETAIL, unescape(line.summary), ""
    level, wording = _SENTENCES[line.what]
    address, by = str(details["address"]), str(details["by"])
    details |= {
        "cue": _cue_in_words(str(details["bytes"])),
        "of_part": of_part(str(details["part"])),
        "why": str(details["reason"]).replace("_", " "),
        "silenced": "a whole host" if address.endswith(":") else address,
    }
    if line.what == "takeover" and details["playing"] == details["main"]:
        level, wording = NORMAL, "{main} plays again."
    if line.what == "scene" and by == "saved":
        level = DETAIL
    if line.what != "panic" and _TOOL.search(_subject_of(line)):
        level = DETAIL
    caller = f" {by} called it." if line.what == "scene" and ":" in by else ""
    return level, readable(wording.format_map(details)), unescape(caller)


def _subject_of(line: LogLine) -> str:
    return str(line.details.get("address") or line.details.get("connection") or "")


def _cue_in_words(hex_bytes: str) -> str:
    with contextlib.suppress(ValueError):  # a long one ends in dots
        if (raw := bytes.fromhex(hex_bytes)) and is_well_formed(raw):
            return " ".join(describe(Event(raw)).split())
    return hex_bytes
