"""The fixed numbers of the protocol, and every layout but those in `probes.py`.

A reader ignores bytes after the fields that it knows, in these bodies and in any length-prefixed
part, and skips records of unknown types. That is how later releases extend the format.
"""

import re
import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from construct import (
    Array,
    Bytes,
    Const,
    Flag,
    GreedyBytes,
    GreedyRange,
    Int8ub,
    Int16ub,
    Int32sb,
    Int32ub,
    Int64sb,
    Int64ub,
    Optional,
    Padding,
    PascalString,
    Prefixed,
    PrefixedArray,
    Struct,
)

from msnet_protocol.midi.surface import ControlSurfaceKind

MAGIC = b"MSNT"
VERSION = 2
GROUP = "239.255.77.83"
DISCOVERY_PORT = 21940
DEFAULT_PORT = 21941
ETHER_TYPE = 0x88B5

MAX_PACKET = 1200
PIECE_BYTES = 1024  # of an event, in one packet
MAX_PIECES = 4  # an event of more is transferred, with ACK and UNDO
MAX_DESTINATIONS = 32  # in one route
PAGE_BYTES = 640  # of a directory, in one IDENTITY
MAX_DIRECTORY_BYTES = 2**20
REPORT_WINDOW = 1024  # packets that a loss report covers
IDLE_AFTER = 1_000_000  # microseconds: a packet after a longer pause reschedules the probes
NODE = 0  # the client id that stands for the node itself
CUT = b"\1"  # as the payload of an END: the wheels are centred too


class PacketKind(IntEnum):
    HELLO = 1
    QUERY = 2
    IDENTITY = 3
    BYE = 4
    EVENTS = 16
    PART = 17
    ACK = 18
    UNDO = 19
    RECEIPT = 20


SEALED = 0x80  # added to the kind

Header = Struct(
    "magic" / Const(MAGIC),
    "version" / Int8ub,
    "kind" / Int8ub,
    "length" / Int16ub,  # of the whole packet, since Ethernet pads short frames
    "run" / Int64ub,
    "counter" / Int64ub,
    "sent" / Int64sb,
)

# Management

_Text = PascalString(Int8ub, "utf8")
# All that a node shows to non-members. It is never encrypted, and every later version keeps it.
Card = Prefixed(Int8ub, Struct("name" / _Text, "studio" / _Text, "release" / _Text))
CardOfVersion1 = Struct(
    Padding(10), "name" / _Text, "studio" / _Text, "release" / Optional(Bytes(3))
)
Hello = Struct("card" / Card, "repairs" / Flag, "directory_version" / Int32ub)
Changes = Struct("changes" / PrefixedArray(Int8ub, Prefixed(Int16ub, GreedyBytes)))
Bye = Struct()

# Events


class PacketRecordType(IntEnum):
    CELLS = 1
    EVENT = 2
    PIECE = 3
    STATE = 4
    END = 5
    TRACE = 6
    TRANSPORT = 7
    CUE = 8
    BEAT = 9
    LEAVE = 10
    RELIABLE = 11


class HeartbeatKind(IntEnum):
    """The payload of a BEAT."""

    PLAYING = 0
    GONE = 1  # it is the last
    WATCHED = 2  # the source is silent, but its host sends heartbeats as if it played
    RESTING = 3  # heartbeats are now far apart
    REQUEST = 4  # from a destination's host: stop resting


# These hold no MIDI, and are passed to the driver as they are.
CONTROL_RECORDS = frozenset(
    {PacketRecordType.TRACE, PacketRecordType.CUE, PacketRecordType.BEAT, PacketRecordType.LEAVE}
)

