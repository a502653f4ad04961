"""The state that a destination has missed from one source, while its host was unreachable."""

import copy

from msnet_protocol.lan.recovery.route_state import RouteControllerState, Setters
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, is_release_message, key_of, release_of
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import to_plain


class OutageMidiStateTracker:
    """The wanted and the delivered state of one port, starting from when the link ended."""

    def __init__(self, settings: RouteControllerState | None = None) -> None:
        self._wanted, self._known = RouteControllerState(), RouteControllerState()
        settings = settings or RouteControllerState()
        for each in (self._wanted, self._known):
            each.state, each.surface = settings.state.copy(), settings.surface
            each.transport = copy.copy(settings.transport)
        for release in self._held_in(self._known).release():  # as the end of the link did there
            self._known.follow(release.raw)
        for key in () if settings.surface else settings.generated:
            self._wanted.state.mark_unknown(release_of(key).raw)

    def share(self, setters: Setters) -> None:
        """Share `setters` with the destination's other sources, so that the last value wins."""
        self._wanted.setters = setters
        setters.update(dict.fromkeys(self._wanted.state.settings, self._wanted))

    def mark_uncertain(self, raw: bytes | None) -> None:
        """Mark a message as possibly lost. None marks every message."""
        if raw is None:
            self._known = RouteControllerState()
            self._known.set_surface(self._wanted.surface)
        for each in _plain(raw) if raw else ():
            (self._known.state if each[0] < 0xF0 else self._known.transport).mark_unknown(each)

    def follow(self, raw: bytes, surface: int) -> None:
        for settings in (self._wanted, self._known):
            settings.set_surface(surface)
        for each in _plain(raw):
            self._wanted.follow(each)

    def follow_release(self, raw: bytes) -> None:
        """Follow a message not meant for this destination, if it lifts a pedal held there."""
        if (
            raw[0] >= 0xB0
            and is_release_message(raw)
            and key_of(raw) in self._held_in(self._wanted).strikes
        ):
            self.follow(raw, 0)

    def release(self) -> None:
        """Mark everything released. The destination did that itself when the link ended."""
        for release in self._held_in(self._wanted).release():
            self._wanted.follow(release.raw)
            self._known.follow(release.raw)

    def mark_delivered(self, raw: bytes) -> None:
        for each in _plain(raw):
            self._known.follow(each)

    def messages(self) -> list[bytes]:
        """Return the messages that catch it up: settings first, so that it starts with them."""
        wanted, known = self._wanted, self._known
        return wanted.state.sync_follower(known.state) + wanted.transport.catch_up_messages(
            known.transport
        )

    def _held_in(self, settings: RouteControllerState) -> HeldNotes:
        held = HeldNotes()
        for setting in () if settings.surface else settings.state.settings.values():
            for raw in setting.values:
                held.follow(raw)
        return held


def _plain(raw: bytes) -> list[bytes]:
    return [each.raw for each in to_plain(Event(raw))] if raw[0] == EXTENDED else [raw]
