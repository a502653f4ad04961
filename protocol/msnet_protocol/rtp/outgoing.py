"""The stream to one RTP-MIDI peer, with its journal, guard packets and resending."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Literal

from msnet_protocol.bridge import PacedSendQueue
from msnet_protocol.codec import unwrap, wrap
from msnet_protocol.midi.channel import DATA_ENTRY, INCREMENTS
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import ends_all_notes, is_release_message, starts_note
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.history import RtpJournalWriter
from msnet_protocol.rtp.recovery import RtpJournalReader
from msnet_protocol.rtp.wire import TICK
from msnet_protocol.units import MS, NEVER, SECOND

FIRST_GUARD, LAST_GUARD = 20 * MS, 2 * SECOND  # empty packets carry the journal after a phrase
_RESENT_PER_PACKET = 64

JournalMode = Literal["auto", "on", "off"]


class RtpSendStream:
    def __init__(
        self,
        ssrc: int,
        first_sequence: int,
        journal: JournalMode,
        transmit: Callable[[bytes], None],
    ) -> None:
        self.backlog = PacedSendQueue()
        self.next_sequence = first_sequence
        self.has_feedback = False
        self.has_journal = journal != "off"
        self._is_auto = journal == "auto"
        self._ssrc = ssrc
        self._transmit = transmit
        self._history = RtpJournalWriter(first_sequence)
        self._guard_at, self._guard_wait = NEVER, FIRST_GUARD

    @property
    def deadline(self) -> int:
        return min(self._guard_at, self.backlog.deadline)

    def put(self, event: Event) -> bool:
        return self.backlog.put(event, wire.segments(event.raw))

    def poll(self, now: int) -> None:
        for commands in self.backlog.take(now, wire.SEGMENT_BYTES + 8, overhead=4):
            self._guard_wait = FIRST_GUARD
            self._send(commands, now)
        if now >= self._guard_at:
            self._guard_wait += self._guard_wait // 2
            self._send([], now)

    def ask_for_feedback(self, now: int) -> None:
        """Send an empty journal, whose feedback shows harmlessly who would misread a full one."""
        if self._is_auto and self.has_journal and not self.has_feedback:
            self._guard_wait = LAST_GUARD + 1
            self._send([], now)

    def choose_journal(self, is_wanted: bool) -> None:
        if self._is_auto:
            self.has_journal = is_wanted

    def receive_feedback(self, sequence: int) -> None:
        self.has_feedback = True
        confirmed = unwrap(sequence, self.next_sequence, bits=16)
        if self._history.checkpoint <= confirmed < self.next_sequence:
            self._history.checkpoint = confirmed + 1
            if confirmed + 1 == self.next_sequence:
                self._guard_at = NEVER

    def restart_guard(self, now: int) -> None:
        if self.has_journal and self._history.checkpoint < self.next_sequence:
            self._guard_at, self._guard_wait = now, FIRST_GUARD

    def resend_as_messages(self, since: int, with_settings: bool, now: int) -> None:
        """Resend recent changes as plain messages, for a peer that may read no journal."""
        changes = _safe_to_repeat(RtpJournalReader().recover(self._history.since(since, now)))
        kept = [
            raw
            for raw in changes
            if is_release_message(raw) or (with_settings and not starts_note(raw))
        ]
        # Ahead of the backlog, which is newer.
        commands = [(now, raw) for raw in (*self._history.note_offs_since(since), *kept)]
        for start in range(0, len(commands), _RESENT_PER_PACKET):
            self._send(commands[start : start + _RESENT_PER_PACKET], now, is_new=False)

    def _send(self, commands: list[tuple[int, bytes]], now: int, is_new: bool = True) -> None:
        ticks = list(itertools.accumulate(((date or now) // TICK for date, _ in commands), max))
        start, sequence = ticks[0] if ticks else now // TICK, self.next_sequence
        listed = [(tick - start, raw) for tick, (_, raw) in zip(ticks, commands, strict=True)]
        journal = self._history.journal(sequence, now) if self.has_journal else b""
        self._transmit(
            wire.encode(wire.RtpPacket(sequence & 0xFFFF, wrap(start), self._ssrc, listed, journal))
        )
        for _, raw in commands if is_new else ():
            self._history.follow(raw, sequence, now)
        self.next_sequence += 1
        is_guarded = self.has_journal and self._guard_wait <= LAST_GUARD
        self._guard_at = now + self._guard_wait if is_guarded else NEVER


def _safe_to_repeat(messages: Iterable[bytes]) -> Iterator[bytes]:
    """Drop transport, what would cut later notes, and a step from an unstated value."""
    is_value_stated = False
    for raw in messages:
        control = raw[1] if raw[0] & 0xF0 == 0xB0 else None
        is_step = control in INCREMENTS
        is_value_stated = control in DATA_ENTRY or (is_step and is_value_stated)
        if raw[0] < 0xF0 and not ends_all_notes(raw) and (is_value_stated or not is_step):
            yield raw
