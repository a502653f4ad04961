"""Probes of a destination's buffer. The sequencer takes more than fits, and silently loses it."""

from typing import Protocol

from msnet.drivers.device import OutputBufferProbe
from msnet.drivers.devices.alsa.cards import RawMidiPort
from msnet.drivers.devices.alsa.sequencer import CELL_BYTES, AlsaClientInfo, AlsaSequencer

PIECE_BYTES = 256  # of a SysEx, as ALSA's own drivers cut it
_CELLS_PER_PIECE = 2 + PIECE_BYTES // CELL_BYTES
_MAX_UNSENT_BYTES = 1024  # of a card's 4,096, which other programs may be writing to as well


class AlsaBufferProbe(OutputBufferProbe, Protocol):
    def record_written(self, size: int) -> None: ...


def probe_of(sequencer: AlsaSequencer, client: AlsaClientInfo, port: int) -> AlsaBufferProbe | None:
    if client.is_program:
        return AlsaProgramBufferProbe(sequencer, client.id)
    if client.card is not None and (raw := RawMidiPort(client.card, port)).is_buffered():
        return SoundCardBufferProbe(raw)
    return None


class AlsaProgramBufferProbe:
    """A probe of a program's event pool. An overflow empties it, so half is left to others."""

    def __init__(self, sequencer: AlsaSequencer, program: int) -> None:
        self._sequencer, self._program = sequencer, program

    def record_written(self, size: int) -> None:
        pass

    def room(self) -> int:
        cells, free = self._cells()
        return PIECE_BYTES if free == cells or free - _CELLS_PER_PIECE >= cells // 2 else 0

    def unsent(self) -> int:
        cells, free = self._cells()
        return (cells - free) * CELL_BYTES

    def _cells(self) -> tuple[int, int]:
        try:
            return self._sequencer.cells_of(self._program)
        except OSError:  # it has gone, as the next write will find
            return 0, 0


class SoundCardBufferProbe:
    """A probe of a card's buffer. Reading it is slow, so it counts writes until nearly full."""

    def __init__(self, raw: RawMidiPort) -> None:
        self._raw = raw
        self._unsent_bound = 0

    def record_written(self, size: int) -> None:
        self._unsent_bound += size

    def room(self) -> int:
        may_be_full = self._unsent_bound > _MAX_UNSENT_BYTES - PIECE_BYTES
        return _MAX_UNSENT_BYTES - (self.unsent() if may_be_full else self._unsent_bound)

    def unsent(self) -> int:
        self._unsent_bound = self._raw.unsent()
        return self._unsent_bound
