"""Gathers the events for one host into few, full packets."""

from msnet_protocol.lan import records, wire
from msnet_protocol.lan.records import Record
from msnet_protocol.lan.wire import RecordType, RouteIds
from msnet_protocol.midi.kinds import SHORT_SIZE
from msnet_protocol.units import NEVER

_MAX_CELL_OFFSET = 0xFFFF
# With many sources, a packet is "full" only once their runs are long enough to pay for their heads.
_WORTHWHILE_RUN_BYTES = 128
_MAX_RUN_BYTES = 1045  # with the longest route, a run still fits a packet
_CELL_BYTES = wire.CELL.size
_pack_cell = wire.CELL.pack


class Group:
    def __init__(self, span: int) -> None:
        self.deadline = NEVER
        self._span = span
        self._records: list[Record] = []
        self._open_runs: dict[int, tuple[RouteIds, int, bytearray]] = {}
        self._room = wire.RECORDS_BYTES
        self._size = 0

    def __bool__(self) -> bool:
        return bool(self._records)

    def add_event(self, route: RouteIds, raw: bytes, date: int) -> None:
        if not SHORT_SIZE[raw[0]]:
            self.add(Record(RecordType.EVENT, date, route, raw))
            return
        run_route, run_date, cells = self._open_runs.get(route.source) or _NO_RUN
        if (
            (run_route is not route and run_route != route)
            or not 0 <= date - run_date <= _MAX_CELL_OFFSET
            or len(cells) >= _MAX_RUN_BYTES
        ):
            run_date, cells = date, bytearray()
            self.add(Record(RecordType.CELLS, date, route, cells))
            self._open_runs[route.source] = route, run_date, cells
            self._room = max(self._room, _WORTHWHILE_RUN_BYTES * len(self._open_runs))
        cells += _pack_cell(date - run_date, raw)
        self._size += _CELL_BYTES
        if self._size + _CELL_BYTES > self._room:
            self.deadline = 0

    def add(self, record: Record) -> None:
        self._open_runs.pop(record.route.source, None)  # later events must stay behind this one
        self._records.append(record)
        self._size += record.size
        self.deadline = min(self.deadline, record.date + self._span)
        if self._size + records.overhead(record.route) >= self._room:
            self.deadline = 0

    def take(self) -> list[list[Record]]:
        """Empty the group into as many packets as it needs."""
        packets: list[list[Record]] = []
        room = 0
        for record in self._records:
            size = record.size
            if size > room or abs(record.date - packets[-1][0].date) >= 2**31:
                packets.append([])
                room = wire.RECORDS_BYTES
            packets[-1].append(record)
            room -= size
        self._records, self._open_runs = [], {}
        self.deadline, self._size, self._room = NEVER, 0, wire.RECORDS_BYTES
        return packets


_NO_RUN = (RouteIds(-1, ()), 0, bytearray())
