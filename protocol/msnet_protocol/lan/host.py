"""The state machine of one host: the entry point to the whole protocol.

Feed it with `receive` and `send`, call `poll` after each and at `deadline`, and carry out what
`poll` returns. Real sockets and the simulator drive it alike.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from random import Random
from typing import Any

import msgspec
from cachetools import FIFOCache

from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.lan import wire
from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.discovery import nearby
from msnet_protocol.lan.discovery.hello import HelloSchedule
from msnet_protocol.lan.discovery.members import (
    MAX_HOSTS,
    MemberHostEntry,
    MemberHostTable,
    UnusableStudioNode,
)
from msnet_protocol.lan.discovery.paths import Address
from msnet_protocol.lan.discovery.peer import LocalHostState, Outgoing, PeerSession
from msnet_protocol.lan.envelope import Packet, PacketEnvelopeCodec
from msnet_protocol.lan.notices import CueMissedNotice, DeliveryOutcome, Notice
from msnet_protocol.lan.probes import IdentityBody, QueryBody, parse_body, parse_hello
from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.reliable.cues import ReliableCueReceiver, ReliableCueSender
from msnet_protocol.lan.reliable.ordered_messages import OnOutcome
from msnet_protocol.lan.settings import HostProtocolSettings, is_name
from msnet_protocol.lan.stream.link import CueSenderReceiverPair
from msnet_protocol.lan.stream.sender import EventStreamSender
from msnet_protocol.lan.wire import PacketKind, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.units import NEVER

EVERYONE = None  # as an address: the multicast group on each interface, and each given peer
_EVENTS = PacketKind.EVENTS


class HostProtocolOutput(msgspec.Struct, gc=False):
    datagrams: list[tuple[bytes, Address]]
    notices: list[Notice]


class HostProtocolStateMachine:
    def __init__(
        self,
        settings: HostProtocolSettings,
        random: Random,
        now: int,
        show: Callable[[Any], str] = str,
        network_of: Callable[[Any], str] = lambda address: "",
    ) -> None:
        """`network_of` names the interface of ours by which an address is reached."""
        self.settings = settings
        self.counters: dict[str, LinkCounters] = {}
        self.refused: Counter[str] = Counter()
        self._table = MemberHostTable(settings.name, lambda run: self._cues[run][0].sender)
        self.members, self._members_by_run = self._table.by_name, self._table.by_run
        self.heard_itself_at = 0
        self._show = show
        self._run = random.getrandbits(64)
        self._envelope = PacketEnvelopeCodec(self._run, settings.key)
        self._outbox: list[Outgoing] = []
        self._local = LocalHostState(
            settings, random, now, self._outbox.append, self._counters_of, network_of, self._cues_of
        )
        self._peers: dict[int, PeerSession] = {}
        # By run. A cue channel outlives its link.
        self._cues: dict[int, tuple[CueSenderReceiverPair, PeerSession]] = {}
        self._ready_senders: dict[EventStreamSender, PeerSession] = {}  # with a note to send now
        self._departed = FIFOCache[int, None](MAX_HOSTS)
        self._nearby = nearby.NearbyNonMemberTable()
        self._notices: list[Notice] = []
        self.deadline = self._next_full_poll = now
        self._hellos = HelloSchedule(random, now)
        self._local.rebuild_hello()

    @property
    def started_at(self) -> int:
        """When this host started, or last changed its studio."""
        return self._local.started_at

    @property
    def is_directory_known(self) -> bool:
        """Whether every host has confirmed our latest directory."""
        version = self._local.directory.version
        return all(member.peer.confirmed_version == version for member in self.members.values())

    def publish_directory(self, change: bytes | None, make_whole: Callable[[], bytes]) -> None:
        """Publish one change. Until the next, `make_whole` must return the directory as of now."""
        self._local.directory.advance(make_whole, change)
        self._local.rebuild_hello()
        for peer in self._peers.values():
            peer.probe_soon()
        self._schedule_full_poll()

    def refetch_directory(self, host: str) -> None:
        """Fetch a host's whole directory again, after a change that could not be applied."""
        if member := self.members.get(host):
            member.peer.directory.forget()

    def announce(self) -> None:
        """Send HELLO now, because the network has changed."""
        self._hellos.restart()
        self._schedule_full_poll()

    def send_hello(self, address: Address) -> None:
        self._local.send((PacketKind.HELLO, self._local.hello_body, [address]))
        self._hellos.due_at = 0
        self._schedule_full_poll()

    def send(
        self,
        host: str,
        route: RouteHeader,
        events: list[Event],
        on_outcome: OnOutcome | None = None,
        profile: str = "",
    ) -> bool:
        """Queue one event, or a run of channel messages in the order of their dates.

        Return whether that may have brought the deadline forward.
        """
        member = self.members.get(host)
        if member is None:
            if on_outcome:
                for _ in events:
                    on_outcome(DeliveryOutcome.REFUSED)
            return False
        sender = member.link.senders.get(profile) or member.link.sender(profile)
        if len(events) == 1 and events[0].raw[0] >= 0xB0:
            sender = member.link.sender_in_order(sender, route, events[0].raw)
        date = sender.put(route, events, on_outcome)
        if date >= member.peer.next_work:
            return False
        if date and not sender.span:
            self._ready_senders[sender] = member.peer
            self.deadline = 0
        else:
            self._schedule_peer(member.peer, date)
        return True

    def is_busy_with(self, source: int) -> bool:
        """Return whether anything that the source has sent still awaits confirmation."""
        lanes = (lane for each in self.members.values() for lane in each.link.lanes.values())
        has_cues = any(cues.sender.is_busy_with(source) for cues, _ in self._cues.values())
        return has_cues or any(lane.sender.is_busy_with(source) for lane in lanes)

    def send_control_record(
        self, host: str, record: PacketRecord, profile: str, is_urgent: bool = False
    ) -> None:
        """Queue a record to leave with the next event, or, if urgent, now with its whole group."""
        if (member := self.members.get(host)) and len(record.payload) <= wire.PIECE_BYTES:
            (sender := member.link.sender(profile)).put_control_record(record, is_urgent)
            if is_urgent:
                self._ready_senders[sender], self.deadline = member.peer, 0

    def end(
        self,
        host: str,
        route: RouteHeader,
        date: int,
        is_cut: bool = False,
        profiles: Iterable[str] = ("",),
    ) -> None:
        """End a route: its destinations release its held notes, after its last event."""
        if member := self.members.get(host):
            for sender in dict.fromkeys(map(member.link.sender, profiles)):
                sender.end(route, date, is_cut)
            self._schedule_peer(member.peer)

    def receive(self, datagram: bytes, address: Address, now: int) -> None:
        try:
            packet = self._envelope.open(datagram)
            member = self._members_by_run.get(packet.run)
            if member and packet.kind == _EVENTS:
                self._receive_events(member, packet, address, now)
            elif packet.run != self._run:
                self._receive(packet, address, now)
            else:  # multicast comes back to its sender, unless a firewall is in the way
                self.heard_itself_at = now
        except PacketRefusedError as refusal:
            (reason,) = refusal.args
            self.refused[reason] += 1
            if reason in nearby.REASONS:
                self._nearby.record_refused(datagram, reason, address, now)

    def poll(self, now: int) -> HostProtocolOutput:
        while self._ready_senders:
            sender, peer = self._ready_senders.popitem()
            if (date := sender.send_now(now)) < peer.next_work:
                self._schedule_peer(peer, date)
        if now >= self._next_full_poll:
            self._full_poll(now)
        self.deadline = self._next_full_poll
        return self._output(now)

    def leave(self, now: int) -> HostProtocolOutput:
        addresses = [address for peer in self._peers.values() for address in peer.paths.in_use]
        for run in list(self._peers):
            self._forget(run, now)
        for cues, _ in self._cues.values():
            cues.sender.expire(NEVER)
        for address in [*addresses, EVERYONE]:
            self._local.send((PacketKind.BYE, b"", [address]))
        return self._output(now)

    def change_studio(self, studio: str, key: bytes | None, now: int) -> HostProtocolOutput:
        """Leave, and go on as a new run."""
        output = self.leave(now)
        self.settings = self._local.settings = replace(self.settings, studio=studio, key=key)
        self._run, self._local.started_at = self._local.random.getrandbits(64), now
        self._envelope = PacketEnvelopeCodec(self._run, key)
        self._local.rebuild_hello()
        self._nearby = nearby.NearbyNonMemberTable()
        for table in (self._table.vanished, self._ready_senders, self.counters, self._cues):
            table.clear()
        self.announce()
        return output

    def nearby(self, now: int) -> list[nearby.NearbyNonMemberNode]:
        """List the nodes that are heard but are not members, except a member's earlier run."""
        own = {(peer.name, a) for peer, _ in self.members.values() for a in peer.paths.by_address}
        return [
            node._replace(address=self._show(node.address))
            for node in self._nearby.listed(now)
            if (node.name, node.address) not in own
        ]

    def excluded_nodes(self, now: int) -> list[UnusableStudioNode]:
        return self._table.excluded(self._peers.values(), self.nearby(now), self._show, now)

    def forget_vanished(self, name: str) -> None:
        self._table.vanished.pop(name, None)

    def _schedule_peer(self, peer: PeerSession, date: int = 0) -> None:
        peer.schedule_poll(date)
        self._schedule_full_poll(date)

    def _schedule_full_poll(self, date: int = 0) -> None:
        self._next_full_poll = min(self._next_full_poll, date)
        self.deadline = min(self.deadline, date)

    def _full_poll(self, now: int) -> None:
        """Do the periodic work that a note does not need: HELLOs, probes, transfers and repair."""
        if now >= self._hellos.due_at:
            self._local.send((PacketKind.HELLO, self._local.hello_body, [EVERYONE]))
            self._hellos.advance(now)
        for run, peer in [item for item in self._peers.items() if now >= item[1].deadline]:
            if now >= peer.expires_at:
                if self._table.holds_name(peer):
                    self._table.vanished[peer.name] = peer.address, now
                self._forget(run, now)
            elif run in self._peers:
                peer.poll(now)
                self._notices += self._table.update(peer, now)
        dates = [self._resend_cues(*each, now) for each in self._cues.values() if each[0].sender]
        self._next_full_poll = min(
            [self._hellos.due_at, *dates, *[p.deadline for p in self._peers.values()]]
        )

    def _resend_cues(self, cues: CueSenderReceiverPair, peer: PeerSession, now: int) -> int:
        """Resend due cues, or send HELLO if their host has vanished. Return the next deadline."""
        cues.sender.expire(now)
        if due := cues.sender.take_due(now, peer.clock.round_trip):
            if member := self._members_by_run.get(peer.run):
                member.link.sender("direct").resend_cues(due, now)
            if peer.run in self._peers:
                self._peers[peer.run].probe_soon()  # it may have given up on us
            elif peer.run not in self._departed:
                self._local.send((PacketKind.HELLO, self._local.hello_body, peer.paths.in_use))
        return cues.sender.deadline

    def _cues_of(self, peer: PeerSession) -> CueSenderReceiverPair:
        def report(route: RouteHeader, event: Event, late: int | None) -> None:
            self._notices.append(CueMissedNotice(name, route, event, late))

        name, known = peer.name, self._cues.pop(peer.run, None)
        cues = (
            known[0]
            if known
            else CueSenderReceiverPair(ReliableCueSender(report), ReliableCueReceiver())
        )
        if len(self._cues) >= 2 * MAX_HOSTS:
            oldest = next(run for run in self._cues if run not in self._peers)
            self._cues.pop(oldest)[0].sender.expire(NEVER)
        self._cues[peer.run] = cues, peer
        return cues

    def _receive_events(
        self, member: MemberHostEntry, packet: Packet, address: Address, now: int
    ) -> None:
        peer = member.peer
        try:
            if peer.admit(packet, address, now) and not member.link.receive_events(packet, now):
                peer.schedule_poll()
        finally:
            if peer.deadline < self._next_full_poll:
                self._schedule_full_poll(peer.deadline)
        self._notices += peer.notices
        peer.notices.clear()

    def _receive(self, packet: Packet, address: Address, now: int) -> None:
        if packet.kind not in wire.KINDS:
            raise PacketRefusedError("unknown_kind")
        peer = self._peers.get(packet.run)
        if peer is None:
            peer = self._add_peer(packet, address, now)
            if peer is None:
                return
        self._schedule_full_poll()
        if not peer.admit(packet, address, now):
            return
        if packet.kind == PacketKind.HELLO:
            self._local.slot.follow_hello(packet.run, packet.sent, now)
            if packet.body == peer.last_hello:
                peer.renew_deadline()
                self._hellos.align(now, len(self._peers))
                return
            peer.directory.record_announced(parse_hello(packet.body).directory_version)
            peer.last_hello = packet.body
        elif packet.kind == PacketKind.QUERY:
            peer.receive_query(QueryBody.decode(packet.body), packet.sent, address, now)
        elif packet.kind == PacketKind.IDENTITY:
            peer.receive_identity(IdentityBody.decode(packet.body), packet.sent, now)
        elif packet.kind == PacketKind.BYE:
            self._forget(packet.run, now)
            self._departed[packet.run] = None
            return
        else:
            peer.receive_stream(packet, now)
        peer.schedule_poll()
        self._notices += self._table.update(peer, now)

    def _add_peer(self, packet: Packet, address: Address, now: int) -> PeerSession | None:
        if packet.kind == PacketKind.BYE:
            return None
        if packet.kind not in (PacketKind.HELLO, PacketKind.QUERY) or packet.run in self._departed:
            raise PacketRefusedError("unknown_sender")
        message = parse_body(PacketKind(packet.kind), packet.body)
        card = (message if packet.kind == PacketKind.HELLO else message.hello).card
        if not all(map(is_name, (card.name, card.studio, card.release))):
            raise PacketRefusedError("malformed")
        if card.studio != self.settings.studio:
            raise PacketRefusedError("other_studio")
        if len(self._peers) >= MAX_HOSTS:
            unproven = next((run for run, peer in self._peers.items() if not peer.link), None)
            if unproven is None:
                raise PacketRefusedError("too_many_hosts")
            self._forget(unproven, now)
        peer = self._peers[packet.run] = PeerSession(self._local, packet.run, card, address, now)
        self._local.share_network(self._run, self._peers)
        return peer

    def _forget(self, run: int, now: int) -> None:
        peer = self._peers.pop(run)
        self._local.share_network(self._run, self._peers)
        if peer.link:
            peer.link.close(now)
        if self._table.holds_name(peer):
            self._notices += self._table.remove(peer, now)
            for namesake in self._peers.values():
                if namesake.name.casefold() == peer.name.casefold():
                    self._notices += self._table.update(namesake, now)

    def _counters_of(self, name: str) -> LinkCounters:
        if name not in self.counters and len(self.counters) >= 2 * MAX_HOSTS:
            del self.counters[next(known for known in self.counters if known not in self.members)]
        return self.counters.setdefault(name, LinkCounters())

    def _output(self, now: int) -> HostProtocolOutput:
        output = HostProtocolOutput([], self._notices)
        for kind, body, addresses in self._outbox:
            datagram = self._envelope.seal(kind, body, now)
            for address in addresses:
                output.datagrams.append((datagram, address))
        self._outbox.clear()
        self._notices = []
        return output
