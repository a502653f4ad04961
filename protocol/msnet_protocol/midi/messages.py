"""Typed constructors for the common events, with mido's words. `Event.make` builds the rest."""

from collections.abc import Iterable

from msnet_protocol.midi.event import Event


def note(note: int, velocity: int = 64, *, duration: int, channel: int = 0) -> Event:
    """Make a note that ends by itself after `duration` microseconds, and so cannot stick."""
    return Event.make("note", note=note, velocity=velocity, duration=duration, channel=channel)


def note_on(note: int, velocity: int = 64, *, channel: int = 0) -> Event:
    return Event.make("note_on", note=note, velocity=velocity, channel=channel)


def note_off(note: int, velocity: int = 64, *, channel: int = 0) -> Event:
    return Event.make("note_off", note=note, velocity=velocity, channel=channel)


def control_change(control: int, value: int, *, channel: int = 0) -> Event:
    return Event.make("control_change", control=control, value=value, channel=channel)


def program_change(program: int, *, channel: int = 0) -> Event:
    return Event.make("program_change", program=program, channel=channel)


def pitchwheel(pitch: int, *, channel: int = 0) -> Event:
    return Event.make("pitchwheel", pitch=pitch, channel=channel)


def sysex(data: Iterable[int]) -> Event:
    """Make a System Exclusive message; `data` leaves out F0 and F7."""
    return Event.make("sysex", data=data)
