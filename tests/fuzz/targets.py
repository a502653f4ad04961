"""Each target takes any bytes, and raises only if msnet is at fault. It comes with seed inputs."""

import contextlib
import copy
from random import Random

import msgspec

from msnet.control import frames
from msnet.control.requests.patching import ConnectRequest
from msnet.errors import MsnetError
from msnet.model.directory import (
    ClientDirectoryDelta,
    ClientOrFolderEntry,
    HostClientDirectory,
    PatchConnection,
)
from msnet.model.filter import EventFilter
from msnet.model.nearby import NearbyNonMemberReport
from msnet.model.steps import at_once
from msnet.routing.peer_directory import read_change, read_whole
from msnet_protocol import mag
from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.lan.host import HostProtocolStateMachine
from msnet_protocol.lan.notices import EventsArrivedNotice
from msnet_protocol.lan.settings import HostProtocolSettings
from msnet_protocol.lan.wire import HEADER, PacketKind
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.smf.layout import BadMidiFileError
from msnet_protocol.midi.smf.reading import MidiFile
from msnet_protocol.midi.stream import MidiByteStreamParser
from msnet_protocol.midi2.authentication import Credentials
from msnet_protocol.pairing.wire import JoinRefusal, JoinRequest, decode_answer, encode_answer
from tests.rig.bridged import Bridged, midi2, rtp
from tests.rig.pairing import WELCOME, Room
from tests.rig.requests import named
from tests.rig.virtual import MS, ROUTE, SECOND, Kernels, Lan, dump

TARGETS = {}
KEY = bytes(range(32))


def target(make):
    TARGETS[make.__name__] = make
    return make


def mutate(data, random):
    data = bytearray(data)
    for _ in range(random.randint(1, 3)):
        place = random.randrange(len(data) + 1)
        width = random.choice([1, 1, 1, 4])
        data[place : place + random.choice([0, width, width, width, 999])] = random.choice(
            [random.randbytes(width), b"\xff" * width, bytes(width)]
        )
    return bytes(data)


@target
def packets():
    """Bodies from a peer that has passed the handshake, so they reach every parser."""
    state = {}

    def meet():
        lan = Lan()
        state["lan"], state["pair"], state["uses"] = lan, lan.pair(), 0
        return lan

    lan = meet()
    a, _ = state["pair"]
    lan.drop_nth(PacketKind.EVENTS, 1)
    for message in ("90 3c 40", "b0 07 01", dump(20), dump(1500), dump(5000), "f0 7f 00 06 01 f7"):
        a.play(message)
        lan.run(100 * MS)
    a.host.end("b", ROUTE, a.station.now)
    a.host.publish_directory(None, lambda: b"directory")
    a.station.wake()
    lan.run(SECOND)
    seeds = [d[5:6] + d[HEADER.size : -4] for source, d in lan.sent if source == "a"]
    state["uses"] = 999

    def feed(data):
        if state["uses"] >= 10:
            meet()
        state["uses"] += 1
        a, b = state["pair"]
        datagram = a.host._envelope.seal(data[0] & 127 if data else 0, data[1:1100], a.station.now)
        b.host.receive(datagram, "a", b.station.now)
        b.station.wake()
        state["lan"].run(20 * MS)
        assert all(
            is_well_formed(e.raw)
            for n in b.notices
            if isinstance(n, EventsArrivedNotice)
            for e in n.events
        )
        return dict(b.host.refused)

    return feed, seeds


@target
def strangers():
    """Whole datagrams from a node that has no key."""
    lan = Lan()
    lan.add("a", key=bytes(32))
    lan.add("b", key=KEY)
    lan.add("c")
    lan.run(SECOND)
    released = "4d534e54 01 01 0035" + "00" * 24 + "01 01 0000003f 00000001 0161 0173 010100"
    seeds = [*dict(lan.sent).values(), bytes.fromhex(released + "00" * 4)]

    def feed(data):
        host = HostProtocolStateMachine(HostProtocolSettings("own", key=KEY[::-1]), Random(0), 0)
        host.receive(data, "there", 0)
        assert [address for _, address in host.poll(0).datagrams] == [None]
        return dict(host.refused), [str(NearbyNonMemberReport(*each)) for each in host.nearby(0)]

    return feed, seeds


@target
def pairing():
    """Datagrams for an inviter and a joiner that are each at the same step of an exchange."""
    room = Room()
    inviter = room.invite()
    joiner = room.join(inviter.code, "joiner")
    steps, seen = [], set()
    while len(joiner.news) < 2:
        for _, datagram in room.sent:
            if datagram[5] not in seen:
                seen.add(datagram[5])
                steps.append((datagram, copy.deepcopy((inviter.side, joiner.side)), room.world.now))
        room.world.run(100)
    by_kind = {datagram[5:6]: step for datagram, *step in steps}

    def feed(data):
        sides, now = by_kind.get(data[5:6]) or steps[-1][1:]
        for side in (copies := copy.deepcopy(sides)):
            side.receive(data, "joiner", int(now))
        return [(len(side.poll(int(now) + SECOND)), side.news) for side in copies]

    return feed, [datagram for datagram, *_ in steps]


