"""Files that grow as they are recorded, and are whole at every moment. Errors are OSErrors.

A track cannot grow in the middle of a file, so each ends with padding: one meta event, which all
readers skip. New messages are written inside it, after its head, and then over its head. That last
write is of 7 bytes in one sector, so it is done wholly or not at all. When a track's padding is
used up, the file is replaced by one with more. The last one has none.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Protocol

from msnet.midifiles.syx import is_syx
from msnet.system import files
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.smf import metas, writing

MAX_TRACKS = 128  # further sources share one more
_MIN_PADDING, _MAX_PADDING = 2**12, 900_000  # mido refuses an event of over a million bytes
_HEAD_BYTES = 7
_SECTOR = 512
_SPACER = writing.meta(metas.TEXT, b"   ")
_COPY_BYTES = 2**20

SourcedEvent = tuple[str, Event]  # a plain message, dated from the start, and its source


class RecordingFile(Protocol):
    size: int
    message_count: int

    def add(self, messages: Iterable[SourcedEvent]) -> None: ...
    def close(self) -> None: ...


def growing_file(path: Path) -> RecordingFile:
    """Return a file to record to. The first `add` creates it, or replaces an older one."""
    return _RecordingSyxFile(path) if is_syx(path) else _RecordingMidiFile(path)


@dataclass
class _RecordedTrack:
    encoder: writing.MidiTrackEncoder = field(default_factory=writing.MidiTrackEncoder)
    start: int = 0  # in the file, of its events
    padding: int = 0
    end: int = 0  # of its padding


class _RecordingMidiFile:
    def __init__(self, path: Path) -> None:
        self.size = self.message_count = 0
        self._path = path
        self._file: BinaryIO | None = None
        self._tracks: dict[tuple[str, int], _RecordedTrack] = {}  # by source and port

    def add(self, messages: Iterable[SourcedEvent]) -> None:
        added, count = defaultdict[tuple[str, int], bytearray](bytearray), 0
        for source, message in messages:
            key, count = (source, message.port), count + 1
            if key not in self._tracks and len(self._tracks) >= MAX_TRACKS:
                key = "others", 0
            if key not in self._tracks:
                added[key] += writing.TEMPO * (not self._tracks) + writing.track_name(key[0])
                self._tracks[key] = _RecordedTrack()
            added[key] += self._tracks[key].encoder.encode(message)
        room = {
            key: each.end - each.padding - 2 * _HEAD_BYTES for key, each in self._tracks.items()
        }
        try:
            if self._file and all(len(added[key]) <= room[key] for key in added):
                self._fill_padding(self._file, added)
            else:
                self._rewrite(added, is_padded=True)
        except OSError:
            self._close_file()  # it stays as it was
            raise
        self.size += sum(map(len, added.values()))
        self.message_count += count

    def close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # it is whole with its padding too
                self._rewrite({}, is_padded=False)
        self._close_file()

    def _close_file(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _fill_padding(self, file: BinaryIO, added: dict[tuple[str, int], bytearray]) -> None:
        heads = []
        for key, new in added.items():
            track = self._tracks[key]
            offset, content = track.padding, bytes(new) + _spacer_at(track.padding + len(new))
            track.padding += len(content)
            content += _padding_head(track.end - track.padding)
            _write_at(file, offset + _HEAD_BYTES, content[_HEAD_BYTES:])
            heads.append((offset, content[:_HEAD_BYTES]))
        files.sync(file.fileno())  # so that the order holds in a power cut too
        for offset, head in heads:
            _write_at(file, offset, head)

    def _rewrite(self, added: dict[tuple[str, int], bytearray], is_padded: bool) -> None:
        with files.replacing(self._path) as draft:
            draft.write(writing.header(len(self._tracks) or 1))
            for key, track in self._tracks.items():
                self._copy(track, bytes(added.get(key, b"")), draft, is_padded)
            if not self._tracks:
                draft.write(writing.track_header(len(writing.END)) + writing.END)
            self._close_file()
        self._file = self._path.open("r+b", buffering=0)

    def _copy(self, track: _RecordedTrack, new: bytes, draft: BinaryIO, is_padded: bool) -> None:
        old, start = range(track.start, track.padding), draft.tell() + 8
        new += _spacer_at(start + len(old) + len(new)) if is_padded else b""
        size = len(old) + len(new)
        padding = min(max(size, _MIN_PADDING), _MAX_PADDING) if is_padded else 0
        draft.write(writing.track_header(size + padding + len(writing.END)))
        for offset in old[::_COPY_BYTES]:
            assert self._file
            self._file.seek(offset)
            draft.write(self._file.read(min(_COPY_BYTES, old.stop - offset)))
        draft.write(new + (_padding_head(padding).ljust(padding, b"\0") if padding else b""))
        draft.write(writing.END)
        track.start, track.padding, track.end = start, start + size, start + size + padding


def _spacer_at(offset: int) -> bytes:
    """Return filler, if it is needed to keep a padding's head within one sector."""
    return _SPACER * (offset % _SECTOR > _SECTOR - _HEAD_BYTES)


def _padding_head(size: int) -> bytes:
    length = writing.variable_number(size - _HEAD_BYTES).rjust(4, b"\x80")
    return bytes([0, 0xFF, metas.SEQUENCER]) + length


def _write_at(file: BinaryIO, offset: int, content: bytes) -> None:
    file.seek(offset)
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]


class _RecordingSyxFile:
    def __init__(self, path: Path) -> None:
        self.size = self.message_count = 0
        self._path = path

    def add(self, messages: Iterable[SourcedEvent]) -> None:
        dumps = [message.raw for _, message in messages if message.type == "sysex"]
        if content := b"".join(dumps):
            if self.size:
                self._append(content)
            else:
                files.replace_content(self._path, content)
            self.size += len(content)
            self.message_count += len(dumps)

    def close(self) -> None:
        pass

    def _append(self, content: bytes) -> None:
        with self._path.open("r+b", buffering=0) as file:
            try:
                _write_at(file, self.size, content)
                files.sync(file.fileno())
            except OSError:
                file.truncate(self.size)  # never part of a dump
                raise
