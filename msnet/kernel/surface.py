"""Detects whether a client is a control surface, or drives one, from what it sends and receives.

One note that only a player could have struck outweighs every sign, since a wrong guess would leave
notes hanging.
"""

from collections.abc import Callable

from msnet.model.directory import SurfaceSetting
from msnet_protocol.midi.held import is_release_message, starts_note
from msnet_protocol.midi.surface import MACKIE_HEADER, ControlSurfaceKind

_HUI = MACKIE_HEADER + b"\x05"
_PING, _PING_ANSWER = b"\x90\0\0", b"\x90\0\x7f"
_LED_VELOCITIES = (1, 2, 127)  # of a blinking light, and of a lit one or a pressed button
_FADER_TOUCH_NOTES = range(0x68, 0x71)  # the notes by which a fader says that it is touched
_SUSTAIN_DOWN = b"\x40\x7f"
_RPN_SELECTORS, _TIMBRE = (100, 101), 74
_MACKIE_RINGS_START = 0x30
_MACKIE_DIGITS = range(0x40, 0x4C)  # controllers that no DAW sends to a HUI desk
_WATCHED_STATUSES = frozenset({*range(0x80, 0xA0), *range(0xB0, 0xC0), *range(0xE0, 0xF1)})


def is_musical(raw: bytes) -> bool:
    """Return whether this is a note or a controller that no Mackie or HUI desk sends or takes."""
    if raw[0] & 0xF0 == 0xB0:
        is_mpe = raw[1] in _RPN_SELECTORS or (raw[1] == _TIMBRE and 0xB0 < raw[0] < 0xBF)
        return is_mpe or raw[1:] == _SUSTAIN_DOWN
    return starts_note(raw) and (raw[0] != 0x90 or raw[2] not in _LED_VELOCITIES)


class ControlSurfaceDetector:
    """The detection state of one client. A component `is_relay`: it is whatever its input is."""

    def __init__(self, is_relay: bool = False) -> None:
        self.setting: SurfaceSetting = "auto"
        self.as_source = ControlSurfaceKind.NONE
        self.as_destination = False
        self.watched_statuses = _WATCHED_STATUSES  # the statuses that `follow_sent` has to see
        self.on_change: list[Callable[[], None]] = []
        self.holds_notes: Callable[[], bool] = bool  # it has sent or received notes that are down
        self._is_relay = is_relay
        self._sent_kind = self._addressed_kind = ControlSurfaceKind.NONE
        self._is_instrument = self._has_notes = self._is_by_ping = False
        self.is_guess = True  # it has sent no Mackie or HUI SysEx
        self._last_note = b""
        self._faders: set[int] = set()  # the channels that it has bent

    @property
    def detected(self) -> ControlSurfaceKind:
        return self._sent_kind or self._addressed_kind

    def set(self, setting: SurfaceSetting) -> None:
        self.setting = setting
        self._update()

    def follow_sent(self, raw: bytes) -> None:
        if raw[0] < 0xA0:
            self._follow_note(raw)
        elif raw[0] < 0xC0:
            if self.is_guess and is_musical(raw):
                self.mark_instrument()
            if not self._is_by_ping or self._last_note != _PING:
                return
            if raw[1] < _MACKIE_RINGS_START:  # HUI's own controllers confirm the ping
                self._last_note = b""
            elif raw[1] in _MACKIE_DIGITS:  # the ping was a light going out
                self._sent_kind = ControlSurfaceKind.MACKIE
        elif self._is_relay:
            return
        elif raw.startswith(MACKIE_HEADER) and not (self._is_instrument and self.holds_notes()):
            self._sent_kind = (
                ControlSurfaceKind.HUI if raw.startswith(_HUI) else ControlSurfaceKind.MACKIE
            )
            self._is_instrument = self._is_by_ping = self.is_guess = False
        elif (
            raw[0] < 0xF0
            and not is_release_message(raw)
            and not (raw[0] == 0xE0 and self._has_notes)
        ):
            self._faders.add(raw[0])
            if len(self._faders) > 1 and not self._sent_kind:
                self._sent_kind = ControlSurfaceKind.MACKIE
        self._update()

    def follow_received(self, raw: bytes) -> None:
        """Inspect a message from a source that is not known to be a surface."""
        if is_musical(raw) and (raw[0] < 0xA0 or self.is_guess):
            self.mark_instrument()

    def mark_addressed(self, surface: ControlSurfaceKind) -> None:
        """Record that a known surface source sends to this client; with NONE, that none does."""
        is_evidence = self._is_relay or surface in (
            ControlSurfaceKind.NONE,
            ControlSurfaceKind.MACKIE,
            ControlSurfaceKind.HUI,
        )
        if is_evidence and not self._is_instrument:
            self._addressed_kind = surface
            self._update()

    def mark_instrument(self) -> None:
        self._is_instrument, self._is_by_ping = True, False
        self._sent_kind = self._addressed_kind = ControlSurfaceKind.NONE
        self._faders.clear()
        self._update()

    def _follow_note(self, raw: bytes) -> None:
        earlier, self._last_note = self._last_note, raw
        if is_musical(raw):
            self.mark_instrument()
        elif (raw == _PING and not (self._has_notes or self._sent_kind or self._is_relay)) or (
            raw == earlier == _PING_ANSWER and not (self._sent_kind or self._is_relay)
        ):
            self._sent_kind, self._is_by_ping = ControlSurfaceKind.HUI, True
        elif raw[0] == 0x90 and raw[1] in _FADER_TOUCH_NOTES:
            return
        elif not (self.detected is ControlSurfaceKind.HUI and raw in (_PING, _PING_ANSWER)):
            self._has_notes = True
            if self._is_by_ping:  # it was the first of a sweep of note-offs
                self._sent_kind, self._is_by_ping = ControlSurfaceKind.NONE, False

    def _update(self) -> None:
        before, found = (self.as_source, self.as_destination), self.detected
        self.watched_statuses = frozenset({0xF0}) if self._is_instrument else _WATCHED_STATUSES
        if self.setting == "on":
            self.as_source, self.as_destination = found or ControlSurfaceKind.FROM_OTHER, True
        elif self.setting == "auto":
            self.as_source, self.as_destination = found, bool(found) and not self._is_relay
        else:
            self.as_source, self.as_destination = ControlSurfaceKind.NONE, self.setting == "grid"
        if (self.as_source, self.as_destination) != before:
            for callback in self.on_change:
                callback()


def surface_of_route(source: ControlSurfaceKind, destination: SurfaceSetting) -> ControlSurfaceKind:
    if destination == "auto":
        return source
    return (
        ControlSurfaceKind.NONE if destination == "off" else source or ControlSurfaceKind.TO_OTHER
    )