RouteLayout = Struct(
    "source" / Int16ub,
    "port" / Int8ub,
    "flags" / Int16ub,
    "destinations" / PrefixedArray(Int8ub, Int16ub),
)
Record = Struct(
    "type" / Int8ub,
    "content" / Prefixed(
        Int16ub, Struct("offset" / Int32sb, "route" / RouteLayout, "payload" / GreedyBytes)
    ),
)  # fmt: skip
Events = Struct(
    "link" / Int32ub,
    "serial" / Int32ub,  # counts every EVENTS packet, repeats included
    "sequence" / Int32ub,  # the same in a packet and its repeats
    "date" / Int64sb,
    "delay" / Int32ub,
    "records" / GreedyRange(Record),
)
Cell = Struct("offset" / Int16ub, "message" / Bytes(3))  # padded with zeros
Piece = Struct("ordinal" / Int32ub, "index" / Int8ub, "count" / Int8ub, "data" / GreedyBytes)
State = Struct(
    "channel" / Int8ub,
    "generated" / PrefixedArray(Int8ub, Int16ub),  # each a status and a controller, or 0
    "notes" / PrefixedArray(Int8ub, Array(2, Int8ub)),
    "release" / Int8ub,  # the velocity of a note-off, or NOTE_ON_RELEASE
    "other_releases" / PrefixedArray(Int8ub, Array(2, Int8ub)),  # notes, each with its own
    "settings" / Prefixed(Int16ub, GreedyBytes),
)
NOTE_ON_RELEASE = 128  # a note-on of velocity 0
TransportState = Struct(
    "running" / Int8ub,  # 0 unknown, 1 stopped, 2 running
    "ticks" / Int32sb,  # -1 unknown
    "song" / Int8ub,  # over 127 unknown
)
Reliable = Struct(
    "number" / Int32ub,
    "first" / Int32ub,  # all earlier ones have been confirmed or given up
    "life_left" / Int32sb,  # after the record's date
    "is_end" / Flag,  # then the data is the payload of an END
    "data" / GreedyBytes,
)
Receipt = Struct("link" / Int32ub, "received_before" / Int32ub, "played_before" / Int32ub)

# Transfers

_transfer = ("link" / Int32ub, "source" / Int16ub, "transfer" / Int32ub)
Part = Struct(
    *_transfer,
    "index" / Int32ub,
    "size" / Int32ub,
    "after" / Int32ub,
    "date" / Int64sb,  # when it is to be played, delay included
    "route" / RouteLayout,
    "data" / Prefixed(Int16ub, GreedyBytes),
    "behind" / Int32ub,  # what its source sent earlier is in sequences before this one
)
Ack = Struct(*_transfer, "index" / Int32ub)
Undo = Struct(*_transfer)

KINDS = frozenset(PacketKind)
BODIES = {
    PacketKind.HELLO: Hello,
    PacketKind.BYE: Bye,
    PacketKind.EVENTS: Events,
    PacketKind.PART: Part,
    PacketKind.ACK: Ack,
    PacketKind.UNDO: Undo,
    PacketKind.RECEIPT: Receipt,
}

# The layouts that the hot loops use, again for `struct`. A property test checks that they agree.
HEADER = struct.Struct(">4sBBHQQq")
EVENTS_HEAD = struct.Struct(">IIIqI")
RECORD_HEAD = struct.Struct(">BHi")
ROUTE_HEAD = struct.Struct(">HBHB")
CELL = struct.Struct(">H3s")
WELL_FORMED_CELLS = re.compile(
    rb"(?:..(?:[\x80-\xbf\xe0-\xef\xf2][\0-\x7f]{2}"
    rb"|[\xc0-\xdf\xf1\xf3][\0-\x7f].|[\xf6\xf8\xfa-\xfc\xfe\xff]..))++",
    re.DOTALL,
)

TAG_BYTES = 16
RECORDS_BYTES = MAX_PACKET - HEADER.size - TAG_BYTES - EVENTS_HEAD.size


class RouteHeader(NamedTuple):
    """A source and its destinations, by client id, with the route's flags."""

    source: int
    destinations: tuple[int, ...]
    port: int = 0
    latched: bool = False  # its notes are left sounding when it ends
    epoch: int = 0  # the number of the scene change that it was played after; 0 is unknown
    is_release: bool = False  # msnet generated its events, to release something
    is_reliable: bool = False  # each of its events is a cue
    surface: int = 0  # a `ControlSurfaceKind`

    @classmethod
    def of(cls, source: int, port: int, flags: int, destinations: Iterable[int]) -> "RouteHeader":
        latched, is_release, is_reliable = (bool(flags >> bit & 1) for bit in (0, 8, 9))
        epoch, surface = flags >> 1 & 127, min(flags >> 10 & 7, max(ControlSurfaceKind))
        ids = tuple(destinations)
        return cls(source, ids, port, latched, epoch, is_release, is_reliable, int(surface))

    @property
    def flags(self) -> int:
        high = self.surface << 2 | self.is_reliable << 1 | self.is_release
        return high << 8 | self.epoch << 1 | self.latched
