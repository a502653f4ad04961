"""The grouping of the events for one host into few, full packets."""

from msnet_protocol.lan import wire
from msnet_protocol.lan.records import CELLS, HEAD_BYTES, PacketRecord
from msnet_protocol.lan.stream.sending_slot import SendingSlot
from msnet_protocol.lan.wire import RECORDS_BYTES, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER

_LONGEST_LEAD = 200 * MS
_MAX_CELL_OFFSET = 0xFFFF
_MAX_RECORD_OFFSET = 2**31 - 1
# With many sources, a group is full only once their records are long enough to be worth a header.
_ROOM_PER_SOURCE = 128
_MAX_PAYLOAD = 1045  # with the longest route, a CELLS record still fits a packet
_CELL_BYTES = wire.CELL.size
_pack_cell = wire.CELL.pack


class EventPacketBuilder:
    def __init__(self, span: int, slot: SendingSlot) -> None:
        self.deadline = NEVER
        self.records: list[PacketRecord] = []
        self._span, self._slot = span, slot
        self._open_cells: dict[int, PacketRecord] = {}  # by source
        self._room = RECORDS_BYTES
        self._size = 0

    def add_short(self, route: RouteHeader, events: list[Event]) -> None:
        """Add messages of up to three bytes, which are in the order of their dates."""
        cells = self._open_cells.get(route.source)
        if cells and (cells.route is route or cells.route == route):
            start, payload = cells.date, cells.payload
        else:
            start, payload = NEVER, b""
        for event in events:
            if not 0 <= event.date - start <= _MAX_CELL_OFFSET or len(payload) >= _MAX_PAYLOAD:
                start, payload = event.date, bytearray()
                self.add(cells := PacketRecord(CELLS, start, route, payload))
                self._open_cells[route.source] = cells
                self._room = max(self._room, _ROOM_PER_SOURCE * len(self._open_cells))
            payload += _pack_cell(event.date - start, event.raw)  # in place
        self._size += _CELL_BYTES * len(events)
        if self._size + _CELL_BYTES > self._room:
            self.deadline = 0

    def add(self, record: PacketRecord) -> None:
        self._open_cells.pop(record.route.source, None)  # later events must stay behind this one
        self.records.append(record)
        head = HEAD_BYTES + 2 * len(record.route.destinations)
        self._size += head + len(record.payload)
        if self._size + head >= self._room:
            self.deadline = 0
        elif span := self._span:
            self.deadline = min(self.deadline, self._slot.last_before(record.date + span, span))
        else:  # with no grouping, an early event leaves at once too
            self.deadline = min(self.deadline, record.date - _LONGEST_LEAD)

    def take(self) -> list[list[PacketRecord]]:
        """Empty the group into as many packets as it needs."""
        records, self.records, self._open_cells = self.records, [], {}
        self.deadline, self._size, self._room = NEVER, 0, RECORDS_BYTES
        return [records] if len(records) == 1 else _into_packets(records)


def _into_packets(records: list[PacketRecord]) -> list[list[PacketRecord]]:
    packets: list[list[PacketRecord]] = []
    room = 0
    for record in records:
        size = record.size
        if size > room or abs(record.date - packets[-1][0].date) > _MAX_RECORD_OFFSET:
            packets.append([])
            room = RECORDS_BYTES
        packets[-1].append(record)
        room -= size
    return packets
