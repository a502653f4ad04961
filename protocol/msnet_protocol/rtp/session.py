"""One RTP-MIDI session: its two streams, its clock, and whether the peer is there.

    heard            ──2.5 s──▶  suspect       ──5 s──▶  silent            ──75 s──▶  ended
                                 invited again           its notes are released

A peer that is heard again goes on where it was. One that never answers our syncs is only asked to
send its own each minute, so it is never suspect, and is silent only as the session ends.
"""

from typing import Any, NamedTuple

from msnet_protocol.bridge import (
    Address,
    BridgePeerStatus,
    Datagram,
    PeerJoinedNotice,
    PeerLeftNotice,
    PeerLostPacketsNotice,
    SessionQuality,
    StateMachineOutbox,
)
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.incoming import RtpReceiveStream
from msnet_protocol.rtp.outgoing import JournalMode, RtpSendStream
from msnet_protocol.rtp.wire import TICK
from msnet_protocol.units import MS, NEVER, SECOND

CONTROL, DATA = 0, 1  # the two sockets
SYNC_INTERVAL, RETRY_SYNC_INTERVAL, FIRST_SYNC_INTERVAL = 1 * SECOND, 500 * MS, 200 * MS
SUSPECT_AFTER, SILENT_AFTER, EXPIRE_AFTER = 2500 * MS, 5 * SECOND, 75 * SECOND
FEEDBACK_DELAY = 200 * MS
_FIRST_SYNCS = 4
_ARDUINO = "AppleMIDI-"  # how the library names a board. It reads no journal, and may trip on one
_PACKETS_WITHOUT_JOURNAL = 8  # of notes, after which the peer is taken to read none


class RtpPeerInfo(NamedTuple):
    """A peer's name and addresses, from its invitation. Some have another SSRC on each port."""

    name: str
    token: int
    ssrcs: tuple[int, int]  # by socket
    addresses: tuple[Address, Address]

    def is_at_other_ports(self, other: "RtpPeerInfo") -> bool:
        """Return whether it is the same peer at any ports: rtpmidid changes them as it invites."""
        is_same_host = self.addresses[CONTROL][0] == other.addresses[CONTROL][0]
        return is_same_host and (self.name, self.ssrcs) == (other.name, other.ssrcs)


class LocalRtpParticipant(NamedTuple):
    ssrc: int
    delay: int
    journal: JournalMode
    mailbox: StateMachineOutbox


