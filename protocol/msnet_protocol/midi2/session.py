"""One Network MIDI 2.0 session: numbering, forward error correction and retransmission."""

from collections import deque

from msnet_protocol.bridge import Address, Backlog, Datagram, Heard, Lost, Mailbox
from msnet_protocol.codec import unwrap
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.translation import Translator
from msnet_protocol.midi2.wire import Code, Command
from msnet_protocol.units import MS, NEVER, SECOND

EARLIER_COMMANDS = 2  # repeated ahead of each new one
KEPT_COMMANDS = 1024  # for retransmission, and behind a gap
FIRST_IDLE, LAST_IDLE = 10 * MS, 2 * SECOND  # empty commands show where the stream ended
GAP_WAIT, GAP_ATTEMPTS = 10 * MS, 6
PING_AFTER, PING_INTERVAL, EXPIRE_AFTER = 1 * SECOND, 500 * MS, 5 * SECOND
_MOST_RESENT = 64  # for one request


class Midi2Session:
    def __init__(
        self, number: int, address: Address, widens: bool, mailbox: Mailbox, now: int
    ) -> None:
        self.number = number
        self.address = address
        self.heard_at = self._pinged_at = now
        self.backlog = Backlog()
        self.translator = Translator(widens)
        self._mailbox = mailbox
        self._can_retransmit = True
        self._reset()

    def _reset(self) -> None:
        self._sent: deque[Command] = deque(maxlen=KEPT_COMMANDS)
        self._next_sequence = self._expected = self._requests = 0
        self._held: dict[int, bytes] = {}
        self._idle_at = self._idle_wait = self._request_at = NEVER

    @property
    def has_received(self) -> bool:
        return self._expected > 0

    @property
    def deadline(self) -> int:
        return min(self._ping_date(), self._idle_at, self._request_at, self.backlog.deadline)

    def poll(self, now: int) -> None:
        for batch in self.backlog.take(now, wire.MAX_UMP_BYTES):
            self._idle_wait = FIRST_IDLE
            self._send_packets(b"".join(packet for _, packet in batch), now)
        if now >= self._idle_at:
            self._idle_wait *= 2
            self._send_packets(b"", now)
        if now >= self._request_at:
            self._request(now)
        if now >= self._ping_date():
            self._pinged_at = now
            # A peer that restarted answers a ping. Only data makes it say that it has no session.
            self.say(Command(Code.PING, 0, (now // MS & 0xFFFF_FFFF).to_bytes(4)))
            self._send_packets(b"", now)

    def receive(self, command: Command, now: int) -> None:
        if command.code == Code.UMP:
            sequence = unwrap(command.specific, self._expected, bits=16)
            if sequence >= self._expected:
                self._held[sequence] = command.payload
                self._play(now, skips_gap=len(self._held) > KEPT_COMMANDS)
        elif command.code == Code.RETRANSMIT:
            self._retransmit(command)
        elif command.code == Code.RESET:
            self._reset()
            self._lose()
            self.say(Command(Code.RESET_REPLY))
        elif command.code == Code.RETRANSMIT_ERROR and self._requests:
            self._play(now, skips_gap=True)
        elif command.code == Code.NAK and command.payload[:1] == bytes([Code.RETRANSMIT]):
            self._can_retransmit = False
            self._play(now, skips_gap=True)

    def say(self, *commands: Command) -> None:
        self._mailbox.datagrams.append(Datagram(wire.encode(*commands), self.address))

    def _ping_date(self) -> int:
        return max(self.heard_at + PING_AFTER, self._pinged_at + PING_INTERVAL)

    def _send_packets(self, packets: bytes, now: int) -> None:
        self._sent.append(Command(Code.UMP, self._next_sequence & 0xFFFF, packets))
        self._next_sequence += 1
        count = min(len(self._sent), EARLIER_COMMANDS + 1)
        self.say(*(self._sent[index] for index in range(-count, 0)))
        self._idle_at = now + self._idle_wait if self._idle_wait <= LAST_IDLE else NEVER

    def _retransmit(self, request: Command) -> None:
        oldest = self._next_sequence - len(self._sent)
        start = unwrap(request.specific, self._next_sequence, bits=16) - oldest
        if not 0 <= start < len(self._sent):
            self.say(
                Command(
                    Code.RETRANSMIT_ERROR,
                    wire.NOT_BUFFERED << 8,
                    request.specific.to_bytes(2) + bytes(2),
                )
            )
            return
        count = min(int.from_bytes(request.payload[:2]) or _MOST_RESENT, _MOST_RESENT)
        for index in range(start, min(start + count, len(self._sent))):
            self.say(self._sent[index])

    def _request(self, now: int) -> None:
        if self._requests == GAP_ATTEMPTS or not self._can_retransmit:
            self._play(now, skips_gap=True)
            return
        self._requests += 1
        self._request_at = now + GAP_WAIT * self._requests
        count = min(self._held) - self._expected
        self.say(Command(Code.RETRANSMIT, self._expected & 0xFFFF, count.to_bytes(2) + bytes(2)))

    def _play(self, now: int, skips_gap: bool) -> None:
        if skips_gap and self._held and self._expected not in self._held:
            self._expected = min(self._held)
            self._lose()
        while self._expected in self._held:
            events = list(self.translator.to_events(self._held.pop(self._expected), now))
            self._expected, self._requests, self._request_at = self._expected + 1, 0, NEVER
            if events:
                self._mailbox.notices.append(Heard(self.number, events))
        if self._held:
            self._request_at = min(self._request_at, now + GAP_WAIT)

    def _lose(self) -> None:
        self.translator.drop_unfinished()
        self._mailbox.notices.append(Lost(self.number))
