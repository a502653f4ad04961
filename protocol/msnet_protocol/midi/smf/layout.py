"""Where the header and the tracks of a file are, even if its lengths and counts are wrong."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

MAX_TRACKS = 2**16
MAX_WRAPPER_BYTES = 2**16  # before the header
_MAX_CHUNKS = 2 * MAX_TRACKS
_WINDOW = 2**16
_HEADER, _TRACK, _END = b"MThd", b"MTrk", b"\xff\x2f\0"
_ARCHIVES = (b"PK\3\4", b"\x1f\x8b", b"Rar!", b"7z\xbc\xaf")

Warn = Callable[[str], None]  # the text completes "the file …"


class BadMidiFileError(ValueError):
    """A file that cannot be read. The message completes the sentence "the file …"."""


class SliceableFileBytes(Protocol):
    """Bytes, or a file that is read a piece at a time."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> bytes: ...


class MidiFileLayout(NamedTuple):
    format: int
    division: int
    tracks: list[range]
    is_intact: bool  # if not, a track with no end mark was cut short
    is_cut_off: bool  # tracks are missing, or the end of the last one is


def read_layout(content: SliceableFileBytes, warn: Warn) -> MidiFileLayout:
    start = _find_header(content, warn)
    header = content[start + 4 : start + 14]
    if len(header) < 10:
        raise BadMidiFileError("is truncated")
    size = int.from_bytes(header[:4])
    file_format, count, division = (int.from_bytes(header[at : at + 2]) for at in (4, 6, 8))
    tracks = _declared_tracks(content, start + 8 + size, count) if size >= 6 else None
    is_intact = bool(tracks)
    if tracks:
        end = tracks[-1].stop
        if content[end : end + 4] == _TRACK:  # other players leave them out too
            warn(f"has more tracks than the {count} that it declares, which are left out")
        elif _is_understated(content, tracks[-1]):
            warn(f"gives track {count} too short a length")
            tracks[-1] = range(tracks[-1].start, len(content))
    elif count and size != 6 and file_format > 2:
        raise BadMidiFileError("is damaged: its header makes no sense")
    else:
        tracks = _search_tracks(content, start + 14, warn)
        if count and not tracks:
            raise BadMidiFileError("is truncated: it has no track")
        if len(tracks) != count:
            warn(f"declares {count} tracks, but has {len(tracks)}")
        elif tracks:
            warn("has a wrong length, or stray bytes between its tracks")
    has_end = not tracks or content[tracks[-1].stop - 3 : tracks[-1].stop] == _END
    is_overstated = bool(tracks) and _body_at(content, tracks[-1].start - 8).stop > len(content)
    is_cut_off = len(tracks) < count or (is_overstated and not has_end)
    return MidiFileLayout(file_format, division, tracks, is_intact, is_cut_off)


def _find_header(content: SliceableFileBytes, warn: Warn) -> int:
    head = content[: MAX_WRAPPER_BYTES + len(_HEADER)]
    is_riff = head[:4] == b"RIFF" and head[8:12] == b"RMID"
    start = _find(content if is_riff else head, _HEADER, 0)
    if start is None:
        if head.startswith(_ARCHIVES):
            raise BadMidiFileError("is an archive, and has to be unpacked")
        raise BadMidiFileError("is not a MIDI file" if head else "is empty")
    if start and not is_riff:
        if _find(content[start : start + _WINDOW], _TRACK, 0) is None:
            raise BadMidiFileError("is not a MIDI file")
        warn(f"has {start} stray bytes before its header")
    return start


def _declared_tracks(content: SliceableFileBytes, position: int, count: int) -> list[range] | None:
    tracks: list[range] = []
    for _ in range(_MAX_CHUNKS):
        if len(tracks) == count:
            return tracks
        body = _body_at(content, position)
        if body.stop > len(content):
            break
        if content[position : position + 4] == _TRACK:
            tracks.append(body)
        position = body.stop
    return None


def _search_tracks(content: SliceableFileBytes, position: int, warn: Warn) -> list[range]:
    """Find the tracks by searching. One whose length is wrong runs up to the next."""
    tracks: list[range] = []
    found = _find(content, _TRACK, position)
    while found is not None and len(tracks) < MAX_TRACKS:
        body = _body_at(content, found)
        if body.stop == len(content) or content[body.stop : body.stop + 4] == _TRACK:
            tracks.append(body)
        else:
            end = _find(content, _TRACK, body.start) or len(content)
            tracks.append(range(min(body.start, end), end))
            if body.stop > end == len(content):
                warn(f"is cut short in track {len(tracks)}, or gives it too long a length")
        found = _find(content, _TRACK, tracks[-1].stop)
    return tracks


def _is_understated(content: SliceableFileBytes, last: range) -> bool:
    """Return whether the last track's length is too short, as when a writer never updates it."""
    size = len(content)
    if last.stop == size or content[last.stop - 3 : last.stop] == _END:
        return False
    return not last or content[size - 3 : size] == _END


def _body_at(content: SliceableFileBytes, position: int) -> range:
    start = position + 8
    return range(start, start + int.from_bytes(content[position + 4 : start]))


def _find(content: SliceableFileBytes, name: bytes, position: int) -> int | None:
    window = 64  # it is mostly near
    while position < len(content):
        if (found := content[position : position + window + len(name)].find(name)) >= 0:
            return position + found
        position, window = position + window, min(4 * window, _WINDOW)
    return None
