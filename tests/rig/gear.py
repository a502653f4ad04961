"""A bridge machine in virtual time, among models of real peers that share no code with it."""

import struct
from collections import defaultdict

from msnet_protocol.bridge import (
    PeerEventsNotice,
    PeerJoinedNotice,
    PeerLeftNotice,
    PeerLostPacketsNotice,
    PeerRefusedNotice,
)
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.units import SECOND
from msnet_simulator.world import VirtualTimeScheduler

US = "10.0.0.1"


class Stage:
    """`heard` has the releases that the machine's driver would add."""

    def __init__(self, machine, ports=(5004, 5005)):
        self.world, self.gear, self.passes = VirtualTimeScheduler(0), [], lambda data, address: True
        self.dated, self.present, self.turned_away, self.sent = [], {}, [], []
        self.world.run(SECOND)
        self.boot(machine, ports)

    def boot(self, machine, ports=(5004, 5005)):
        self.machine, self.ports, self._held = machine, ports, defaultdict(HeldNotes)
        self.present.clear()

    @property
    def now(self):
        return int(self.world.now)

    @property
    def heard(self):
        return [raw.hex(" ") for _, raw in self.dated]

    def run(self, seconds):
        self._poll()
        self.world.run(round(seconds * SECOND))

    def play(self, *messages, wait=0.01):
        for peer in self.machine.backlogs():
            for message in messages:
                self.machine.send(peer, Event(bytes.fromhex(message), self.now))
        self.run(wait)

    def cut(self, seconds, meanwhile=lambda: None):
        self.passes = lambda data, address: False
        meanwhile()
        self.run(seconds)
        self.passes = lambda data, address: True

    def to_us(self, data, sender, port):
        if self.passes(data, sender) and port in self.ports:
            self.world.at(self.now + 200, self._receive, data, sender, self.ports.index(port))

    def _receive(self, data, sender, socket):
        self.machine.receive(data, sender, socket, self.now)
        self._poll()

    def _poll(self):
        self.machine.poll(self.now)
        datagrams, notices = self.machine.mailbox.take()
        for data, address, socket in datagrams:
            self.sent.append((data, address))
            for gear in self.gear if self.passes(data, address) else ():
                if gear.host == address[0] and address[1] in gear.ports:
                    self.world.at(
                        self.now + 200, gear.receive, data, address[1], self.ports[socket]
                    )
        for notice in notices:
            self._take(notice)
        self.world.at(self.machine.deadline, self._ring, self.machine.deadline)

    def _ring(self, deadline):
        if self.machine.deadline == deadline:
            self._poll()

    def _take(self, notice):
        match notice:
            case PeerJoinedNotice(peer, name):
                self.present[peer] = name
            case PeerRefusedNotice(_, why):
                self.turned_away.append(why)
            case PeerEventsNotice(peer, events):
                for event in events:
                    self._held[peer].follow(event.raw)
                    self.dated.append((event.date, event.raw))
            case PeerLostPacketsNotice(peer) | PeerLeftNotice(peer):
                self.dated += [(self.now, each.raw) for each in self._held[peer].release()]
                if isinstance(notice, PeerLeftNotice):
                    del self.present[peer]


class Gear:
    def __init__(self, stage, host, ports):
        self.stage, self.host, self.ports, self.heard = stage, host, ports, []
        stage.gear.append(self)
        self.boot()

    def say(self, data, own_port, port):
        self.stage.to_us(data, (self.host, own_port), port)


