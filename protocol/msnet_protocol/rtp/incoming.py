"""The stream from one RTP-MIDI peer: ordered, recovered after a loss, and played on time."""

import heapq
import itertools

from msnet_protocol.bridge import (
    PeerEventsNotice,
    PeerLostPacketsNotice,
    SessionQuality,
    StateMachineOutbox,
)
from msnet_protocol.clock import PeerClockEstimator
from msnet_protocol.codec import PacketRefusedError, unwrap
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, starts_note
from msnet_protocol.midi.kinds import MAX_EVENT_BYTES, is_well_formed
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.recovery import RtpJournalReader, checkpoint_of
from msnet_protocol.rtp.wire import TICK
from msnet_protocol.units import MS, NEVER, SECOND

MAX_AHEAD, MAX_BEHIND = 10 * SECOND, 2 * SECOND  # beyond, a time stamp is not believed
MAX_WAITING_BYTES = 2**22  # of events that are stamped ahead; beyond it, the first play early
MAX_RECOVERED = 4096  # messages, from one journal
_BOOKKEEPING_BYTES = 64
_LOOK_AHEAD = 5 * MS  # beyond the delay. What is due by then is delivered, in its final order
_MAX_OUT_OF_ORDER = 1000  # packets. Further back, the peer has restarted its count
_MAX_MISSED = 2**14  # by a peer that turns up at another address


