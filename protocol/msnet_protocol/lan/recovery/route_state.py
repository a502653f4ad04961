"""The state played on one route, from which a lost packet is repaired.

Sender and receiver each keep a `RouteMidiState`. The sender restates its own, and the receiver
plays the difference, which on a clean link is nothing.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from weakref import WeakValueDictionary

from msnet_protocol.codec import PacketRefusedError, build, parse
from msnet_protocol.lan import wire
from msnet_protocol.lan.records import CELLS, MESSAGE_IN_CELL, PacketRecord
from msnet_protocol.midi import mpe
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import (
    HeldNotes,
    Key,
    ends_all_notes,
    is_release_message,
    key_of,
    note_key,
)
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.state import InstrumentState
from msnet_protocol.midi.stream import MidiByteStreamParser
from msnet_protocol.midi.surface import state_for
from msnet_protocol.midi.transport import SequencerTransportState

_MAX_PENDING = 16  # records that wait to be followed in a batch
_NOTE_STATUSES = frozenset(range(0x80, 0xA0))
_DOWN = 0x80  # added to a note's count of strikes while its last message was a note-on
_NO_SONG = 128
_RUNNING_CODES = (None, False, True)
_STATE_BYTES = 540  # of settings. With all notes and their releases, a STATE still fits a packet
_RECENT_RECORDS = 64  # whose releases are restated each in its own form
_USUAL_RELEASE = 64

# It takes records of one route and type, and the sequence of the last.
FollowRecords = Callable[[Sequence[PacketRecord], int], None]
# For one destination and port: the route that last set each setting.
Setters = WeakValueDictionary[bytes, "RouteControllerState"]


class RouteControllerState:
    """The settings that one source, on any lane, was the last to set at a destination."""

    def __init__(self, setters: Setters | None = None) -> None:
        self.transport = SequencerTransportState()
        self.state = InstrumentState()
        self.surface = 0
        self.lanes = 0  # how many have played there
        self.setters = setters
        self.generated: set[Key] = set()  # the wheels and pedals that msnet itself has reset

    def follow(self, raw: bytes, is_release: bool = False) -> None:
        if raw[0] >= 0xF0:
            self.transport.follow(raw)
            return
        self.state.last_set = b""
        self.state.follow(raw)
        if raw[0] < 0xB0 or self.surface:
            return
        if key := key_of(raw):
            (self.generated.add if is_release else self.generated.discard)(key)
        elif self.state.last_set and self.setters is not None:
            self._supersede(self.state.last_set, self.setters)

    def _supersede(self, key: bytes, setters: Setters) -> None:
        """Drop another source's older value, which must never be restated over this one."""
        earlier, setters[key] = setters.get(key, self), self
        theirs = earlier.state.settings.get(key)
        if earlier is not self and theirs and not (theirs.steps or self.state.settings[key].steps):
            del earlier.state.settings[key]

    def set_surface(self, surface: int) -> None:
        if surface != self.surface:
            old, self.state, self.surface = self.state, state_for(surface), surface
            for raw in old.messages():
                self.state.follow(raw)


class SharedRouteControllerState:
    """The settings shared by the lanes of one direction, since a route may change lanes."""

    def __init__(self) -> None:
        self.settings = WeakValueDictionary[tuple[int, int, int], RouteControllerState]()
        self._setters = WeakValueDictionary[tuple[int, int], Setters]()
        self._pending: list[tuple[FollowRecords, PacketRecord, int]] = []

    def open(self, source: int, destination: int, port: int) -> "RouteMidiState":
        setters = self._setters.setdefault((destination, port), Setters())
        settings = self.settings.setdefault(
            (source, destination, port), RouteControllerState(setters)
        )
        settings.lanes += 1
        return RouteMidiState(settings)

    def setters_of(self, destination: int, port: int) -> Setters | None:
        self.catch_up()
        return self._setters.get((destination, port))

    def follow_later(self, follow: FollowRecords, record: PacketRecord, sequence: int) -> None:
        """Queue a record to be followed in a batch, which is cheaper than one at a time."""
        self._pending.append((follow, record, sequence))
        if len(self._pending) >= _MAX_PENDING:
            self.catch_up()

    def catch_up(self) -> None:
        pending, self._pending = self._pending, []
        for (follow, *_), alike in groupby(pending, lambda e: (e[0], e[1].route, e[1].type)):
            _, records, sequences = zip(*alike, strict=True)
            follow(records, sequences[-1])


