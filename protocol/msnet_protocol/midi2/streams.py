"""The two streams of a Network MIDI 2.0 session: numbering, error correction and retransmission."""

from collections import deque
from collections.abc import Callable, Iterator

from msnet_protocol.bridge import PacedSendQueue
from msnet_protocol.codec import unwrap
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.translation import packets_in
from msnet_protocol.midi2.wire import Midi2Command, Midi2CommandCode
from msnet_protocol.units import MS, NEVER, SECOND

EARLIER_COMMANDS = 2  # repeated ahead of each new one
KEPT_COMMANDS = 1024  # for retransmission, and behind a gap
FIRST_IDLE, LAST_IDLE = 10 * MS, 2 * SECOND  # empty commands show where the stream ended
GAP_WAIT, GAP_ATTEMPTS = 10 * MS, 6
_MAX_RESENT = 64  # for one request
_NARROW_BYTES = 252  # of commands in a datagram
_HEADER_BYTES = 4
_NO_OPERATION = bytes(4)

Transmit = Callable[..., None]  # commands, in one datagram


class Midi2SendStream:
    """The outgoing stream. It `is_narrow` for Zephyr, which takes one packet in a command.

    Zephyr also refuses an empty command, and would play each repeat.
    """

    def __init__(self, transmit: Transmit) -> None:
        self.backlog = PacedSendQueue()
        self.is_narrow = False
        self._transmit = transmit
        self.reset()

    def reset(self) -> None:
        self._sent: deque[Midi2Command] = deque(maxlen=KEPT_COMMANDS)
        self._next_sequence = 0
        self._idle_at = self._idle_wait = NEVER

    @property
    def deadline(self) -> int:
        return min(self._idle_at, self.backlog.deadline)

    def poll(self, now: int) -> None:
        room = (_NARROW_BYTES, _HEADER_BYTES) if self.is_narrow else (wire.MAX_UMP_BYTES, 0)
        for batch in self.backlog.take(now, *room):
            self._idle_wait = FIRST_IDLE
            self._send([packet for _, packet in batch], now)
        if now >= self._idle_at:
            self._idle_wait *= 2
            self._send([], now)

    def send_keepalive(self, now: int) -> None:
        """Send empty data. Only data makes a restarted peer say that it has no session."""
        self._send([_NO_OPERATION] if self.is_narrow else [], now)

    def narrow(self, refused: int, now: int) -> None:
        """Switch to the narrow dialect, and resend from the refused command on."""
        if not self.is_narrow:
            self.is_narrow, self._idle_at = True, NEVER
            start = max(self._index_of(refused), 0)
            for command in list(self._sent)[start : start + _MAX_RESENT]:
                for packet in packets_in(command.payload):
                    self._send([packet], now)

    def retransmit(self, request: Midi2Command) -> None:
        start = self._index_of(request.specific)
        if not 0 <= start < len(self._sent):
            first = request.specific.to_bytes(2) + bytes(2)
            self._transmit(
                Midi2Command(Midi2CommandCode.RETRANSMIT_ERROR, wire.NOT_BUFFERED << 8, first)
            )
            return
        count = min(int.from_bytes(request.payload[:2]) or _MAX_RESENT, _MAX_RESENT)
        for index in range(start, min(start + count, len(self._sent))):
            self._transmit(self._sent[index])

    def _index_of(self, sequence: int) -> int:
        oldest = self._next_sequence - len(self._sent)
        return unwrap(sequence, self._next_sequence, bits=16) - oldest

    def _send(self, packets: list[bytes], now: int) -> None:
        payloads = packets if self.is_narrow else [b"".join(packets)]
        for payload in payloads:
            self._sent.append(
                Midi2Command(Midi2CommandCode.UMP, self._next_sequence & 0xFFFF, payload)
            )
            self._next_sequence += 1
        count = len(payloads) if self.is_narrow else min(len(self._sent), EARLIER_COMMANDS + 1)
        self._transmit(*(self._sent[index] for index in range(-count, 0)))
        has_idle = not self.is_narrow and self._idle_wait <= LAST_IDLE
        self._idle_at = now + self._idle_wait if has_idle else NEVER


class Midi2ReceiveStream:
    """The incoming stream. Its methods yield playable payloads, and None for a lasting gap."""

    def __init__(self, transmit: Transmit) -> None:
        self.deadline = NEVER
        self.has_received = False
        self._transmit = transmit
        self._can_ask = True
        self._expected = self._requests = 0
        self._held: dict[int, bytes] = {}

    def receive(self, command: Midi2Command, now: int) -> Iterator[bytes | None]:
        sequence = unwrap(command.specific, self._expected, bits=16)
        if sequence >= self._expected:
            self._held[sequence], self.has_received = command.payload, True
            yield from self._play(now, skips_gap=len(self._held) > KEPT_COMMANDS)

    def poll(self, now: int) -> Iterator[bytes | None]:
        if now < self.deadline:
            return
        if self._requests == GAP_ATTEMPTS or not self._can_ask:
            yield from self._play(now, skips_gap=True)
            return
        self._requests += 1
        self.deadline = now + GAP_WAIT * self._requests
        count = (min(self._held) - self._expected).to_bytes(2)
        self._transmit(
            Midi2Command(Midi2CommandCode.RETRANSMIT, self._expected & 0xFFFF, count + bytes(2))
        )

    def handle_refusal(self, is_permanent: bool, now: int) -> Iterator[bytes | None]:
        self._can_ask &= not is_permanent
        if self._requests:
            yield from self._play(now, skips_gap=True)

    def _play(self, now: int, skips_gap: bool) -> Iterator[bytes | None]:
        if skips_gap and self._held and self._expected not in self._held:
            self._expected = min(self._held)
            yield None
        while self._expected in self._held:
            yield self._held.pop(self._expected)
            self._expected, self._requests, self.deadline = self._expected + 1, 0, NEVER
        if self._held:
            self.deadline = min(self.deadline, now + GAP_WAIT)
