"""A file that can be played, whatever its kind. A large one is read as it plays."""

import os
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from msnet.errors import MsnetError
from msnet.midifiles import syx
from msnet.system import files
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.smf.layout import BadMidiFileError, SliceableFileBytes
from msnet_protocol.midi.smf.reading import MidiFile
from msnet_protocol.midi.smf.track import META
from msnet_protocol.units import MS

MAX_FILE_BYTES = 256 * 2**20
SHORTEST_LOOP = 10 * MS  # a shorter loop would flood the instrument
_READ_WHOLE_BYTES = 2**20  # a smaller file is read whole, so may be saved again while it plays


class PlayableFile:
    """A MIDI or SysEx file, iterable any number of times. `warn` is called once at most."""

    def __init__(
        self,
        path: Path,
        warn: Callable[[str], None],
        limit: int = MAX_FILE_BYTES,
        skips_broken_dumps: bool = False,
    ) -> None:
        self.path = path
        self._skips_broken_dumps = skips_broken_dumps
        self.content = _content_of(path, limit)
        try:
            self.events = self._read(self.content, _warning_once(path, warn))  # with meta events
        except MsnetError:
            self.close()
            raise
        except BadMidiFileError as problem:
            self.close()
            raise MsnetError(f"{path} {problem}. Give a whole .mid or .syx file.") from None

    def __iter__(self) -> Iterator[Event]:
        return without_meta_events(self.events)

    @property
    def has_changed(self) -> bool:
        """Whether the file has changed on disk since it was opened."""
        return isinstance(self.content, _LazyFileBytes) and self.content.has_changed()

    @property
    def is_cut_off(self) -> bool:
        return isinstance(self.events, MidiFile) and self.events.is_cut_off

    @property
    def is_streamed(self) -> bool:
        return isinstance(self.content, _LazyFileBytes) and isinstance(self.events, MidiFile)

    def close(self) -> None:
        # Windows neither moves nor removes a file that is open.
        if isinstance(self.content, _LazyFileBytes):
            self.content.close()

    def _read(self, content: SliceableFileBytes, warn: Callable[[str], None]) -> Iterable[Event]:
        head = content[:4096]
        is_midi = head.startswith((b"MThd", b"RIFF")) or b"MThd\0\0\0\6" in head
        if head.startswith(b"\xf0") or (head and syx.is_syx(self.path) and not is_midi):
            files.check_size(self.path, len(content), syx.MAX_SYX_BYTES)
            return syx.read(content[: len(content)], self.path, warn, self._skips_broken_dumps)
        return MidiFile(content, warn)


def _warning_once(path: Path, warn: Callable[[str], None]) -> Callable[[str], None]:
    # Not a method: a reference cycle would keep a dropped PlayableFile's file open.
    unused = [warn]

    def warn_once(flaw: str) -> None:
        if unused:
            unused.pop()(f"{path} {flaw}.")

    return warn_once


def without_meta_events(events: Iterable[Event]) -> Iterator[Event]:
    return (event for event in events if not event.raw.startswith(META))


def _content_of(path: Path, limit: int) -> SliceableFileBytes:
    try:
        if path.is_file() and (size := path.stat().st_size) > _READ_WHOLE_BYTES:
            files.check_size(path, size, limit)
            return _LazyFileBytes(path)
    except OSError as error:
        raise files.unreadable(path, error) from None
    return files.read_bytes(path, limit)


class _LazyFileBytes:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("rb", buffering=0)
        self._size, self._stamp = self._size_and_stamp()
        self.close = weakref.finalize(self, self._file.close)

    def has_changed(self) -> bool:
        return self._size_and_stamp() != (self._size, self._stamp)

    def _size_and_stamp(self) -> tuple[int, int]:
        stat = os.fstat(self._file.fileno())
        return stat.st_size, stat.st_mtime_ns

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice, /) -> bytes:
        start, stop, _ = part.indices(self._size)
        try:
            self._file.seek(start)
            return self._file.read(max(stop - start, 0))
        except OSError as error:
            raise files.unreadable(self._path, error) from None
