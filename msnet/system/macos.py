"""What Python does not offer of macOS's own interface."""

import ctypes

_USER_INTERACTIVE = 0x21
_CORE_MIDI = "/System/Library/Frameworks/CoreMIDI.framework/CoreMIDI"


def raise_priority() -> bool:
    """Of this thread. It then stays on the fast cores, and its timers are not put off."""
    return not ctypes.CDLL(None).pthread_set_qos_class_self_np(_USER_INTERACTIVE, 0)


def is_priority_raised() -> bool:
    return bool(ctypes.CDLL(None).qos_class_self() == _USER_INTERACTIVE)


def is_virtual_port(index: int, is_source: bool) -> bool:
    """A program's port belongs to no device."""
    midi, entity = ctypes.CDLL(_CORE_MIDI), ctypes.c_uint32()
    find = midi.MIDIGetSource if is_source else midi.MIDIGetDestination
    failure = midi.MIDIEndpointGetEntity(find(ctypes.c_ulong(index)), ctypes.byref(entity))
    return bool(failure or not entity.value)


def endpoints() -> list[int]:
    """CoreMIDI's numbers for all its ports. Each is new when a port is."""
    midi = ctypes.CDLL(_CORE_MIDI)
    sources, destinations = midi.MIDIGetNumberOfSources(), midi.MIDIGetNumberOfDestinations()
    return [
        *(midi.MIDIGetSource(ctypes.c_ulong(index)) for index in range(sources)),
        *(midi.MIDIGetDestination(ctypes.c_ulong(index)) for index in range(destinations)),
    ]
