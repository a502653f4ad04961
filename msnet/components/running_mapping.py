"""A mapping applied to live events. It tracks held notes, so a change leaves none stuck."""

from collections import defaultdict
from collections.abc import Callable

from msnet.components.expression import MpeExpressionRouter
from msnet.components.mapping import DROPPED, EventMappingTables, LazyEventMapping
from msnet.components.release_memory import HeldNoteTreatments
from msnet.components.rules import parse_rules
from msnet.components.running_rules import RemapRuleApplier
from msnet.kernel.timeline import TimedCallScheduler
from msnet.model.filter import BANK_SELECT, is_bank_select, with_banks
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import (
    HeldNotes,
    ends_all_notes,
    is_release_message,
    is_wheel,
    key_of,
    release_of,
)
from msnet_protocol.midi.kinds import EXTENDED, kind_of
from msnet_protocol.midi.mpe import is_expression
from msnet_protocol.midi.plain import to_plain


class _MappingWithKindFilter:
    """A mapping with its set of passing kinds. Compared by identity."""

    def __init__(self, mapping: EventMappingTables | LazyEventMapping) -> None:
        self.mapping = mapping
        self.kinds = with_banks(mapping.kinds)

    def channels_of(self, raw: bytes) -> list[int]:
        kind = BANK_SELECT if is_bank_select(raw) else kind_of(raw).name
        return self.mapping.channels[raw[0] & 15] if kind in self.kinds else []


# For the notes that were dropped. Their releases are too, whatever the mapping is by then.
_MUTED = _MappingWithKindFilter(LazyEventMapping(key=lambda channel, note: None))


class LiveEventMapper:
    def __init__(
        self,
        mapping: EventMappingTables | LazyEventMapping,
        send: Callable[[Event], None],
        timeline: TimedCallScheduler,
    ) -> None:
        self._send_out = send
        self._timeline = timeline
        self._table = _MappingWithKindFilter(mapping)
        self._down = HeldNoteTreatments[_MappingWithKindFilter]()
        self._expressions = defaultdict[int, MpeExpressionRouter](MpeExpressionRouter)  # by port
        self._rewriter = RemapRuleApplier(send, timeline)
        self._send = self._rewriter.receive
        self._next: LiveEventMapper | None = None
        self.change(mapping, timeline.now())

    @property
    def mapping(self) -> EventMappingTables | LazyEventMapping:
        return self._table.mapping

    def change(self, mapping: EventMappingTables | LazyEventMapping, now: int) -> None:
        """Switch mappings. Notes and pedals end where they began; rerouted wheels are centred."""
        with self._timeline.releasing():
            self._change_table(_MappingWithKindFilter(mapping), now)
            self._rewriter.change(parse_rules(mapping.rules), now)
        if self._next:
            self._next.change(mapping.next or LazyEventMapping(), now)
        elif mapping.next:
            self._next = LiveEventMapper(mapping.next, self._send_out, self._timeline)
            self._rewriter.send = self._next.receive

    def handle_source_gone(self, still_held: HeldNotes, centres: bool, now: int) -> None:
        with self._timeline.releasing():
            self._rewriter.handle_source_gone(still_held, centres, now)
        if self._next and not still_held:
            self._next.handle_source_gone(still_held, centres, now)

    def _change_table(self, table: _MappingWithKindFilter, now: int) -> None:
        old, self._table = self._table, table
        held = self._down.held.get(old)
        for wheel in sorted(filter(is_wheel, held.strikes)) if held else ():
            rest = release_of(wheel, now)
            if rest.channel in self._expressions[rest.port].members:
                continue  # it stays with its note
            self._down.release(rest)
            self._down.hold(wheel, self._table)
            left = set(old.channels_of(rest.raw)).difference(self._table.channels_of(rest.raw))
            self._send_to_channels(sorted(left), rest)

    def receive(self, event: Event) -> None:
        raw, kind, mapping = event.raw, kind_of(event.raw), self._table.mapping
        passes = kind.name in self._table.kinds
        if raw[0] < 0xF0:
            self._expressions[event.port].follow(raw)
        if raw[0] < 0xB0:
            self._receive_key(event, passes)
        elif raw[0] < 0xF0:
            self._receive_channel(event)
        elif kind.name in ("ump", "stream"):
            for message in to_plain(event):
                self.receive(message)
        elif passes and kind.name == "note":
            key = mapping.keys[128 * event.channel + event.note]
            velocity = event.velocity and mapping.velocities[event.velocity - 1]
            if key != DROPPED and (velocity or not event.velocity):
                self._send(event.copy(channel=key >> 7, note=key & 127, velocity=velocity))
        elif passes and raw[0] == EXTENDED and "channel" in kind.fields:
            self._down.follow(event, self._table)
            for channel in mapping.channels[event.channel]:
                self._send(event.copy(channel=channel))
        elif passes:
            self._send(event)

    def _receive_key(self, event: Event, passes: bool) -> None:
        status, _, value = event.raw
        tables = [self._table] if passes else []
        if status & 0xF0 == 0x90 and value:
            value = self._table.mapping.velocities[value - 1]
            sounds = passes and value and self._mapped_key(self._table, event) != DROPPED
            tables = [self._table if sounds else _MUTED]
            self._down.follow(event, tables[0])
            self._send_expression(event, self._mapped_key(tables[0], event))
        elif status < 0xA0:
            tables = self._down.release(event) or tables
        elif status & 0xF0 == 0xA0 and passes:  # pressure goes where its note went
            tables = (
                self._down.of(key_of(bytes([status & 0x8F, event.raw[1]]), event.port) or 0)[-1:]
                or tables
            )
        for table in tables:
            self._send_key(table, event, value)

    def _send_expression(self, note: Event, key: int) -> None:
        target = None if key == DROPPED else key >> 7
        for raw in self._expressions[note.port].before_note(note.channel, target):
            if self._table.channels_of(raw):
                self._send_to_channels([key >> 7], Event(raw, note.date, note.port))

    def _receive_channel(self, event: Event) -> None:
        raw = event.raw
        channels = self._table.channels_of(raw)
        if is_release_message(raw):  # wherever it went down
            earlier = {c for table in self._down.release(event) for c in table.channels_of(raw)}
            channels = channels + sorted(earlier.difference(channels))
        elif ends_all_notes(raw) and self._holds_notes_of_old_table():
            for table, release in self._down.release_all(event):
                self._send_key(table, release, release.raw[2])
        if key_of(raw):
            self._down.follow(event, self._table)
        if is_expression(raw):
            channels = self._expressions[event.port].channels_for(raw, channels)
        self._send_to_channels(channels, event)

    def _holds_notes_of_old_table(self) -> bool:
        # If so, "all notes off" may not reach the channels that the notes went to.
        tables = (table for table, held in self._down.held.items() if held)
        return any(table not in (self._table, _MUTED) for table in tables)

    def _mapped_key(self, table: _MappingWithKindFilter, event: Event) -> int:
        return table.mapping.keys[128 * (event.raw[0] & 15) + event.raw[1]]

    def _send_key(self, table: _MappingWithKindFilter, event: Event, value: int) -> None:
        if (key := self._mapped_key(table, event)) != DROPPED:
            raw = bytes([event.raw[0] & 0xF0 | key >> 7, key & 127, value])
            self._send(Event(raw, event.date, event.port))

    def _send_to_channels(self, channels: list[int], event: Event) -> None:
        for channel in channels:
            raw = bytes([event.raw[0] & 0xF0 | channel]) + event.raw[1:]
            self._send(Event(raw, event.date, event.port))
