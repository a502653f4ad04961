"""Conversion of any event to plain MIDI 1.0 messages."""

from msnet_protocol.midi import ump
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.stream import MidiByteStreamParser


def to_plain(event: Event) -> list[Event]:
    """Return an event's MIDI 1.0 messages. Only the end of a note has a later date."""
    if event.raw[0] != EXTENDED:
        return [event]
    if event.type == "note":
        start = bytes([0x90 | event.channel, event.note, event.velocity])
        end = bytes([0x80 | event.channel, event.note, 64])
        return [
            Event(start, event.date, event.port),
            Event(end, event.date + event.duration, event.port),
        ]
    return [Event(raw, event.date, event.port) for raw in _messages(event)]


def instant_messages(raw: bytes) -> list[bytes]:
    """Return the messages of an extended event; none for a note with a duration."""
    return _messages(Event(raw))


def plain_form(raw: bytes) -> bytes:
    """Return the one message that an event stands for, or else `raw` itself."""
    messages = instant_messages(raw) if raw[0] == EXTENDED else []
    return messages[0] if len(messages) == 1 else raw


def _messages(event: Event) -> list[bytes]:
    match event.type:
        case "control14":
            status = 0xB0 | event.channel
            return [
                bytes([status, event.control, event.value >> 7]),
                bytes([status, event.control + 32, event.value & 127]),
            ]
        case "rpn" | "nrpn":
            registered = event.type == "rpn"
            return ump.parameter_messages(event.channel, registered, event.parameter, event.value)
        case "stream":
            return MidiByteStreamParser().feed(event.data)
        case "ump":
            return ump.to_midi1(event.data)
    return []