@target
def pairing_contents():
    """What is sealed in an exchange, from a side that knows the code."""

    def feed(data):
        found = []
        for decode in (JoinRequest.decode, decode_answer):
            with contextlib.suppress(PacketRefusedError):
                found.append(decode(data))
        return found

    answers = WELCOME._replace(known=["rack"]), JoinRefusal("the name is taken.")
    return feed, [JoinRequest(2, "2.0", "id", ["a", "b"]).encode(), *map(encode_answer, answers)]


def bridged(make):
    """Datagrams for a bridge that has a session open."""
    pair = Bridged(make)
    for message in (
        "b0 00 01",
        "c0 05",
        "90 3c 40",
        "e0 00 50",
        dump(1500),
        "80 3c 40",
        *("b0 65 00", "b0 64 00", "b0 06 02", "b0 60 00", "a0 3e 10", "b0 79 00", "b1 7b 00"),
        *("f3 01", "fa", "f8", "f0 7f 7f 01 01 20 01 02 03 f7", "f1 01"),
        "90 3e 40",
    ):
        pair.play(message)
    seeds = [bytes([socket]) + data for data, socket in pair.sent]
    if make is not rtp:  # discovery, a challenge, and a goodbye with text
        more = "ff040001 f0000101 0000001f" + "00" * 8, "13040001" + "41" * 16, "f0014200 6e6f0000"
        seeds += [b"\1MIDI" + bytes.fromhex(each) for each in more]
    state = {"uses": 0}

    def feed(data):
        if state["uses"] % 5 == 0:
            state["pair"] = Bridged(make)
        state["uses"] += 1
        pair = state["pair"]
        socket = data[0] % 2 if data else 0
        pair.deliver(1, data[1:], socket if make is rtp else 0, socket)
        pair.deliver(0, data[1:], socket, socket if make is rtp else 0)
        pair.world.run(30 * MS)
        assert all(map(is_well_formed, pair.heard))
        return pair.heard, dict(pair.machines[1].mailbox.refused)

    return feed, seeds


@target
def rtp_midi():
    return bridged(rtp)


@target
def network_midi2():
    return bridged(midi2)


@target
def network_midi2_with_passwords():
    credentials = Credentials("secret", {"Rosa": "password"})
    return bridged(lambda name, seed: midi2(name, seed, credentials=credentials))


@target
def mag_messages():
    return mag.decode, [
        mag.ComponentSysExMessage(
            mag.ComponentSysExKind.DUMP, bytes(8), b"TRSP", 0, b"\xff{}"
        ).encode()
    ]


@target
def midi_bytes():
    def feed(data):
        messages = MidiByteStreamParser().feed(data)
        assert all(map(is_well_formed, messages))
        return messages

    return feed, [bytes.fromhex("90 3c 40 3e 40 f0 7d f8 01 f7 c0 01 f2 01 02")]


@target
def midi_files():
    def feed(data):
        with contextlib.suppress(BadMidiFileError):
            events = list(MidiFile(data))
            assert all(is_well_formed(event.raw) for event in events)
            return events

    track = bytes.fromhex("00 ff5103 07a120 00 903c40 60 3c00 00 f002 7df7 00 ff2f00")
    return feed, [b"MThd\0\0\0\6\0\1\0\1\0\x60MTrk" + len(track).to_bytes(4) + track]


@target
def local_socket():
    def feed(data):
        stream = frames.ControlFrameReader()
        stream.feed(data)
        with contextlib.suppress(MsnetError):
            message = frames.decode(stream.next() or b"")
            if isinstance(message, frames.RequestFrame) and (kind := named(message.wire_name)):
                return message.request(kind)
            events = message.events if isinstance(message, frames.EventsFrame) else ()
            return [to_plain(event) for event in events if is_well_formed(event.raw)]

    events = [
        Event(b"\x90\x3c\x40", 5, 1),
        Event.make("note", note=1, duration=9),
        Event.make("rpn"),
    ]
    return feed, [
        frames.frame(frames.EventsFrame(1, events)),
        frames.frame(
            frames.RequestFrame.of(1, ConnectRequest("keys", "b:synth", EventFilter(channels=(1,))))
        ),
    ]


@target
def directories():
    def feed(data):
        router = Kernels().a
        with contextlib.suppress(MsnetError):
            for read in (read_whole, read_change):
                known = router.graph.directories.get("b", HostClientDirectory())
                at_once(router.follow("b", at_once(read("b", data, known))))
            return list(at_once(router.graph.reach("b:x"))), router.graph.connections

    members = (
        ClientOrFolderEntry("f", "folder"),
        ClientOrFolderEntry("x", "program", 1),
        ClientOrFolderEntry("f/y", "device", 2),
    )
    connections = (
        PatchConnection("b:x", "b:f", EventFilter(channels=(0,)), 99),
        PatchConnection("b:f/", "b:f/y"),
    )
    return feed, [msgspec.msgpack.encode(ClientDirectoryDelta(members, connections))]
