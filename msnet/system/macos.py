"""The macOS calls that Python does not offer."""

import ctypes

_USER_INTERACTIVE = 0x21
_CORE_MIDI = "/System/Library/Frameworks/CoreMIDI.framework/CoreMIDI"


def raise_priority() -> bool:
    """Raise this thread's priority, so that it stays on fast cores and its timers are on time."""
    return not ctypes.CDLL(None).pthread_set_qos_class_self_np(_USER_INTERACTIVE, 0)


def is_priority_raised() -> bool:
    return bool(ctypes.CDLL(None).qos_class_self() == _USER_INTERACTIVE)


def is_virtual_port(index: int, is_source: bool) -> bool:
    """Return whether a port is a program's, which belongs to no device."""
    midi, entity = ctypes.CDLL(_CORE_MIDI), ctypes.c_uint32()
    find = midi.MIDIGetSource if is_source else midi.MIDIGetDestination
    failure = midi.MIDIEndpointGetEntity(find(ctypes.c_ulong(index)), ctypes.byref(entity))
    return bool(failure or not entity.value)


def endpoints() -> list[int]:
    """Return CoreMIDI's numbers for all its ports. A new port always has a new number."""
    midi = ctypes.CDLL(_CORE_MIDI)
    sources, destinations = midi.MIDIGetNumberOfSources(), midi.MIDIGetNumberOfDestinations()
    return [
        *(midi.MIDIGetSource(ctypes.c_ulong(index)) for index in range(sources)),
        *(midi.MIDIGetDestination(ctypes.c_ulong(index)) for index in range(destinations)),
    ]
