"""What has been played on one route, so that a lost packet can be made good.

Sender and receiver each keep a `Playing`. The sender restates its own, and the receiver plays
the difference, which on a clean link is nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict
from weakref import WeakValueDictionary

from msnet_protocol.codec import Refused, build, parse
from msnet_protocol.lan import wire
from msnet_protocol.lan.records import CELLS, MESSAGE_IN_CELL, Record
from msnet_protocol.midi.channel import Channel
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Held, ends_all_notes, lets_go, note_key
from msnet_protocol.midi.kinds import EXTENDED, is_well_formed
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.stream import StreamParser
from msnet_protocol.midi.transport import MAX_MACHINES, Machine, Transport

MAX_UNFOLLOWED = 16  # packets or records, that wait to be followed together
_NOTE_STATUSES = bytes(range(0x80, 0xA0))
_DOWN = 0x80  # added to a note's count of strikes while its last message was a note-on
_NO_SONG = 128
_RUNNING = (None, False, True)


class Settings:
    """All that has been set at a destination, by whichever lane."""

    def __init__(self) -> None:
        self.transport = Transport()
        self.channels: defaultdict[int, Channel] = defaultdict(Channel)


class Memory:
    """What the lanes of one direction share, since a route may change from one to another."""

    def __init__(self) -> None:
        self.settings = WeakValueDictionary[tuple[int, int, int], Settings]()
        self._catch_up: Callable[[], None] = lambda: None

    def open(self, source: int, destination: int, port: int) -> "Playing":
        return Playing(self.settings.setdefault((source, destination, port), Settings()))

    def take_turn(self, catch_up: Callable[[], None]) -> None:
        """Only one lane at a time may be behind with following, or the order would be lost."""
        if catch_up != self._catch_up:
            self._catch_up()
            self._catch_up = catch_up


class Playing:
    def __init__(self, settings: Settings | None = None) -> None:
        self.held = Held()
        self.settings = settings or Settings()
        self._channels = self.settings.channels

    def follow(self, raw: bytes) -> None:
        status = raw[0]
        if status < 0xF0:
            channel = self._channels[status & 15]
            self.held.follow(raw)
            if status >= 0xB0:
                channel.follow(raw)
                if ends_all_notes(raw):
                    self.held.end_notes(raw)
        elif status == EXTENDED:
            for message in to_plain(Event(raw)):
                self.follow(message.raw)
        else:
            self.settings.transport.follow(raw)

    def follow_record(self, record: Record) -> None:
        """Most hold only notes, which are read straight from their cells."""
        statuses = record.statuses
        if record.type != CELLS or statuses.translate(None, _NOTE_STATUSES):
            for event in record.events():
                self.follow(event.raw)
            return
        for status in set(statuses):
            self._channels[status & 15]  # so that it is restated
        self.held.follow_notes(record.payload[MESSAGE_IN_CELL:], wire.CELL.size)

    def end(self, is_cut: bool) -> None:
        """Follow what the end of the route does at its destination."""
        for release in self.held.release(centres=is_cut):
            self.follow(release.raw)

    def remains(self, is_cut: bool) -> "Playing":
        """What is still worth restating after the end: that all was released, and no setting."""
        remains = Playing()
        remains._channels.update({number: Channel() for number in self._channels})
        for number, channel in self._channels.items():
            for raw in channel.settings_unlike(Channel(), number):
                if lets_go(raw):  # it may not have arrived
                    remains.follow(raw)
        for release in self.held.release(centres=is_cut):
            remains.follow(release.raw)
        return remains

    def restate(self) -> Iterator[bytes]:
        """One STATE payload for each channel in use."""
        for number, channel in self._channels.items():
            settings = b"".join(channel.settings_unlike(Channel(), number))
            notes = list(self._notes(number).items())
            yield build(wire.State, {"channel": number, "notes": notes, "settings": settings})

    def restate_transport(self) -> bytes:
        ours = self.settings.transport
        state = {
            "running": _RUNNING.index(ours.is_running),
            "ticks": -1 if ours.ticks is None else min(ours.ticks, 2**31 - 1),
            "song": _NO_SONG if ours.song is None else ours.song,
            "machines": [asdict(each) | {"device": n} for n, each in ours.machines.items()],
        }
        return build(wire.TransportState, state)

    def heal_transport(self, payload: bytes) -> list[bytes]:
        state = parse(wire.TransportState, payload)
        if state.running >= len(_RUNNING) or len(state.machines) > MAX_MACHINES:
            raise Refused("malformed")
        wanted = Transport(
            _RUNNING[state.running],
            state.ticks if state.ticks >= 0 else None,
            state.song if state.song < _NO_SONG else None,
            {
                each.device: Machine(each.motion, each.locate, each.has_moved, each.is_recording)
                for each in state.machines
            },
        )
        messages = wanted.leading(self.settings.transport)
        if not all(map(is_well_formed, messages)):
            raise Refused("malformed")
        self.settings.transport = wanted
        return messages

    def heal(self, payload: bytes) -> list[bytes]:
        """Catch up with a restated channel, and return the messages that do so."""
        state = parse(wire.State, payload)
        number, wanted = state.channel & 15, Channel()
        for raw in StreamParser().feed(state.settings):
            if raw[0] < 0xF0:
                wanted.follow(raw)
        channel = self._channels[number]
        messages = [
            *self._surplus_note_offs(number, dict(state.notes)),
            *wanted.settings_unlike(channel, number),
        ]
        for raw in messages:
            self.follow(raw)
        channel.program = wanted.program or channel.program
        return messages

    def _notes(self, channel: int) -> dict[int, int]:
        return {
            key & 0xFF: strikes | _DOWN * self.held.is_down(key)
            for key, strikes in self.held.strikes.items()
            if key & ~0xFF == note_key(channel, 0)
        }

    def _surplus_note_offs(self, channel: int, wanted: dict[int, int]) -> Iterator[bytes]:
        for note, ours in self._notes(channel).items():
            theirs = wanted.get(note, 0)
            missed_last_release = ours >= _DOWN > theirs
            surplus = max((ours & ~_DOWN) - (theirs & ~_DOWN), missed_last_release)
            yield from [bytes([0x80 | channel, note, 64])] * surplus
