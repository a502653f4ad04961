"""Two bridge machines on a lossy link, in virtual time. The first invites the second."""

import zlib
from random import Random

from msnet_protocol.bridge import (
    PeerAdmissionPolicy,
    PeerEventsNotice,
    PeerJoinedNotice,
    PeerLeftNotice,
    PeerLostPacketsNotice,
)
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.midi2.endpoint import Midi2Endpoint
from msnet_protocol.midi2.wire import Midi2EndpointIdentity
from msnet_protocol.rtp.participant import RtpEndpoint
from msnet_protocol.units import MS, SECOND
from msnet_simulator.world import VirtualTimeScheduler


class Allowing(PeerAdmissionPolicy):
    def __init__(self, allows_address):
        self.allows_address = allows_address


def rtp(name, seed):
    return RtpEndpoint(name, zlib.crc32(name.encode()), 5 * MS, Random(seed))


def midi2(name, seed, **options):
    return Midi2Endpoint(Midi2EndpointIdentity(name, "id"), Random(seed), **options)


class Bridged:
    OFFSETS = (SECOND, 2**32 * 100 - 2 * SECOND)  # the second one's time stamps soon wrap

    def __init__(self, make, seed=0):
        self.world, self.loss, self.jitter = VirtualTimeScheduler(seed), 0, 0
        self.machines = [make("one", 1), make("two", 2)]
        self.peers, self.sent, self.dated, self.held = [None, None], [], [], HeldNotes()
        self.machines[0].invite([("1", 5004)])
        self.poll(0)
        self.world.run(SECOND)

    @property
    def heard(self):
        """By the second machine, with the releases that its driver would add."""
        return [raw for _, raw in self.dated]

    def now(self, side):
        return int(self.world.now) + self.OFFSETS[side]

    def play(self, message, wait=10 * MS):
        raw = bytes.fromhex(message) if isinstance(message, str) else message
        self.machines[0].send(self.peers[0], Event(raw, self.now(0)))
        self.poll(0)
        self.world.run(wait)

    def deliver(self, side, data, socket, their_socket):
        sender = str(1 - side), 5004 + their_socket
        self.machines[side].receive(data, sender, socket, self.now(side))
        self.poll(side)

    def poll(self, side):
        machine, random = self.machines[side], self.world.random
        machine.poll(self.now(side))
        datagrams, notices = machine.mailbox.take()
        for data, (_, port), socket in datagrams:
            self.sent += [(data, socket)] if side == 0 else []
            if random.random() >= self.loss:
                date = self.world.now + 200 + random.uniform(0, self.jitter)
                self.world.at(date, self.deliver, 1 - side, data, port - 5004, socket)
        for notice in notices:
            if isinstance(notice, PeerJoinedNotice):
                self.peers[side] = notice.peer
            elif side == 1 and isinstance(
                notice, PeerEventsNotice | PeerLostPacketsNotice | PeerLeftNotice
            ):
                for event in (
                    notice.events if isinstance(notice, PeerEventsNotice) else self.held.release()
                ):
                    self.held.follow(event.raw, event.port)
                    self.dated.append((event.date - self.OFFSETS[1], event.raw))
        deadline = machine.deadline
        self.world.at(deadline - self.OFFSETS[side], self._ring, side, deadline)

    def _ring(self, side, deadline):
        if self.machines[side].deadline == deadline:
            self.poll(side)
