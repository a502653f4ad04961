"""One RTP-MIDI session: its two streams, its clock, and knowing when the peer has gone."""

import itertools
from typing import Any

from msnet_protocol.bridge import Address, Backlog, Datagram, Heard, Lost, Mailbox
from msnet_protocol.clock import PeerClock
from msnet_protocol.codec import Refused, unwrap, wrap
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import MAX_EVENT_BYTES, is_well_formed
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.history import History
from msnet_protocol.rtp.recovery import Recovery, checkpoint_of
from msnet_protocol.rtp.wire import TICK
from msnet_protocol.units import MS, NEVER, SECOND

CONTROL, DATA = 0, 1  # the two sockets
SYNC_INTERVAL = 1 * SECOND
EXPIRE_AFTER = 5 * SECOND
EXPIRE_MUTE_AFTER = 70 * SECOND  # a peer that ignores our syncs must send its own each minute
FEEDBACK_DELAY = 200 * MS
FIRST_GUARD, LAST_GUARD = 20 * MS, 2 * SECOND  # empty packets carry the journal after a phrase
_PLAUSIBLE = 2 * SECOND  # a time stamp further from now than this is not believed


class RtpSession:
    def __init__(
        self, ssrc: int, own_ssrc: int, first_sequence: int, delay: int, mailbox: Mailbox, now: int
    ) -> None:
        self.ssrc = self.data_ssrc = ssrc
        self.token = 0
        self.name = ""
        self.addresses: dict[int, Address] = {}  # by socket; open once it has both
        self.heard_at = now
        self.backlog = Backlog()
        self._own_ssrc = own_ssrc
        self._delay = delay
        self._mailbox = mailbox
        self._clock = PeerClock()
        self._syncs = self._next_sync = 0
        self._is_synced = self._answers_syncs = False
        self._next_sequence = first_sequence
        self._history = History(first_sequence)
        self._guard_at, self._guard_wait = NEVER, FIRST_GUARD
        self._recovery = Recovery()
        self._received: int | None = None
        self._feedback_at = NEVER
        self._sysex: bytearray | None = None
        self._last_date = 0

    @property
    def is_open(self) -> bool:
        return DATA in self.addresses

    @property
    def expires_at(self) -> int:
        is_mute = self.is_open and not self._answers_syncs
        return self.heard_at + (EXPIRE_MUTE_AFTER if is_mute else EXPIRE_AFTER)

    @property
    def deadline(self) -> int:
        if not self.is_open:
            return self.expires_at
        return min(
            self.expires_at,
            self._next_sync,
            self._feedback_at,
            self._guard_at,
            self.backlog.deadline,
        )

    def poll(self, now: int) -> None:
        if not self.is_open:
            return
        if now >= self._next_sync:
            self._syncs += 1
            self._next_sync = now + (SYNC_INTERVAL // 5 if self._syncs < 4 else SYNC_INTERVAL)
            self._send_sync([now // TICK])
        if now >= self._feedback_at and self._received is not None:
            self._feedback_at = NEVER
            feedback = {
                "command": b"RS",
                "ssrc": self._own_ssrc,
                "sequence": self._received & 0xFFFF,
                "spare": 0,
            }
            self._send(wire.Feedback.build(feedback), CONTROL)
        for commands in self.backlog.take(now, wire.SEGMENT_BYTES + 8, overhead=4):
            self._guard_wait = FIRST_GUARD
            self._send_commands(commands, now)
        if now >= self._guard_at:
            self._guard_wait += self._guard_wait // 2
            self._send_commands([], now)

    def receive_sync(self, sync: Any, now: int) -> None:
        times = list(sync.times[: sync.count + 1])
        if sync.count in (1, 2):  # the time before the last is ours, echoed
            asked, theirs = times[-2] * TICK, times[-1] * TICK
            if now - EXPIRE_AFTER < asked <= now:
                self._clock.note_probe(asked, theirs, theirs, now)
                self._is_synced = True
                self._answers_syncs |= sync.count == 1
        if sync.count < 2:
            self._send_sync([*times, now // TICK])

    def receive_feedback(self, feedback: Any) -> None:
        # rtpmidid puts the number in the second half of the word.
        confirmed = unwrap(feedback.sequence or feedback.spare, self._next_sequence, bits=16)
        if self._history.checkpoint <= confirmed < self._next_sequence:
            self._history.checkpoint = confirmed + 1
            if confirmed + 1 == self._next_sequence:
                self._guard_at = NEVER

    def receive_midi(self, packet: wire.Packet, now: int) -> None:
        sequence = (
            packet.sequence
            if self._received is None
            else unwrap(packet.sequence, self._received, bits=16)
        )
        if self._received is not None and self._received - 1000 < sequence <= self._received:
            raise Refused("out_of_order")
        start = self._date_of(packet.timestamp, now)
        events = []
        if self._received is None or sequence != self._received + 1:
            self._sysex = None
            events = [
                self._dated(raw, start, now) for raw in self._recover(packet.journal, sequence)
            ]
        for tick, command in packet.commands:
            if raw := self._assemble(command):
                self._recovery.follow(raw)
                events.append(self._dated(raw, start + tick * TICK, now))
        self._received, self._feedback_at = sequence, min(self._feedback_at, now + FEEDBACK_DELAY)
        if events:
            self._mailbox.notices.append(Heard(self.ssrc, events))

    def _recover(self, journal: bytes, sequence: int) -> list[bytes]:
        checkpoint = unwrap(checkpoint_of(journal), sequence, bits=16)
        if self._received is not None and (not journal or checkpoint > self._received + 1):
            self._give_up_on_gap()
        messages = []
        try:
            for raw in self._recovery.recover(journal) if journal else ():
                self._recovery.follow(raw)
                messages.append(raw)
        except Refused as refusal:
            self._mailbox.refused[refusal.args[0]] += 1
            self._give_up_on_gap()
            return []
        return messages

    def _give_up_on_gap(self) -> None:
        self._mailbox.notices.append(Lost(self.ssrc))
        self._recovery.forget()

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

    def _date_of(self, timestamp: int, now: int) -> int:
        if self._is_synced:
            offset = self._clock.offset(now)
            date = unwrap(timestamp, (now - offset) // TICK) * TICK + offset
            if abs(date - now) < _PLAUSIBLE:
                return date + self._delay
        return now + self._delay

    def _dated(self, raw: bytes, date: int, now: int) -> Event:
        self._last_date = max(self._last_date, now, min(date, now + self._delay + _PLAUSIBLE))
        return Event(raw, self._last_date)

    def _send_commands(self, commands: list[tuple[int, bytes]], now: int) -> None:
        ticks = list(itertools.accumulate(((date or now) // TICK for date, _ in commands), max))
        start = ticks[0] if ticks else now // TICK
        listed = [(tick - start, raw) for tick, (_, raw) in zip(ticks, commands, strict=True)]
        sequence, journal = self._next_sequence, self._history.journal(self._next_sequence, now)
        self._send(
            wire.encode(
                wire.Packet(sequence & 0xFFFF, wrap(start), self._own_ssrc, listed, journal)
            ),
            DATA,
        )
        for _, raw in commands:
            self._history.follow(raw, sequence, now)
        self._next_sequence += 1
        self._guard_at = now + self._guard_wait if self._guard_wait <= LAST_GUARD else NEVER

    def _send_sync(self, times: list[int]) -> None:
        sync = {
            "command": b"CK",
            "ssrc": self._own_ssrc,
            "count": len(times) - 1,
            "times": [*times, 0, 0][:3],
        }
        self._send(wire.Sync.build(sync), DATA)

    def _send(self, data: bytes, socket: int) -> None:
        self._mailbox.datagrams.append(Datagram(data, self.addresses[socket], socket))
