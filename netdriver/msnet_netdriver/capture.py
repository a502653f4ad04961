"""A scapy layer for our packets, and captures of either transport as readable lines."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

from scapy.error import Scapy_Exception
from scapy.fields import (
    BitEnumField,
    BitField,
    ByteField,
    LongField,
    ShortField,
    SignedLongField,
    StrFixedLenField,
    XLongField,
    XStrLenField,
)
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import CookedLinux, Ether
from scapy.packet import Packet, bind_layers
from scapy.utils import PcapReader

from msnet_protocol.codec import PacketRefusedError, parse
from msnet_protocol.lan import records, wire
from msnet_protocol.lan.envelope import PacketEnvelopeCodec
from msnet_protocol.lan.probes import parse_body
from msnet_protocol.lan.wire import PacketKind, PacketRecordType
from msnet_protocol.midi.kinds import SHORT_SIZE, is_well_formed

SEALED_WITH_OTHER_KEY = ("unreadable: wrong_key", "unreadable: needs_key")  # how such lines end


class MsnetScapyLayer(Packet):
    name = "msnet"
    fields_desc: ClassVar[list[Any]] = [
        StrFixedLenField("magic", wire.MAGIC, 4),
        ByteField("version", wire.VERSION),
        BitField("sealed", 0, 1),
        BitEnumField("kind", PacketKind.HELLO, 7, {kind.value: kind.name for kind in PacketKind}),
        ShortField("length", wire.HEADER.size),
        XLongField("run", 0),
        LongField("counter", 0),
        SignedLongField("sent", 0),
        XStrLenField("body", b"", length_from=lambda packet: packet.length - wire.HEADER.size),
    ]

    def extract_padding(self, rest: bytes) -> tuple[bytes, bytes]:
        return b"", rest


bind_layers(Ether, MsnetScapyLayer, type=wire.ETHER_TYPE)
bind_layers(CookedLinux, MsnetScapyLayer, proto=wire.ETHER_TYPE)
for _port in (wire.DEFAULT_PORT, wire.DISCOVERY_PORT):
    bind_layers(UDP, MsnetScapyLayer, dport=_port)


class BadPacketCaptureError(Exception):
    pass


def decode(path: Path, key: bytes | None, show_message: Callable[[bytes], str]) -> Iterator[str]:
    """Yield a line for each packet of ours, on any port, and an indented one for each event."""
    sealed, plain, start = PacketEnvelopeCodec(0, key), PacketEnvelopeCodec(0, None), None
    try:
        with PcapReader(str(path)) as frames:
            for frame in frames:
                datagram = bytes(
                    frame[UDP].payload if UDP in frame else frame.getlayer(MsnetScapyLayer) or b""
                )
                if not datagram.startswith(wire.MAGIC):
                    continue
                start = start or float(frame.time)
                ends = frame.getlayer(IP) or frame.getlayer(IPv6) or frame
                flow = f"{_show(ends.src)} > {_show(getattr(ends, 'dst', '?'))}"
                head = f"{float(frame.time) - start:10.6f} {flow}"
                is_sealed = int.from_bytes(datagram[5:6]) & wire.SEALED
                yield from _describe(head, datagram, sealed if is_sealed else plain, show_message)
    except OSError as error:
        raise BadPacketCaptureError(error.strerror) from None
    except (Scapy_Exception, EOFError):
        raise BadPacketCaptureError("it is not a pcap or pcapng file") from None


def _show(address: str | bytes) -> str:
    return address[:6].hex(":") if isinstance(address, bytes) else address


def _describe(
    head: str, datagram: bytes, envelope: PacketEnvelopeCodec, show_message: Callable[[bytes], str]
) -> list[str]:
    try:
        packet = envelope.open(datagram)
        if packet.kind not in wire.KINDS:
            raise PacketRefusedError("unknown_kind")
        kind = PacketKind(packet.kind)
        body = parse_body(kind, packet.body)
        lines = [f"{head} {kind.name} {_summary(kind, body)}".rstrip()]
        if kind == PacketKind.EVENTS:
            for record in records.decode(packet.body[wire.EVENTS_HEAD.size :], 0):
                lines += _describe_record(record, show_message)
    except PacketRefusedError as refusal:
        return [f"{head} unreadable: {refusal.args[0]}"]
    return lines


def _summary(kind: PacketKind, body: Any) -> str:
    if kind == PacketKind.HELLO:
        return f"{body.card.name} in studio {body.card.studio}, directory {body.directory_version}"
    if kind in (PacketKind.QUERY, PacketKind.IDENTITY):
        return f"{body.hello.card.name}, has lost {sum(lane.lost for lane in body.status.lanes)}"
    if kind == PacketKind.EVENTS:
        return f"sequence {body.sequence}, delay {body.delay / 1000:g} ms"
    return ", ".join(
        f"{name} {body[name]}"
        for name in ("transfer", "index", "size", "received_before")
        if name in body
    )


def _describe_record(
    record: records.PacketRecord, show_message: Callable[[bytes], str]
) -> Iterator[str]:
    route = f"{record.route.source} > {','.join(map(str, record.route.destinations))}"
    if record.type == PacketRecordType.CELLS:
        found = [
            (offset, show_message(raw[: SHORT_SIZE[raw[0]]]))
            for offset, raw in wire.CELL.iter_unpack(record.payload)
        ]
    elif record.type == PacketRecordType.EVENT:
        found = [(0, show_message(bytes(record.payload)))]
    elif record.type == PacketRecordType.RELIABLE:
        cue = parse(wire.Reliable, bytes(record.payload))
        is_message = not cue.is_end and is_well_formed(cue.data)
        found = [(0, f"cue {cue.number}: {show_message(cue.data) if is_message else 'END'}")]
    elif record.type == PacketRecordType.PIECE:
        piece = parse(wire.Piece, bytes(record.payload))
        is_whole = piece.count == 1 and is_well_formed(piece.data)
        part = f"PIECE {piece.index + 1} of {piece.count}, {len(piece.data)} bytes"
        found = [(0, show_message(piece.data) if is_whole else part)]
    else:
        name = {each.value: each.name for each in PacketRecordType}.get(
            record.type, "unknown record"
        )
        found = [(0, f"{name}, {len(record.payload)} bytes")]
    for offset, text in found:
        yield f"    {(record.date + offset) / 1000:+8.3f} ms  {route}  {text}"