class RouteMidiState:
    def __init__(self, settings: RouteControllerState | None = None) -> None:
        self.held = HeldNotes()
        self.settings = settings or RouteControllerState()
        self._statuses: set[int] = set()  # whose channels are restated
        self._recent: deque[PacketRecord] = deque(maxlen=_RECENT_RECORDS)

    def follow(self, raw: bytes, is_release: bool = False) -> None:
        if raw[0] == EXTENDED:
            for message in to_plain(Event(raw)):
                self.follow(message.raw)
            return
        self.settings.follow(raw, is_release)
        if raw[0] < 0xF0:
            self._statuses.add(raw[0])
            self.held.follow(raw)
            if ends_all_notes(raw):
                self.held.end_notes(raw)

    def follow_records(self, records: Sequence[PacketRecord]) -> None:
        """Follow records of one route and type. Notes alone are read straight from their cells."""
        route, cells = records[0].route, b"".join([record.payload for record in records])
        if route.surface or self.settings.surface:
            self.settings.set_surface(route.surface)
        statuses = cells[MESSAGE_IN_CELL :: wire.CELL.size]
        if records[0].type == CELLS and not route.surface and _NOTE_STATUSES.issuperset(statuses):
            self._statuses.update(statuses)
            self._recent += records
            self.held.follow_notes(cells[MESSAGE_IN_CELL:], wire.CELL.size)
            return
        for record in records:
            events = record.events()
            for event in events:
                self.follow(event.raw, route.is_release)
            if any(event.raw[0] < 0xA0 for event in events):
                self._recent.append(record)

    def end(self, is_cut: bool) -> None:
        """Follow what the end of the route does at its destination."""
        for release in self.held.release(centres=is_cut):
            if not self.settings.surface:
                self.follow(release.raw, is_release=True)

    def restate(self) -> Iterator[bytes]:
        """Yield each used channel's STATEs. MPE managers go first: they reset their members."""
        channels, releases = {status & 15 for status in self._statuses}, self._recent_releases()
        for number in sorted(channels, key=lambda each: (each not in mpe.MANAGERS, each)):
            forms = {note: form for (channel, note), form in releases.items() if channel == number}
            usual = next(reversed(forms.values()), _USUAL_RELEASE)
            state = {
                "channel": number,
                "generated": [key for key in self.settings.generated if key >> 8 & 15 == number],
                "notes": list(self._notes(number).items()),
                "release": usual,
                "other_releases": [each for each in forms.items() if each[1] != usual],
            }
            for settings in self.settings.state.parts(number, _STATE_BYTES):
                yield build(wire.State, state | {"settings": settings})

    def restate_transport(self) -> bytes:
        ours = self.settings.transport
        state = {
            "running": _RUNNING_CODES.index(ours.is_running),
            "ticks": -1 if ours.ticks is None else min(ours.ticks, 2**31 - 1),
            "song": _NO_SONG if ours.song is None else ours.song,
        }
        return build(wire.TransportState, state)

    def repair_transport(self, payload: bytes) -> list[bytes]:
        state = parse(wire.TransportState, payload)
        if state.running >= len(_RUNNING_CODES):
            raise PacketRefusedError("malformed")
        wanted = SequencerTransportState(
            _RUNNING_CODES[state.running],
            state.ticks if state.ticks >= 0 else None,
            state.song if state.song < _NO_SONG else None,
        )
        messages = wanted.catch_up_messages(self.settings.transport)
        self.settings.transport = wanted
        return messages

    def repair(self, payload: bytes) -> list[tuple[bytes, bool]]:
        """Apply a STATE. Return the messages to play, each with whether msnet generated it."""
        state = parse(wire.State, payload)
        number, wanted = state.channel & 15, self.settings.state.blank()
        for raw in MidiByteStreamParser().feed(state.settings):
            if raw[0] < 0xF0:
                wanted.follow(raw)
        forms = dict(state.other_releases)
        messages = [
            _release(number, note, forms.get(note, state.release))
            for note in self._surplus_notes(number, dict(state.notes))
        ]
        messages += wanted.sync_follower(self.settings.state)
        for raw in messages:
            self.held.follow(raw)
        return [(raw, key_of(raw) in state.generated) for raw in messages]

    def _recent_releases(self) -> dict[tuple[int, int], int]:
        """Return each recent release's velocity, or NOTE_ON_RELEASE, by channel and note."""
        found = {}
        for raw in (e.raw for record in self._recent for e in record.events()):
            if raw[0] < 0xA0 and is_release_message(raw) and not self.settings.surface:
                found[raw[0] & 15, raw[1]] = raw[2] if raw[0] < 0x90 else wire.NOTE_ON_RELEASE
        return found

    def _notes(self, channel: int) -> dict[int, int]:
        return {
            key & 0xFF: strikes | _DOWN * self.held.is_down(key)
            for key, strikes in self.held.strikes.items()
            if key & ~0xFF == note_key(channel, 0) and not self.settings.surface
        }

    def _surplus_notes(self, channel: int, wanted: dict[int, int]) -> Iterator[int]:
        for note, ours in self._notes(channel).items():
            theirs = wanted.get(note, 0)
            missed_last_release = ours >= _DOWN > theirs
            yield from [note] * max((ours & ~_DOWN) - (theirs & ~_DOWN), missed_last_release)


def _release(channel: int, note: int, form: int) -> bytes:
    is_note_on = form >= wire.NOTE_ON_RELEASE
    return bytes([0x90 | channel, note, 0] if is_note_on else [0x80 | channel, note, form])
