"""MIDI over Ethernet for a studio of several machines.

The names in `__all__` are the library; everything else is private. They are imported on first
use, so that the command line starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msnet.client.blocking import BlockingClient
    from msnet.client.client import Client
    from msnet.client.sequence import Sequence
    from msnet.errors import MsnetError, NodeGone, QueueFull
    from msnet.kernel.timeline import Task
    from msnet.model.change import Change
    from msnet.node.process.embedded import Node
    from msnet.show.history.requests import HistoryEntry
    from msnet_protocol.midi.event import Event
    from msnet_protocol.midi.messages import (
        control_change,
        note,
        note_off,
        note_on,
        pitchwheel,
        program_change,
        sysex,
    )
    from msnet_protocol.midi.timecode import Timecode
    from msnet_protocol.units import MS, SECOND

__all__ = [
    "MS",
    "SECOND",
    "BlockingClient",
    "Change",
    "Client",
    "Event",
    "HistoryEntry",
    "MsnetError",
    "Node",
    "NodeGone",
    "QueueFull",
    "Sequence",
    "Task",
    "Timecode",
    "control_change",
    "note",
    "note_off",
    "note_on",
    "pitchwheel",
    "program_change",
    "sysex",
]

_NAMES_BY_MODULE = {
    "msnet.client.blocking": "BlockingClient",
    "msnet.client.client": "Client",
    "msnet.node.process.embedded": "Node",
    "msnet.errors": "MsnetError NodeGone QueueFull",
    "msnet.model.change": "Change",
    "msnet.show.history.requests": "HistoryEntry",
    "msnet.kernel.timeline": "Task",
    "msnet.client.sequence": "Sequence",
    "msnet_protocol.midi.event": "Event",
    "msnet_protocol.midi.messages": (
        "control_change note note_off note_on pitchwheel program_change sysex"
    ),
    "msnet_protocol.midi.timecode": "Timecode",
    "msnet_protocol.units": "MS SECOND",
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'msnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
