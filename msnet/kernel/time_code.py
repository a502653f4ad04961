"""Follows the MIDI Time Code that passes through the kernel, from one source at a time."""

from collections.abc import Callable

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tape import FREEWHEEL, TimeCodeFollower
from msnet_protocol.units import NEVER


class TimeCodeInput:
    def __init__(self) -> None:
        self.follower = TimeCodeFollower()
        self.listeners: list[Callable[[], None]] = []
        self._master: object = None
        self._last = Event(b"", -NEVER)

    def follow(self, event: Event, origin: object) -> None:
        if event.raw[0] != 0xF1 and event.raw[:2] + event.raw[3:5] != b"\xf0\x7f\x01\x01":
            return
        if origin != self._master and event.date - self._last.date < FREEWHEEL:
            return
        is_repeat = event.raw == self._last.raw or event.date < self._last.date
        if is_repeat and abs(event.date - self._last.date) < FREEWHEEL:
            return  # the same message, on its way to a second client
        self._master, self._last = origin, event
        if self.follower.follow(event.raw, event.date):
            for listener in list(self.listeners):
                listener()
