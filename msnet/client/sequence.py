"""Sequences of events, and the files that hold them."""

from __future__ import annotations

import bisect
import logging
import os
from array import array
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from operator import attrgetter, gt
from pathlib import Path

from msnet.errors import MsnetError
from msnet.midifiles.playable_file import PlayableFile
from msnet.midifiles.syx import is_syx
from msnet.system import files
from msnet_protocol.midi.event import Event, in_range
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.smf import writing

MAX_LOADED_BYTES = 64 * 2**20
_by_date = attrgetter("date")

log = logging.getLogger("msnet")


class Sequence:
    """Events in the order of their dates, which count from the start of the sequence."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        # In arrays, an event takes 17 bytes beside its own. As an object it would take 100.
        self._bytes = bytearray()
        self._dates, self._starts, self._sizes = array("q"), array("I"), array("I")
        self._ports = array("B")
        for event in events:
            self._insert(len(self._dates), event, event.date)
        if any(map(gt, self._dates, islice(self._dates, 1, None))):
            order = sorted(range(len(self)), key=self._dates.__getitem__)
            for column in (self._dates, self._starts, self._sizes, self._ports):
                column[:] = array(column.typecode, map(column.__getitem__, order))

    def __iter__(self) -> Iterator[Event]:
        columns = zip(self._dates, self._starts, self._sizes, self._ports, strict=True)
        for date, start, size, port in columns:
            yield Event(bytes(self._bytes[start : start + size]), date, port)

    def __len__(self) -> int:
        return len(self._dates)

    def add(self, event: Event, at: int | None = None) -> None:
        date = event.date if at is None else at
        self._insert(bisect.bisect(self._dates, date), event, date)

    def _insert(self, index: int, event: Event, date: int) -> None:
        port = in_range("port", event.port, 0, 255)
        self._dates.insert(index, int(date))
        self._starts.insert(index, len(self._bytes))
        self._sizes.insert(index, len(event.raw))
        self._ports.insert(index, port)
        self._bytes += event.raw

    @classmethod
    def of_take(cls, events: list[Event]) -> Sequence:
        """Make a sequence of received events, dated from the first, with no note left down."""
        held, date, dated = HeldNotes(), 0, []
        for event in events:  # in the order in which they came, even if one was late
            held.follow(event.raw, event.port)
            date = max(date, event.date - events[0].date)
            dated.append(Event(event.raw, date, event.port))
        return cls(dated + held.release(date, centres=False))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Sequence:
        """Read a Standard MIDI File, or a .syx file. What is wrong with it is logged."""
        return cls(
            PlayableFile(Path(path), log.warning, MAX_LOADED_BYTES, skips_broken_dumps=True).events
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a Standard MIDI File without the meta events, or under a name.syx, the SysEx."""
        path, messages = Path(path), _messages(self)
        content = _raw_sysex(messages, path) if is_syx(path) else writing.encode({"": messages})
        files.write_atomically(path, content)


def save_tracks(takes: Mapping[str, list[Event]], path: Path) -> None:
    """Save each take as a named track. The file begins with the earliest."""
    start = min(events[0].date for events in takes.values())
    shifted = {
        name: _messages(
            e.copy(date=e.date + events[0].date - start) for e in Sequence.of_take(events)
        )
        for name, events in takes.items()
    }
    if is_syx(path):
        Sequence(message for track in shifted.values() for message in track).save(path)
    else:
        files.write_atomically(path, writing.encode(shifted))


def _messages(events: Iterable[Event]) -> list[Event]:
    return sorted((message for event in events for message in to_plain(event)), key=_by_date)


def _raw_sysex(messages: list[Event], path: Path) -> bytes:
    dumps = [message.raw for message in messages if message.type == "sysex"]
    if not dumps:
        raise MsnetError(f"there is no SysEx to save in {path}. Give it a name that ends in .mid.")
    if len(dumps) < len(messages):
        log.warning(
            "%s holds only SysEx: %d messages are left out", path, len(messages) - len(dumps)
        )
    return b"".join(dumps)
