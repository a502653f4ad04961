"""Tells whether a client is a control surface, or drives one, from what it sends and receives.

One note that only a player could have struck outweighs every sign, since a wrong guess would leave
notes hanging.
"""

from collections.abc import Callable

from msnet.model.directory import SurfaceSetting
from msnet_protocol.midi.held import lets_go, starts_note
from msnet_protocol.midi.surface import MACKIE_HEADER, SurfaceKind

_HUI = MACKIE_HEADER + b"\x05"
_PING, _PING_ANSWER = b"\x90\0\0", b"\x90\0\x7f"
_LIGHTS = (1, 2, 127)  # the velocities of a blinking light, and of a lit one or a pressed button
_TOUCHES = range(0x68, 0x71)  # the notes by which a fader says that it is touched
_SUSTAIN_DOWN = b"\x40\x7f"
_TELLING = frozenset({*range(0x80, 0xA0), *range(0xB0, 0xC0), *range(0xE0, 0xF1)})


def is_played(raw: bytes) -> bool:
    """A note or a pedal that no Mackie or HUI desk sends or takes."""
    if raw[0] & 0xF0 == 0xB0:
        return raw[1:] == _SUSTAIN_DOWN
    return starts_note(raw) and (raw[0] != 0x90 or raw[2] not in _LIGHTS)


class SurfaceDetector:
    """A component `is_relay`: it is whatever its input is."""

    def __init__(self, is_relay: bool = False) -> None:
        self.setting: SurfaceSetting = "auto"
        self.as_source = SurfaceKind.NONE
        self.as_destination = False
        self.telling = _TELLING  # the statuses that `follow_sent` has to see
        self.on_change: list[Callable[[], None]] = []
        self.holds_notes: Callable[[], bool] = bool  # it has sent or received notes that are down
        self._is_relay = is_relay
        self._spoken = self._addressed = SurfaceKind.NONE
        self._has_played = self._has_notes = self._is_by_ping = False
        self.is_guess = True  # it has sent no SysEx of a desk's
        self._last_note = b""
        self._faders: set[int] = set()  # the channels that it has bent

    @property
    def detected(self) -> SurfaceKind:
        return self._spoken or self._addressed

    def set(self, setting: SurfaceSetting) -> None:
        self.setting = setting
        self._review()

    def follow_sent(self, raw: bytes) -> None:
        if raw[0] < 0xA0:
            self._follow_note(raw)
        elif raw[0] < 0xC0:
            if self.is_guess and is_played(raw):
                self.note_played()
            return
        elif self._is_relay:
            return
        elif raw.startswith(MACKIE_HEADER) and not (self._has_played and self.holds_notes()):
            self._spoken = SurfaceKind.HUI if raw.startswith(_HUI) else SurfaceKind.MACKIE
            self._has_played = self._is_by_ping = self.is_guess = False
        elif raw[0] < 0xF0 and not lets_go(raw) and not (raw[0] == 0xE0 and self._has_notes):
            self._faders.add(raw[0])
            if len(self._faders) > 1 and not self._spoken:
                self._spoken = SurfaceKind.MACKIE
        self._review()

    def follow_received(self, raw: bytes) -> None:
        """From a source that is not known for a surface's."""
        if is_played(raw) and (raw[0] < 0xA0 or self.is_guess):
            self.note_played()

    def note_addressed(self, surface: SurfaceKind) -> None:
        """A source that is known for a surface's has sent to it, or is no longer known so."""
        is_telling = self._is_relay or surface in (
            SurfaceKind.NONE,
            SurfaceKind.MACKIE,
            SurfaceKind.HUI,
        )
        if is_telling and not self._has_played:
            self._addressed = surface
            self._review()

    def note_played(self) -> None:
        self._has_played, self._is_by_ping = True, False
        self._spoken = self._addressed = SurfaceKind.NONE
        self._faders.clear()
        self._review()

    def _follow_note(self, raw: bytes) -> None:
        earlier, self._last_note = self._last_note, raw
        if is_played(raw):
            self.note_played()
        elif (raw == _PING and not (self._has_notes or self._spoken or self._is_relay)) or (
            raw == earlier == _PING_ANSWER and not (self._spoken or self._is_relay)
        ):
            self._spoken, self._is_by_ping = SurfaceKind.HUI, True
        elif raw[0] == 0x90 and raw[1] in _TOUCHES:
            return
        elif not (self.detected is SurfaceKind.HUI and raw in (_PING, _PING_ANSWER)):
            self._has_notes = True
            if self._is_by_ping:  # it was the first of a sweep of note-offs
                self._spoken, self._is_by_ping = SurfaceKind.NONE, False

    def _review(self) -> None:
        before, found = (self.as_source, self.as_destination), self.detected
        self.telling = frozenset({0xF0}) if self._has_played else _TELLING
        if self.setting == "on":
            self.as_source, self.as_destination = found or SurfaceKind.FROM_OTHER, True
        elif self.setting == "auto":
            self.as_source, self.as_destination = found, bool(found) and not self._is_relay
        else:
            self.as_source, self.as_destination = SurfaceKind.NONE, self.setting == "grid"
        if (self.as_source, self.as_destination) != before:
            for follow in self.on_change:
                follow()


def surface_of_route(source: SurfaceKind, destination: SurfaceSetting) -> SurfaceKind:
    if destination == "auto":
        return source
    return SurfaceKind.NONE if destination == "off" else source or SurfaceKind.TO_OTHER
