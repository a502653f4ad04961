"""How much a destination has room for. The sequencer would take more, and lose it in silence."""

from typing import Protocol

from msnet.drivers.device import BufferProbe
from msnet.drivers.devices.alsa.cards import RawMidiPort
from msnet.drivers.devices.alsa.sequencer import CELL_BYTES, AlsaClient, AlsaSequencer

PIECE_BYTES = 256  # of a SysEx, as ALSA's own drivers cut it
_CELLS_OF_A_PIECE = 2 + PIECE_BYTES // CELL_BYTES
_MOST_UNSENT_BYTES = 1024  # of a card's 4,096, which other programs may be writing to as well


class AlsaBufferProbe(BufferProbe, Protocol):
    def note_written(self, size: int) -> None: ...


def probe_of(sequencer: AlsaSequencer, client: AlsaClient, port: int) -> AlsaBufferProbe | None:
    if client.is_program:
        return ProgramBufferProbe(sequencer, client.id)
    if client.card is not None and (raw := RawMidiPort(client.card, port)).is_buffered():
        return CardBufferProbe(raw)
    return None


class ProgramBufferProbe:
    """One event too many makes the kernel empty a program's buffer, so half is left to others."""

    def __init__(self, sequencer: AlsaSequencer, program: int) -> None:
        self._sequencer, self._program = sequencer, program

    def note_written(self, size: int) -> None:
        pass

    def room(self) -> int:
        cells, free = self._cells()
        return PIECE_BYTES if free == cells or free - _CELLS_OF_A_PIECE >= cells // 2 else 0

    def unsent(self) -> int:
        cells, free = self._cells()
        return (cells - free) * CELL_BYTES

    def _cells(self) -> tuple[int, int]:
        try:
            return self._sequencer.cells_of(self._program)
        except OSError:  # it has gone, as the next write will find
            return 0, 0


class CardBufferProbe:
    """Asking is slow, so it counts what is written, and asks when that has become much."""

    def __init__(self, raw: RawMidiPort) -> None:
        self._raw = raw
        self._most_unsent = 0

    def note_written(self, size: int) -> None:
        self._most_unsent += size

    def room(self) -> int:
        is_doubtful = self._most_unsent > _MOST_UNSENT_BYTES - PIECE_BYTES
        return _MOST_UNSENT_BYTES - (self.unsent() if is_doubtful else self._most_unsent)

    def unsent(self) -> int:
        self._most_unsent = self._raw.unsent()
        return self._most_unsent
