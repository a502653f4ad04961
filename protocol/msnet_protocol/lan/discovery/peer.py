"""The session with one run of another host: the handshake, probing, and timing out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from random import Random
from typing import Any

from cachetools import FIFOCache

from msnet_protocol import release
from msnet_protocol.clock import WARM_UP, PeerClockEstimator
from msnet_protocol.codec import PacketRefusedError, build
from msnet_protocol.lan import wire
from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.discovery.directory import PeerDirectoryDownload, PublishedDirectory
from msnet_protocol.lan.discovery.paths import (
    RETRY,
    SUSPECT_AFTER,
    Address,
    NetworkPath,
    PeerNetworkPathTable,
)
from msnet_protocol.lan.envelope import Packet, ReplayWindow
from msnet_protocol.lan.notices import Notice
from msnet_protocol.lan.probes import (
    LANE_STATUS_BYTES,
    IdentityBody,
    LinkStatus,
    ProbeBody,
    QueryBody,
)
from msnet_protocol.lan.recovery.repeats import RetransmitTokenBucket
from msnet_protocol.lan.reliable.transfer import TransferMemoryBudget
from msnet_protocol.lan.settings import HostProtocolSettings
from msnet_protocol.lan.stream.link import CueSenderReceiverPair, HostLink
from msnet_protocol.lan.stream.sender import REPAIR_INTERVAL
from msnet_protocol.lan.stream.sending_slot import SendingSlot
from msnet_protocol.lan.wire import PacketKind
from msnet_protocol.units import MS, NEVER, SECOND

EXPIRE_AFTER = 4 * SECOND
# The intervals between probes.
FAST_PROBES = 50 * MS  # on meeting, and during music while the clock is imprecise
BUSY_PROBES = 1 * SECOND
IDLE_PROBES = 10 * SECOND
_MAX_CHALLENGES = 256
_ROUGH_TRANSIT = 5 * MS
_URGENT_PROBES = 5 * MS
_MAX_PACED_BYTES = 16 * wire.PAGE_BYTES  # a directory up to this is fetched with pauses for notes
_ACTIVE_FOR = 5 * wire.IDLE_AFTER
_HELLO = PacketKind.HELLO

Outgoing = tuple[PacketKind, bytes, list[Address]]


@dataclass
class LocalHostState:
    """The state of our own host, shared by every `PeerSession`."""

    settings: HostProtocolSettings
    random: Random
    started_at: int
    send: Callable[[Outgoing], None]
    counters_of: Callable[[str], LinkCounters]
    network_of: Callable[[Address], str]
    cues_of: Callable[["PeerSession"], CueSenderReceiverPair]
    directory: PublishedDirectory = field(default_factory=PublishedDirectory)
    budget: TransferMemoryBudget = field(default_factory=TransferMemoryBudget)
    repeat_budget: RetransmitTokenBucket = field(default_factory=RetransmitTokenBucket)
    slot: SendingSlot = field(default_factory=SendingSlot)
    peer_count: int = 0
    hello_body: bytes = b""

    def share_network(self, own_run: int, other_runs: Collection[int]) -> None:
        self.peer_count = len(other_runs)
        self.repeat_budget.share_among(self.peer_count + 1)
        self.slot.take_place(own_run, other_runs)

    def hello(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "card": {"name": settings.name, "studio": settings.studio, "release": release.VERSION},
            "repairs": settings.repair,
            "directory_version": self.directory.version,
        }

    def rebuild_hello(self) -> None:
        self.hello_body = build(wire.Hello, self.hello())


class PeerSession:
    def __init__(
        self, local: LocalHostState, run: int, card: Any, address: Address, now: int
    ) -> None:
        self.run = run
        self.name: str = card.name
        self.release: str = card.release
        self.started_at = now  # when its node started, on our clock
        self.paths = PeerNetworkPathTable(local.network_of, address, now)
        self.met_at = self.heard_at = now
        self.clock = PeerClockEstimator()
        self.directory = PeerDirectoryDownload(self.name)
        self.link: HostLink | None = None
        self.is_mutual = False  # whether it has echoed our nonce
        self.confirmed_version = 0  # of our directory, that it holds
        self.notices: list[Notice] = []
        self.deadline = self.next_work = now
        self.last_hello = b""
        self._local = local
        self._replays = ReplayWindow()
        self.hello_heard_at = 0
        self._nonce = local.random.randrange(1, 2**32)
        self._their_nonce = 0
        self._challenges = FIFOCache[int, Address](_MAX_CHALLENGES)
        self._probed_at = -NEVER
        self._unanswered_since = self._listening_since = NEVER
        self._answer_by = NEVER
        self._is_probe_due = True
        self._fastest = (0, 0)
        self._jitter_factor = 1.0

    @property
    def address(self) -> Address:
        return self.paths.best.address

    @property
    def is_ready(self) -> bool:
        return self.is_mutual and self.directory.version != 0

    @property
    def expires_at(self) -> int:
        return min(self.heard_at + EXPIRE_AFTER, self._gives_up_at)

    @property
    def _gives_up_at(self) -> int:
        """When unanswered probes end the session, even if we still hear the peer."""
        expiry = self._unanswered_since + EXPIRE_AFTER * self._probe_scale if self.link else NEVER
        return min(expiry, self._answer_by)

    @property
    def _overdue_at(self) -> int:
        # In a large studio, one lost HELLO must not bring a probe from every host.
        return self.heard_at + SUSPECT_AFTER + (SECOND if self._probe_scale > 1 else 0)

    @property
    def _suspect_at(self) -> int:
        return max(self._overdue_at, self._probed_at + RETRY)

    def is_silent(self, now: int) -> bool:
        """Return whether it has left three probes unanswered, though it has not yet expired."""
        return now > self._overdue_at + 3 * RETRY

    def demand_answer(self, by: int) -> None:
        self._answer_by = min(self._answer_by, by)
        self.probe_soon()

    def probe_soon(self) -> None:
        self._is_probe_due = True
        self.schedule_poll()

    def admit(self, packet: Packet, address: Address, now: int) -> bool:
        """Record a packet's arrival. Return False if another path has already brought it."""
        path = self.paths.by_address.get(address)
        if packet.kind != _HELLO:
            if not self._replays.admit(packet.counter):
                is_duplicate = path and len(self.paths) > 1 and self._replays.has(packet.counter)
                if is_duplicate and packet.kind >= PacketKind.EVENTS:
                    return False
                raise PacketRefusedError("replayed")
        elif self._replays.admit(packet.counter):
            self.hello_heard_at = now
        elif now - self.hello_heard_at > RETRY or not self._replays.has(packet.counter):
            raise PacketRefusedError("replayed")  # else a second network card has heard it too
        self.heard_at = now
        if path:
            path.heard_at = now
        elif self.paths.add(address, now):
            self.probe_soon()
        if self.link:
            self.clock.record_inbound(packet.sent, now)
            sent, received = self._fastest
            if not received or now - packet.sent < received - sent:
                self._fastest = packet.sent, now
        return True

    def receive_query(self, query: QueryBody, sent: int, address: Address, now: int) -> None:
        self._handle_introduction(query, now)
        if query.status.nonce != self._their_nonce:
            self.probe_soon()  # it has forgotten us, or this is a replay: only a challenge tells
        introduction = self._introduction(query.challenge)
        other_lanes = introduction[-1].lanes[1:]
        room = wire.PAGE_BYTES - sum(LANE_STATUS_BYTES + len(each.missing) for each in other_lanes)
        page = self._local.directory.page(query, room)
        identity = IdentityBody(*(*introduction, sent, now, *page))
        self._local.send((PacketKind.IDENTITY, identity.encode(), [address]))

    def receive_identity(self, identity: IdentityBody, sent: int, now: int) -> None:
        if identity.challenge not in self._challenges:
            raise PacketRefusedError("replayed")
        if not now - IDLE_PROBES < identity.query_sent <= now:
            raise PacketRefusedError("malformed")
        address = self._challenges.pop(identity.challenge)
        round_trip = now - identity.query_sent - (sent - identity.query_received)
        if self.paths.record_answer(address, max(round_trip, 0), now) or not self.link:
            self.clock.record_probe(identity.query_sent, identity.query_received, sent, now)
        if address in self.paths.in_use:
            self._unanswered_since = NEVER
        self._answer_by = NEVER
        self.started_at = now - (sent - identity.started)
        if identity.status.nonce != self._their_nonce:
            self._open_link(identity, now)
        self._handle_introduction(identity, now)
        if self.directory.add_page(identity):
            self._is_probe_due = True  # ask for the next page, or confirm the last
            is_paced = self.is_ready and identity.directory_size <= _MAX_PACED_BYTES
            if not (is_paced and self.directory.is_behind):
                self._probed_at = -NEVER

    def receive_stream(self, packet: Packet, now: int) -> None:
        if not self.link:
            raise PacketRefusedError("stale_link")
        if packet.kind == PacketKind.EVENTS:
            self.link.receive_events(packet, now)
        else:
            self.link.receive_transfer(packet, now)

    def poll(self, now: int) -> None:
        if self.link:
            self.link.poll(now)
        next_probe = self._next_probe(now)
        if now >= min(next_probe, self._suspect_at):
            self._probe(now)
            next_probe = self._next_probe(now)
        if len(self.paths) > 1:
            next_probe = min(next_probe, self._check_paths(now))
        self.next_work = min(
            next_probe, self._gives_up_at, self.link.deadline if self.link else NEVER
        )
        self.renew_deadline()

    def renew_deadline(self) -> None:
        """Update the deadline after a routine HELLO. It is cheap: an idle node does little else."""
        self.deadline = min(self.next_work, self._suspect_at, self.heard_at + EXPIRE_AFTER)

    def schedule_poll(self, date: int = 0) -> None:
        """Bring the next poll forward to `date`."""
        self.next_work, self.deadline = min(self.next_work, date), min(self.deadline, date)

    def _open_link(self, identity: IdentityBody, now: int) -> None:
        if self.link:
            self.link.close(now)
        self._their_nonce, self.is_mutual = identity.status.nonce, False
        self._is_probe_due = True
        self.link = HostLink(
            self._nonce ^ self._their_nonce,
            identity.hello,
            self._local.settings,
            self.clock,
            self._local.counters_of(self.name),
            self._local.budget,
            self._local.repeat_budget,
            self._local.slot,
            self._send_by_all_paths,
            self.notices.append,
            self._local.cues_of(self),
            lambda: self.is_ready,
        )

    def _send_by_all_paths(self, kind: PacketKind, body: bytes) -> None:
        self._local.send((kind, body, self.paths.in_use))

    def _introduction(self, challenge: int) -> tuple[int, int, bytes, LinkStatus]:
        fastest, self._fastest = self._fastest, (0, 0)
        lanes = self.link.status() if self.link else []
        status = LinkStatus(self._nonce, self._their_nonce, self.directory.version, *fastest, lanes)
        return challenge, self._local.started_at, self._local.hello_body, status

    def _handle_introduction(self, message: ProbeBody, now: int) -> None:
        status = message.status
        self.directory.record_announced(message.hello.directory_version)
        if self.link and (status.nonce, status.your_nonce) == (self._their_nonce, self._nonce):
            self.is_mutual = True
            self.confirmed_version = status.your_directory_version
            if status.fastest_received and now - IDLE_PROBES * 2 < status.fastest_sent <= now:
                self.clock.record_outbound(status.fastest_sent, status.fastest_received)
            self.link.handle_status(status.lanes, now)

    def _probe(self, now: int) -> None:
        for path in self.paths.all:
            self._probe_path(path, now)
        self._probed_at, self._is_probe_due = now, False
        self._jitter_factor = self._local.random.uniform(0.5, 1.5)  # keeps hosts out of step
        self._unanswered_since = min(self._unanswered_since, now)

    def _probe_path(self, path: NetworkPath, now: int) -> None:
        for address in path.to_probe(now):
            challenge = self._local.random.getrandbits(64)
            self._challenges[challenge] = address
            query = QueryBody(*self._introduction(challenge), *self.directory.request())
            self._local.send((PacketKind.QUERY, query.encode(), [address]))

    def _check_paths(self, now: int) -> int:
        """Probe any path that is silent while another works. Return when to check again."""
        for path in self.paths.all:
            if now >= path.next_check(now):
                self._probe_path(path, now)
                self.paths.update_in_use(now)
        return min(path.next_check(now) for path in self.paths.all)

    def _next_probe(self, now: int) -> int:
        last, scale = self._probed_at, self._probe_scale
        if self._is_probe_due:
            return last + _URGENT_PROBES
        if not self.link:
            return last + RETRY * max(scale, 1 if now - self.met_at < EXPIRE_AFTER else 5)
        dates, is_listening, is_playing, follows_jitter = [], False, False, False
        for lane in self.link.lanes.values():
            sender, receiver = lane.sender, lane.receiver
            is_listening |= now - receiver.last_heard_at < _ACTIVE_FOR
            if now - sender.last_sent_at < _ACTIVE_FOR:
                is_playing = True
                follows_jitter |= sender.compensation.follows_jitter
            dates.append(max(sender.report_wanted_at, last + REPAIR_INTERVAL))
            if receiver.losses.is_report_due or sender.is_stalled:
                dates.append(last + _URGENT_PROBES)
        retry = RETRY if is_listening or is_playing else RETRY * scale
        interval = FAST_PROBES if follows_jitter else self._routine_interval(is_listening, now)
        self._listening_since = min(self._listening_since, now) if is_listening else NEVER
        # When a whole large studio begins to play, its hosts must not all probe at once.
        turn = self._listening_since + self._local.slot.start_in(SECOND) if is_listening else last
        dates.append(max(last + int(self._jitter_factor * interval), turn))
        is_confirmed = self.confirmed_version == self._local.directory.version
        is_settled = self.is_mutual and is_confirmed and not self.directory.is_behind
        if not is_settled or self._unanswered_since != NEVER:
            dates.append(last + retry)
        return min(dates)

    def _routine_interval(self, is_listening: bool, now: int) -> int:
        if is_listening:
            return self._probe_scale * (BUSY_PROBES if self.clock.is_precise else FAST_PROBES)
        idle_scale = max(1, self._local.peer_count**2 // 16)
        if self.clock.wants_first_probes(now):
            is_rough = self.clock.best_transit > _ROUGH_TRANSIT  # all probe a new host at once
            return min(FAST_PROBES * idle_scale, WARM_UP // 2 if is_rough else NEVER)
        if self.clock.is_precise:
            return IDLE_PROBES * self._probe_scale**2
        return min(BUSY_PROBES // 2 * idle_scale, 3 * IDLE_PROBES * self._probe_scale)

    @property
    def _probe_scale(self) -> int:
        """The factor on probe intervals. Every pair of hosts probes, so it grows with them."""
        return max(1, self._local.peer_count // 8)
