"""Chasing: the programs and controllers that a file has set by the point where playback starts."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.state import InstrumentState

_RESET = re.compile(  # to General MIDI, GS or XG, of any device
    rb"\xf0(\x7e.\x09[\1\3]|\x41.\x42\x12\x40\0\x7f\0\x41|\x43.\x4c\0\0\x7e\0)\xf7", re.DOTALL
)


def chase_from(events: Iterable[Event], time: int) -> Iterator[Event]:
    """Yield the settings in force at `time`, and then the events from there on."""
    ports = defaultdict[int, InstrumentState](InstrumentState)
    rest = iter(events)
    for event in rest:
        if event.date >= time:
            for port, state in sorted(ports.items()):
                yield from (Event(raw, time, port) for raw in state.messages())
            yield event
            yield from rest
        elif 0xB0 <= event.raw[0] < 0xF0:
            ports[event.port].follow(event.raw)
        elif event.raw[0] == 0xF0 and _RESET.fullmatch(event.raw):
            ports.pop(event.port, None)
