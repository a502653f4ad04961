"""Chapter M: the RPNs and NRPNs of one channel. Both ends follow them in the same way."""

from collections.abc import Iterator
from dataclasses import dataclass

from cachetools import FIFOCache

from msnet_protocol.midi.channel import DATA_ENTRY, INCREMENTS, NO_PARAMETER, SELECTORS
from msnet_protocol.midi.held import RESET_CONTROLLERS
from msnet_protocol.rtp import chapters
from msnet_protocol.rtp.chapters import RtpJournalByteReader

MAX_PARAMETERS = 32  # the one that was used longest ago is forgotten
_MAX_STEPS = 127  # of data increment, that are recovered
_RPN, _NRPN = 101, 99
_PENDING, _IS_OPEN, _ALL_RPN, _ALL_NRPN, _ALL_LOW = 0x4000, 0x2000, 0x1000, 0x800, 0x400
_MSB, _LSB, _STEPS, _STEPS_SINCE_RESET, _COUNT, _BY_VALUE = 0x80, 0x40, 0x20, 0x10, 0x08, 0x02
_DOWNWARDS, _STEPS_MASK = 0x8000, 0x3FFF

Number = tuple[int, int, int]  # the selecting controller, MSB and LSB


@dataclass(slots=True)
class _RpnNrpnValue:
    msb: int | None = None
    lsb: int | None = None
    steps: int = 0  # increments since the data entry
    sequence: int = -1


class RtpJournalParameterChapter:
    def __init__(self) -> None:
        self._values = FIFOCache[Number, _RpnNrpnValue](MAX_PARAMETERS)  # in order of use
        self._selected: Number = NO_PARAMETER
        self._changed_in = -1

    @property
    def _is_open(self) -> bool:
        return self._selected[1:] != NO_PARAMETER[1:]

    def follow(self, control: int, value: int, sequence: int = 0) -> None:
        if control in SELECTORS:
            family, (_, msb, lsb) = control | 1, self._selected
            self._selected = (family, value, lsb) if control == family else (family, msb, value)
        elif control == RESET_CONTROLLERS and self._is_open:
            self._selected = NO_PARAMETER
        elif control in (*DATA_ENTRY, *INCREMENTS) and self._is_open:
            self._enter(control, value, sequence)
        else:
            return
        self._changed_in = sequence

    def chapter(self, since: int) -> bytes:
        """Encode it. The selected parameter is last, even with no value, so PENDING is unused."""
        if self._changed_in < since:
            return b""
        logged = {number: each for number, each in self._values.items() if each.sequence >= since}
        if self._is_open:
            logged.pop(self._selected, None)
            logged[self._selected] = self._values.get(self._selected, _RpnNrpnValue())
        body = b"".join(_log(*each) for each in logged.items())
        return chapters.section(_IS_OPEN if self._is_open else 0, body)

    def recover(self, cursor: RtpJournalByteReader) -> Iterator[tuple[int, int]]:
        """Yield controllers and their values. Follow each before asking for the next."""
        flags, body = cursor.section()
        pending = body.byte() if flags & _PENDING else None
        selected = NO_PARAMETER
        while body:
            number, wanted = _read_log(body, flags)
            selected = number if flags & _IS_OPEN else selected
            if entries := list(_entries(self._values.get(number, _RpnNrpnValue()), wanted)):
                yield from self._selection(number)
                yield from entries
        if pending is None:
            yield from self._selection(selected)
        elif self._selected[:2] != (half := (_NRPN if pending & 0x80 else _RPN, pending & 127)):
            yield half

    def _enter(self, control: int, value: int, sequence: int) -> None:
        entry = self._values[self._selected] = self._values.pop(self._selected, _RpnNrpnValue())
        entry.sequence = sequence
        if control in INCREMENTS:
            entry.steps += 1 if control == INCREMENTS[0] else -1
        elif control == DATA_ENTRY[0]:
            entry.msb, entry.lsb, entry.steps = value, None, 0
        else:
            entry.lsb, entry.steps = value, 0

    def _selection(self, number: Number) -> list[tuple[int, int]]:
        family, msb, lsb = number
        is_selected = number == self._selected or (number == NO_PARAMETER and not self._is_open)
        return [] if is_selected else [(family, msb), (family - 1, lsb)]


def _log(number: Number, value: _RpnNrpnValue) -> bytes:
    family, msb, lsb = number
    steps = min(abs(value.steps), _STEPS_MASK) | (_DOWNWARDS if value.steps < 0 else 0)
    fields = {
        _MSB: b"" if value.msb is None else bytes([value.msb]),
        _LSB: b"" if value.lsb is None else bytes([value.lsb]),
        _STEPS: steps.to_bytes(2) if steps else b"",
    }
    present = sum(flag for flag, field in fields.items() if field) | _BY_VALUE
    return bytes([lsb, (family == _NRPN) << 7 | msb, present]) + b"".join(fields.values())


def _read_log(body: RtpJournalByteReader, flags: int) -> tuple[Number, _RpnNrpnValue]:
    lsb, value = body.byte() & 127, _RpnNrpnValue()
    is_short = flags & _ALL_LOW and flags & (_ALL_RPN | _ALL_NRPN)
    marked_msb = bool(flags & _ALL_NRPN) << 7 if is_short else body.byte()
    present = body.byte()
    if present & _MSB:
        value.msb = body.byte() & 127
    if present & _LSB:
        value.lsb = body.byte() & 127
    if present & _STEPS:
        steps = int.from_bytes(body.take(2))
        value.steps = (steps & _STEPS_MASK) * (-1 if steps & _DOWNWARDS else 1)
    body.take(2 * bool(present & _STEPS_SINCE_RESET) + bool(present & _COUNT))
    return (_NRPN if marked_msb & 0x80 else _RPN, marked_msb & 127, lsb), value


def _entries(ours: _RpnNrpnValue, wanted: _RpnNrpnValue) -> Iterator[tuple[int, int]]:
    entered = zip(DATA_ENTRY, (wanted.msb, wanted.lsb), strict=True)
    given = [(control, value) for control, value in entered if value is not None]
    steps = wanted.steps - ours.steps
    if given and ((ours.msb, ours.lsb) != (wanted.msb, wanted.lsb) or steps):
        yield from given
        steps = wanted.steps
    elif not given and not wanted.steps:  # the log only says that it was selected
        return
    yield from [(INCREMENTS[steps < 0], 0)] * min(abs(steps), _MAX_STEPS)
