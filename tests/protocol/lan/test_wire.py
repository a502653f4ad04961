import zlib
from random import Random

import msgspec
import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from hypothesis import given
from hypothesis import strategies as st

from msnet_protocol.codec import PacketRefusedError, build, parse
from msnet_protocol.lan import records, wire
from msnet_protocol.lan.envelope import PacketEnvelopeCodec
from msnet_protocol.lan.host import HostProtocolStateMachine
from msnet_protocol.lan.probes import (
    LANE_STATUS_BYTES,
    IdentityBody,
    LaneStatus,
    LinkStatus,
    QueryBody,
)
from msnet_protocol.lan.settings import LANES, MAX_NAME_BYTES, HostProtocolSettings
from msnet_protocol.lan.wire import PacketKind, PacketRecordType, RouteHeader
from msnet_protocol.midi.kinds import SHORT_SIZE, is_well_formed
from tests.rig.virtual import SECOND, Lan

CARD, CARD_HEX = {"name": "a", "studio": "s", "release": "2.0"}, "08 0161 0173 03322e30"
HELLO = {"card": CARD, "repairs": True, "directory_version": 2}
HELLO_HEX = f"{CARD_HEX} 01 00000002"
ROUTE = {"source": 2, "port": 3, "flags": 0, "destinations": [4]}
TRANSFER = {"link": 1, "source": 2, "transfer": 3}

# Whoever changes these bytes must raise wire.VERSION.
GOLDEN = [
    (wire.Hello, HELLO, HELLO_HEX),
    (
        wire.Events,
        {
            "link": 1,
            "serial": 2,
            "sequence": 3,
            "date": 4,
            "delay": 80_000,
            "records": [
                {
                    "type": 1,
                    "content": {"offset": -1, "route": ROUTE, "payload": b"\0\x05\x90\x3c\x40"},
                }
            ],
        },
        "00000001 00000002 00000003 0000000000000004 00013880"
        "01 0011 ffffffff 0002 03 0000 01 0004 0005 903c40",
    ),
    (wire.Piece, {"ordinal": 1, "index": 0, "count": 2, "data": b"\xf0"}, "00000001 00 02 f0"),
    (
        wire.State,
        {"channel": 1, "generated": [0xB140], "notes": [[60, 129]], "settings": b"\xc1\x02"}
        | {"release": 64, "other_releases": [[11, 128]]},
        "01 01 b140 01 3c81 40 01 0b80 0002 c102",
    ),
    (
        wire.Reliable,
        {"number": 2, "first": 1, "life_left": 3, "is_end": False, "data": b"\xfa"},
        "00000002 00000001 00000003 00 fa",
    ),
    (
        wire.Receipt,
        {"link": 1, "received_before": 3, "played_before": 2},
        "00000001 00000003 00000002",
    ),
    (
        wire.Part,
        TRANSFER
        | {"index": 4, "size": 5, "after": 6, "date": 7, "route": ROUTE, "data": b"", "behind": 8},
        "00000001 0002 00000003 00000004 00000005 00000006 0000000000000007"
        "0002 03 0000 01 0004 0000 00000008",
    ),
    (wire.Ack, TRANSFER | {"index": 4}, "00000001 0002 00000003 00000004"),
    (wire.Undo, TRANSFER, "00000001 0002 00000003"),
]


@pytest.mark.parametrize(("layout", "fields", "expected"), GOLDEN)
def test_golden_bodies(layout, fields, expected):
    assert layout.build(fields) == build(layout, fields) == bytes.fromhex(expected)
    assert layout.build(parse(layout, bytes.fromhex(expected))) == bytes.fromhex(expected)


STATUS = LinkStatus(3, 4, 5, 6, -7, [LaneStatus(0, 8, 9, 10, 11, 12, 300, b"\x05")])
INTRODUCTION = 1, 2, bytes.fromhex(HELLO_HEX), STATUS
INTRODUCTION_HEX = f"01 02 c40e {HELLO_HEX} 96 03 04 05 06 f9 91 98 00 08 09 0a 0b 0c cd012c c40105"


@pytest.mark.parametrize(
    ("probe", "expected"),
    [
        (QueryBody(*INTRODUCTION, 1, 2), f"96 {INTRODUCTION_HEX} 01 02"),
        (
            IdentityBody(*INTRODUCTION, 1, 2, 3, 2, b"\x80", None, False),
            f"9b {INTRODUCTION_HEX} 01 02 03 02 c40180 c0 c2",
        ),
    ],
)
def test_golden_probes(probe, expected):
    body = bytes.fromhex(expected)
    assert (probe.encode(), probe.decode(body)) == (body, probe)
    with_a_later_field = bytes([body[0] + 1]) + body[1:] + b"\x07"
    assert probe.decode(with_a_later_field) == probe