class RtpSession:
    def __init__(
        self,
        number: int,
        remote: RtpPeerInfo,
        local: LocalRtpParticipant,
        first_sequence: int,
        now: int,
    ) -> None:
        self.number = number
        self.outgoing = RtpSendStream(local.ssrc, first_sequence, local.journal, self._send)
        self.is_silent = True
        self._local = local
        self._misreads_journals = False
        self._moved_at = -NEVER
        self._begin(remote, now)

    def _begin(self, remote: RtpPeerInfo, now: int) -> None:
        self.remote = remote
        self.heard_at = self._synced_at = now
        self._quality = SessionQuality()
        self._incoming = RtpReceiveStream(
            self.number, self._local.delay, self._local.mailbox, self._quality
        )
        self._syncs = self._next_sync = 0
        self._answers_syncs = False
        self._feedback_at = NEVER
        self._confirmed_before = self._sent_at_sync = self.outgoing.next_sequence
        self._missed_syncs = 0
        self._choose_journal()
        self._mark_present()

    @property
    def suspect_at(self) -> int:
        return self.heard_at + SUSPECT_AFTER if self._answers_syncs else NEVER

    @property
    def expires_at(self) -> int:
        """When it ends. Soon, if our address has changed: some peers keep using the old one."""
        may_use_old_address = self._answers_syncs and self._moved_at > self.heard_at - SUSPECT_AFTER
        return self.heard_at + (SILENT_AFTER if may_use_old_address else EXPIRE_AFTER)

    @property
    def deadline(self) -> int:
        dates = self.expires_at, self._silent_at, self._next_sync, self._feedback_at
        return min(*dates, self.outgoing.deadline, self._incoming.deadline)

    @property
    def _silent_at(self) -> int:
        return self.heard_at + SILENT_AFTER if self._answers_syncs and not self.is_silent else NEVER

    def report(self) -> BridgePeerStatus:
        quality, remote = self._quality, self.remote
        workaround = "" if self.outgoing.has_journal else "no journal"
        return BridgePeerStatus(
            self.number, remote.name, remote.addresses[CONTROL], self.is_silent,
            quality.round_trip, quality.loss, workaround,
        )  # fmt: skip

    def restart(self, remote: RtpPeerInfo, now: int) -> None:
        """Handle a new invitation. Our stream goes on, in case the peer has kept its state."""
        if remote.name == self.remote.name:
            self._local.mailbox.notices.append(PeerLostPacketsNotice(self.number))
        else:
            self.mark_silent()
            self._misreads_journals, self.outgoing.has_feedback = False, False
        confirmed_before = self._confirmed_before
        self._begin(remote, now)
        self.outgoing.resend_as_messages(confirmed_before, False, now)

    def mark_silent(self) -> None:
        if not self.is_silent:
            self.is_silent = True
            self._incoming.mark_all_released()
            self._local.mailbox.notices.append(PeerLeftNotice(self.number, self.heard_at))

    def handle_address_change(self, now: int) -> None:
        self._moved_at = now

    def is_sender_of(self, message: Any, now: int) -> bool:
        """Return whether a packet from another address continues its stream or has its clock."""
        if isinstance(message, wire.RtpPacket):
            return self._incoming.is_continued_by(message, now)
        return self._incoming.has_clock_at(message.times[min(message.count, 2)] * TICK, now)

    def poll(self, now: int) -> None:
        if now >= self._silent_at:
            self.mark_silent()
        if now >= self._next_sync:
            self._sync(now)
        if now >= self._feedback_at and self._incoming.received is not None:
            self._feedback_at, sequence = NEVER, self._incoming.received & 0xFFFF
            feedback = {"command": b"RS", "ssrc": self._local.ssrc, "sequence": sequence}
            self._send(wire.Feedback.build(feedback | {"spare": 0}), CONTROL)
        self.outgoing.poll(now)
        self._incoming.poll(now)

    def receive_sync(self, sync: Any, now: int) -> None:
        self._mark_heard(now)
        times = list(sync.times[: sync.count + 1])
        if sync.count in (1, 2):  # the time before the last is ours, echoed
            asked, theirs = times[-2] * TICK, times[-1] * TICK
            if now - SILENT_AFTER < asked <= now:
                self._incoming.record_probe(asked, theirs, now)
                self._quality.record_answer(now - asked)
                if sync.count == 1:
                    self._handle_sync_answer(now)
        if sync.count < 2:
            self._send_sync([*times, now // TICK])

    def receive_feedback(self, feedback: Any, now: int) -> None:
        self._mark_heard(now)
        # rtpmidid alone puts the number in the second half. It plays every journal, and wrongly.
        self._misreads_journals |= not feedback.sequence and bool(feedback.spare)
        self._choose_journal()
        self.outgoing.receive_feedback(feedback.sequence or feedback.spare)

    def receive_midi(self, packet: wire.RtpPacket, now: int) -> None:
        is_back = self._mark_heard(now)
        self._incoming.receive(packet, now)
        if is_back:
            self._quality.reset_loss()
        self._feedback_at = min(self._feedback_at, now + FEEDBACK_DELAY)
        self._choose_journal()

    def _choose_journal(self) -> None:
        incoming = self._incoming
        sends_none = incoming.notes_without_journal >= _PACKETS_WITHOUT_JOURNAL
        reads_none = (
            sends_none or self.remote.name.startswith(_ARDUINO)
        ) and not incoming.has_journals
        self.outgoing.choose_journal(not (reads_none or self._misreads_journals))

    def _mark_heard(self, now: int) -> bool:
        """Record a packet from the peer, and return whether it ends an outage."""
        is_back, self.heard_at = now >= self.suspect_at, now
        self._mark_present()
        if is_back:
            self._quality.reset_loss()
            self._next_sync = now if self._missed_syncs else self._next_sync
        return is_back

    def _mark_present(self) -> None:
        if self.is_silent:
            self.is_silent = False
            self._local.mailbox.notices.append(PeerJoinedNotice(self.number, self.remote.name))

    def _sync(self, now: int) -> None:
        self._syncs, self._missed_syncs = self._syncs + 1, self._missed_syncs + 1
        is_retry = self._answers_syncs and self._missed_syncs > 1
        interval = RETRY_SYNC_INTERVAL if is_retry else SYNC_INTERVAL
        self._next_sync = now + (FIRST_SYNC_INTERVAL if self._syncs < _FIRST_SYNCS else interval)
        self._sent_at_sync = self.outgoing.next_sequence
        self._quality.record_probe()
        self._send_sync([now // TICK])
        if self._syncs < _FIRST_SYNCS:
            self.outgoing.ask_for_feedback(now)

    def _handle_sync_answer(self, now: int) -> None:
        """Handle a sync's answer. If an earlier sync was lost, resend what went with it."""
        if self._answers_syncs and self._missed_syncs > 1:
            self.outgoing.restart_guard(now)
            if not (self._incoming.has_journals and self.outgoing.has_journal):
                was_long = now - self._synced_at > SUSPECT_AFTER
                self.outgoing.resend_as_messages(self._confirmed_before, was_long, now)
        self._answers_syncs, self._missed_syncs, self._synced_at = True, 0, now
        self._confirmed_before = self._sent_at_sync

    def _send_sync(self, times: list[int]) -> None:
        sync = {"command": b"CK", "ssrc": self._local.ssrc, "count": len(times) - 1}
        self._send(wire.Sync.build(sync | {"times": [*times, 0, 0][:3]}))

    def _send(self, data: bytes, socket: int = DATA) -> None:
        self._local.mailbox.datagrams.append(Datagram(data, self.remote.addresses[socket], socket))