class Board(Gear):
    """As the Arduino library: the same SSRC, token and sequence at each start, no journal, and no
    answer to an invitation from an SSRC that it knows."""

    ssrc = token = 0x1234

    def __init__(self, stage, host="10.0.0.2", name="Pedal", port=5004):
        self.name = name
        super().__init__(stage, host, (port, port + 1))

    def boot(self):
        self.known, self.sequence, self.booted_at = set(), 100, self.stage.now

    @property
    def ticks(self):
        return (self.stage.now - self.booted_at) // 100

    def invite(self):
        self._exchange(b"IN", self.token, 0)
        self.stage.run(1)

    def play(self, message, ahead=0, wait=0.01):
        raw, self.sequence = bytes.fromhex(message), self.sequence + 1
        header = struct.pack(">HHII", 0x8061, self.sequence, self.ticks + ahead // 100, self.ssrc)
        if self.known:
            self.say(header + bytes([len(raw)]) + raw, self.ports[1], 5005)
        self.stage.run(wait)

    def receive(self, data, port, their_port):
        side, command = self.ports.index(port), data[2:4]
        if data[0] == 0x80:
            self.receive_midi(data)
        elif command == b"CK" and data[4:8] in self.known and data[8] == 0:
            fields = self.ssrc, 1, data[12:20], self.ticks, 0
            self.say(b"\xff\xffCK" + struct.pack(">IB3x8sQQ", *fields), port, their_port)
        elif command == b"BY":
            self.known.discard(data[12:16])
        elif command == b"IN" and (side == 1) == (data[12:16] in self.known):
            self.known.add(data[12:16])
            self._exchange(b"OK", int.from_bytes(data[8:12]), side)
        elif command == b"OK" and side == 0:
            self.known.add(data[12:16])
            self._exchange(b"IN", self.token, 1)

    def receive_midi(self, data):
        is_long = data[12] >> 7
        size = (data[12] & 15) << 8 | data[13] if is_long else data[12] & 15
        listed, journal = data[13 + is_long :][:size], data[13 + is_long + size :]
        while listed:  # every command has its status, and here a delta takes one byte
            size = 2 if listed[0] >> 4 in (12, 13) else 3
            self.heard.append(listed[:size].hex(" "))
            listed = listed[size + 1 :]
        return journal

    def _exchange(self, command, token, side):
        body = struct.pack(">III", 2, token, self.ssrc) + self.name.encode() + b"\0"
        self.say(b"\xff\xff" + command + body, self.ports[side], 5004 + side)


class Rtpmidid(Board):
    """It plays every journal, lost packet or not, and misreads one of several channels."""

    def receive_midi(self, data):
        if journal := super().receive_midi(data):
            self.heard += ["a misread journal"] * bool(journal[0] & 15)
            feedback = struct.pack(">IH", self.ssrc, 0) + journal[1:3]
            self.say(b"\xff\xffRS" + feedback, self.ports[0], 5004)


class Windows(Gear):
    """A Network MIDI 2.0 host. Invited again from a port that it knows, it keeps its numbers."""

    def __init__(self, stage):
        super().__init__(stage, "10.0.0.2", (5673,))

    def boot(self):
        self.expected = {}  # by port

    def answer(self, port, code, specific=0, payload=b""):
        head = struct.pack(">BBH", code, len(payload) // 4, specific)
        self.say(b"MIDI" + head + payload, 5673, port)

    def receive(self, data, _, port):
        rest = data[4:]
        while rest:
            code, words, specific = struct.unpack_from(">BBH", rest)
            head, payload, rest = rest[:4], rest[4 : 4 + 4 * words], rest[4 + 4 * words :]
            if code == 0x01:
                self.expected.setdefault(port, 0)
                for answer in (0x11, 0x10):
                    self.answer(port, answer, 0x100, b"PC\0\0id\0\0")
            elif code == 0x20:
                self.answer(port, 0x21, 0, payload)
            elif code == 0x82:
                self.expected[port] = 0
                self.answer(port, 0x83)
            elif code == 0xFF and not self.receive_data(port, head, specific, payload):
                return

    def receive_data(self, port, head, sequence, payload):
        if port not in self.expected:
            self.answer(port, 0xF0, 0x500)
        elif sequence >= self.expected[port]:
            self.expected[port] = sequence + 1
            self.heard += [payload[at + 1 : at + 4].hex(" ") for at in range(0, len(payload), 4)]
        return True


class Zephyr(Windows):
    """It reads 256 bytes, stops at a command that is not one packet, and plays repeats again."""

    def receive(self, data, own_port, port):
        assert len(data) <= 256 or not self.heard
        super().receive(data, own_port, port)

    def receive_data(self, port, head, sequence, payload):
        if port not in self.expected or len(payload) != 4:
            self.answer(port, 0x8F, 0x300 if port in self.expected else 0x200, head)
            return False
        self.heard += [payload[1:].hex(" ")] * any(payload)
        return True