def test_the_largest_identity_fits_a_packet():
    card = dict.fromkeys(["name", "studio"], "n" * MAX_NAME_BYTES) | {"release": "10.10.10"}
    large, date = 2**32 - 1, 2**63 - 1
    lane = LaneStatus(0, *[large] * 6, bytes(wire.REPORT_WINDOW // 8))
    assert len(msgspec.msgpack.encode(lane)) <= LANE_STATUS_BYTES + len(lane.missing)
    status = LinkStatus(large, large, large, date, date, [lane] * len(LANES))
    room = max(wire.PAGE_BYTES - (len(LANES) - 1) * (LANE_STATUS_BYTES + len(lane.missing)), 0)
    hello = wire.Hello.build(HELLO | {"card": card})
    body = IdentityBody(
        date, date, hello, status, date, date, large, large, bytes(room), large, False
    )
    assert wire.HEADER.size + len(body.encode()) + wire.TAG_BYTES <= wire.MAX_PACKET


def test_golden_envelopes():
    header = "4d534e54 02 {} {} 0000000000000007 0000000000000001 0000000000000009"
    plain = bytes.fromhex(header.format("04", "0024"))
    assert PacketEnvelopeCodec(7, None).seal(PacketKind.BYE, b"", 9) == plain + zlib.crc32(
        plain
    ).to_bytes(4)
    key = HKDF(SHA256(), 32, (7).to_bytes(8), b"msnet run").derive(bytes(range(32)))
    clear, secret = bytes.fromhex(header.format("81", "003e") + CARD_HEX), b"\1\0\0\0\2"
    sealed = clear + ChaCha20Poly1305(key).encrypt((1).to_bytes(12), secret, clear)
    assert (
        PacketEnvelopeCodec(7, bytes(range(32))).seal(PacketKind.HELLO, bytes.fromhex(HELLO_HEX), 9)
        == sealed
    )


ids = st.integers(0, 0xFFFF)
routes = st.builds(
    RouteHeader.of,
    ids,
    st.integers(0, 255),
    st.integers(0, 5 * 1024 - 1),
    st.lists(ids, max_size=32),
)
some_records = st.builds(
    records.PacketRecord, st.integers(2, 255), st.integers(-(2**31), 2**31 - 1), routes, st.binary()
)


@given(st.lists(some_records, max_size=4))
def test_the_fast_record_codec_agrees_with_construct(contents):
    encoded = records.encode(contents, 0)
    head = wire.EVENTS_HEAD.pack(1, 2, 3, 4, 5)
    declared = [
        {
            "type": r.type,
            "content": {
                "offset": r.date,
                "route": r.route._asdict()
                | {
                    "flags": r.route.surface * 1024
                    + r.route.is_reliable * 512
                    + r.route.is_release * 256
                    + r.route.epoch * 2
                    + r.route.latched
                },
                "payload": r.payload,
            },
        }
        for r in contents
    ]
    fields = {"link": 1, "serial": 2, "sequence": 3, "date": 4, "delay": 5, "records": declared}
    assert wire.Events.build(fields) == head + encoded
    assert records.decode(encoded, 0) == contents


@given(ids, st.binary(min_size=3, max_size=3))
def test_the_fast_cell_codec_agrees_with_construct(offset, message):
    cell = wire.Cell.build({"offset": offset, "message": message})
    assert wire.CELL.pack(offset, message) == cell
    is_valid = is_well_formed(message[: SHORT_SIZE[message[0]]])
    assert bool(wire.WELL_FORMED_CELLS.fullmatch(cell)) == is_valid


@given(st.integers(0, 2**64 - 1), st.integers(-(2**63), 2**63 - 1))
def test_the_fast_header_codec_agrees_with_construct(run, sent):
    fields = {"version": 1, "kind": 2, "length": 3, "run": run, "counter": 4, "sent": sent}
    assert wire.Header.build(fields) == wire.HEADER.pack(wire.MAGIC, *fields.values())


def test_what_a_later_release_adds_is_skipped():
    lan = Lan()
    a, b = lan.pair()
    sender = a.host.members["b"].link.sender()
    sender.group.add(records.PacketRecord(99, a.station.now, RouteHeader(1, (1,)), b"new"))
    sender.group.add(
        records.PacketRecord(
            PacketRecordType.EVENT, a.station.now, RouteHeader(1, (1,)), b"\xf4\x63new"
        )
    )
    a.play("90 3c 40")
    lan.run(SECOND)
    assert (b.messages, b.host.refused) == ([b"\x90\x3c\x40"], {})

    host = HostProtocolStateMachine(HostProtocolSettings("b", "s"), Random(0), 0)
    hello = wire.Hello.build(HELLO) + b"more"
    host.receive(
        PacketEnvelopeCodec(7, None).seal(PacketKind.HELLO, hello, 0) + b"padding", "there", 0
    )
    assert [to for _, to in host.poll(0).datagrams] == [None, "there"]


def test_a_probe_whose_hello_is_malformed_is_refused_whole():
    with pytest.raises(PacketRefusedError):
        QueryBody.decode(QueryBody(1, 2, b"\xff", STATUS, 0, 0).encode())