class RtpReceiveStream:
    def __init__(
        self, peer: int, delay: int, mailbox: StateMachineOutbox, quality: SessionQuality
    ) -> None:
        self.received: int | None = None  # the highest sequence
        self.has_journals = False
        self.notes_without_journal = 0  # packets of them
        self._peer = peer
        self._delay = delay
        self._mailbox = mailbox
        self._quality = quality
        self._clock: PeerClockEstimator | None = None
        self._recovery = RtpJournalReader()
        self._sysex: bytearray | None = None
        self._waiting: list[tuple[int, int, bytes]] = []  # a heap, by date and order
        self._waiting_bytes = self._last_date = 0
        self._order = itertools.count()
        self._last_stamped = (0, 0)  # in the peer's time, and in ours

    @property
    def deadline(self) -> int:
        return self._waiting[0][0] - self._delay - _LOOK_AHEAD if self._waiting else NEVER

    def record_probe(self, asked: int, theirs: int, now: int) -> None:
        self._clock = self._clock or PeerClockEstimator()
        self._clock.record_probe(asked, theirs, theirs, now)

    def has_clock_at(self, theirs: int, now: int) -> bool:
        return self._clock is not None and abs(theirs + self._clock.offset(now) - now) < SECOND

    def is_continued_by(self, packet: wire.RtpPacket, now: int) -> bool:
        is_in_time = self._date_of(packet.timestamp, now) is not None
        if self.received is None:
            return is_in_time
        step = unwrap(packet.sequence, self.received, bits=16) - self.received
        return 0 < step < _MAX_MISSED and (is_in_time or not self._clock)

    def receive(self, packet: wire.RtpPacket, now: int) -> None:
        last = self.received
        sequence = packet.sequence if last is None else unwrap(packet.sequence, last, bits=16)
        if last is not None and last - _MAX_OUT_OF_ORDER < sequence <= last:
            raise PacketRefusedError("out_of_order")
        self._quality.record_packet(0 if last is None else max(sequence - last - 1, 0))
        start = self._date_of(packet.timestamp, now) or now
        if last is None or sequence != last + 1:
            self._sysex = None
            self._add_behind_waiting(self._recover(packet.journal, sequence), start, now)
        for tick, command in packet.commands:
            if message := self._assemble(command):
                self._recovery.follow(message)
                self._add(message, start + tick * TICK, now)
        self.received = sequence
        self.has_journals |= bool(packet.journal)
        if not self.has_journals and any(starts_note(raw) for _, raw in packet.commands):
            self.notes_without_journal += 1
        self.poll(now)

    def poll(self, now: int) -> None:
        events = []
        while now >= self.deadline or self._waiting_bytes > MAX_WAITING_BYTES:
            date, _, raw = heapq.heappop(self._waiting)
            self._waiting_bytes -= len(raw) + _BOOKKEEPING_BYTES
            self._last_date = max(self._last_date, now, min(date, now + self._delay + _LOOK_AHEAD))
            events.append(Event(raw, self._last_date))
        if events:
            self._mailbox.notices.append(PeerEventsNotice(self._peer, events))

    def mark_all_released(self) -> None:
        """Also drop the waiting note-ons and pedals, whose releases may never come."""
        self._waiting = sorted(each for each in self._waiting if not _starts_hold(each[2]))
        self._waiting_bytes = sum(len(each[2]) + _BOOKKEEPING_BYTES for each in self._waiting)
        self._sysex = None
        self._recovery.mark_all_released()

    def _add(self, raw: bytes, date: int, now: int) -> None:
        date = max(now, min(date, now + MAX_AHEAD) + self._delay)
        heapq.heappush(self._waiting, (date, next(self._order), raw))
        self._waiting_bytes += len(raw) + _BOOKKEEPING_BYTES

    def _add_behind_waiting(self, recovered: list[bytes], date: int, now: int) -> None:
        """Queue recovered messages behind older ones that wait for the same key or controller."""
        waiting = sorted(self._waiting) if recovered else []
        last = {_key_of(raw): due - self._delay for due, _, raw in waiting}
        for raw in recovered:
            self._add(raw, max(date, last.get(_key_of(raw), date)), now)

    def _recover(self, journal: bytes, sequence: int) -> list[bytes]:
        checkpoint = unwrap(checkpoint_of(journal), sequence, bits=16)
        if self.received is not None and (not journal or checkpoint > self.received + 1):
            self._give_up_on_gap()
        messages: list[bytes] = []
        try:
            for raw in self._recovery.recover(journal) if journal else ():
                messages.append(raw)
                if len(messages) > MAX_RECOVERED:
                    raise PacketRefusedError("too_much_to_recover")
        except PacketRefusedError as refusal:
            self._mailbox.refused[refusal.args[0]] += 1
            self._give_up_on_gap()
            self._recovery, messages = RtpJournalReader(), []
        return messages

    def _give_up_on_gap(self) -> None:
        self._mailbox.notices.append(PeerLostPacketsNotice(self._peer))
        self.mark_all_released()

    def _assemble(self, command: bytes) -> bytes | None:
        if command[0] not in (0xF0, 0xF7):
            return command if is_well_formed(command) else None
        sysex, self._sysex = bytearray(b"\xf0") if command[0] == 0xF0 else self._sysex, None
        if sysex is None or len(sysex) + len(command) - 1 > MAX_EVENT_BYTES:
            return None
        sysex += command[1:-1]
        if command[-1] == 0xF0:
            self._sysex = sysex
        return bytes(sysex) + b"\xf7" if command[-1] in (0xF7, 0xF5) else None

    def _date_of(self, timestamp: int, now: int) -> int | None:
        if not self._clock:
            return None
        offset = self._clock.offset(now)
        theirs = unwrap(timestamp, (now - offset) // TICK) * TICK
        if not -MAX_BEHIND < theirs + offset - now < MAX_AHEAD:
            return None
        earlier, date = self._last_stamped  # a correction of the clock must not swap two events
        is_next = 0 <= theirs - earlier < _LOOK_AHEAD
        self._last_stamped = theirs, max(theirs + offset, date if is_next else 0)
        return self._last_stamped[1]


def _key_of(raw: bytes) -> tuple[int, bytes]:
    return raw[0] | 0x10 * (raw[0] < 0xA0), raw[1:2] if raw[0] < 0xC0 else b""


def _starts_hold(raw: bytes) -> bool:
    (held := HeldNotes()).follow(raw)
    return bool(held.release())
