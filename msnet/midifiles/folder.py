"""A node's `midi` folder. No request can reach anything but the MIDI and SysEx files in it."""

import contextlib
import os
import re
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from msnet.control.replies import FileChunkReply, FileListEntry
from msnet.control.requests.files import WriteFileChunkRequest
from msnet.errors import MsnetError, did_you_mean, is_printable, printable
from msnet.midifiles.earlier import UPLOAD_PREFIX, EarlierFiles, FileVersion, version_of
from msnet.midifiles.growing import growing_file
from msnet.midifiles.playable_file import MAX_FILE_BYTES, PlayableFile
from msnet.midifiles.syx import is_syx
from msnet.midifiles.take import being_recorded, wait_for_finished_takes
from msnet.system import files

SUFFIXES = (".mid", ".midi", ".kar", ".rmi", ".smf", ".syx")
QUOTA_BYTES = 2**30
MAX_FILES = 10_000
MAX_TAKES = 999  # of one name
PART_BYTES = 2**17
_MAX_NAME_BYTES = 200
_MAX_DRAFTS = 16
_DRAFT_SECONDS = 60  # how long a draft is kept after its latest part

_take_name_lock = threading.Lock()


def check_plain_name(text: str) -> None:
    if re.search(r"[/\\:]|^\.", text):
        raise ValueError(
            "it is the name of a file in the node's midi folder, not a path: "
            "it has no / \\ or :, and no dot first."
        )
    if files.is_reserved(text):
        raise ValueError('Windows allows no < > " | ? or * in it, and no name such as aux or con.')


def check_name(name: str) -> None:
    try:
        check_plain_name(name)
        if not name.lower().endswith(SUFFIXES):
            raise ValueError(f"a name ends in {', '.join(SUFFIXES)}.")
        if not is_printable(name) or name != name.strip() or len(name.encode()) > _MAX_NAME_BYTES:
            raise ValueError(f"a name is plain text of up to {_MAX_NAME_BYTES} bytes.")
    except ValueError as error:
        raise MsnetError(f"{printable(name)[:60]} will not do: {error}") from None


def new_take(folder: Path, name: str) -> Path:
    """Create the first free one of name-1.mid, name-2.mid and so on, and return its path."""
    suffix = ".syx" if is_syx(Path(name)) else ".mid"
    stem = name[: -len(suffix)] if name.lower().endswith(suffix) else name
    folder.mkdir(parents=True, exist_ok=True)
    with _take_name_lock:
        for number in range(1, MAX_TAKES + 1):
            if not os.path.lexists(path := folder / f"{stem}-{number}{suffix}"):
                create_empty_recording(path)
                return path
    raise MsnetError(f"{folder} holds {MAX_TAKES} takes, the limit. Move some away.")


def create_empty_recording(path: Path) -> None:
    with contextlib.closing(growing_file(path)) as file:
        file.add([])
    path.touch()


class MidiFileFolder:
    """The file operations on the folder. They block on the disk."""

    def __init__(self, host: str, folder: Path) -> None:
        self._host = host
        self._folder = folder
        self._earlier = EarlierFiles(folder)

    def listing(self) -> list[FileListEntry]:
        with self._reporting_os_errors("list the files"):
            wait_for_finished_takes()
            found = sorted(each for each in self._entries() if _is_valid_name(each[0]))[:MAX_FILES]
            return [FileListEntry(name, size, stamp // 1000) for name, size, stamp in found]

    def read(self, name: str, offset: int) -> FileChunkReply:
        with self._reporting_os_errors(f"read {name}"), self._existing(name).open("rb") as file:
            file.seek(offset)
            content, stat = file.read(PART_BYTES), os.fstat(file.fileno())
            return FileChunkReply(content, stat.st_size, stat.st_mtime_ns)

    def removable(self, name: str) -> FileVersion | None:
        with self._reporting_os_errors(f"remove {name}"):
            return version_of(self._existing(name))

    def replaceable(self, part: WriteFileChunkRequest) -> FileVersion | None:
        """Return the version that an upload would replace."""
        with self._reporting_os_errors(f"store {part.name}"):
            self._check_vacant(part)
            return version_of(self._folder / part.name)

    def check_exchange(self, name: str, old: FileVersion | None, new: FileVersion | None) -> None:
        check_name(name)
        self._check_idle(name)
        with self._reporting_os_errors(f"read {name}"):
            self._earlier.check(self._folder / name, old, new)

    def exchange(self, name: str, old: FileVersion | None, new: FileVersion | None) -> bool:
        """Put a version in the place of another. Return whether there is room to keep that."""
        check_name(name)
        with self._reporting_os_errors(f"{'store' if new else 'remove'} {name}"):
            self._earlier.exchange(self._folder / name, old, new)
            self._earlier.shrink(QUOTA_BYTES - sum(size for _, size, _ in self._counted()))
            return not old or self._earlier.has(old)

    def discard(self, versions: Iterable[FileVersion]) -> None:
        for version in versions:
            with contextlib.suppress(OSError):
                self._earlier.discard(version)

    def remove_for_good(self, name: str) -> None:
        with self._reporting_os_errors(f"remove {name}"):
            self._existing(name).unlink()
            self._earlier.shrink(QUOTA_BYTES)

    def write(self, part: WriteFileChunkRequest) -> FileVersion | None:
        """Write the next part of an upload. After the last, return the version to `exchange`."""
        check_name(part.name)
        draft = self._folder / f"{UPLOAD_PREFIX}{part.upload:x}{Path(part.name).suffix}"
        with self._reporting_os_errors(f"store {part.name}"):
            try:
                if not part.offset:
                    self._begin(part, draft)
                self._extend(part, draft)
                if part.offset + len(part.content) < part.size:
                    return None
                return self._complete(part, draft)
            except BaseException:
                draft.unlink(missing_ok=True)
                raise

    def _begin(self, part: WriteFileChunkRequest, draft: Path) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._check_vacant(part)
        self._remove_stale_drafts()
        others = [each for each in self._counted() if each[0] != part.name]
        if part.size > MAX_FILE_BYTES:
            raise MsnetError(f"{part.name} is larger than the limit of {MAX_FILE_BYTES} bytes.")
        if sum(name.startswith(UPLOAD_PREFIX) for name, *_ in others) >= _MAX_DRAFTS:
            raise MsnetError(
                f"{self._host} is taking {_MAX_DRAFTS} files, the limit. Wait a minute."
            )
        room = QUOTA_BYTES - sum(size for _, size, _ in others) - part.size
        if len(others) >= MAX_FILES or room < 0:
            raise MsnetError(
                f"{self._host} would hold over {QUOTA_BYTES} bytes or {MAX_FILES} files, "
                "its quota. Make room with `msnet file remove`."
            )
        self._earlier.shrink(room, part.size)
        with draft.open("xb") as file:
            file.truncate(part.size)  # so it counts in the quota from now on

    def _counted(self) -> list[tuple[str, int, int]]:
        """Return the entries that count in the quota."""
        return [each for each in self._entries() if _is_valid_name(each[0]) or _is_draft(each[0])]

    def _remove_stale_drafts(self) -> None:
        for name, _, stamp in list(self._entries()):
            if _is_draft(name) and abs(time.time() - stamp / 1e9) > _DRAFT_SECONDS:
                (self._folder / name).unlink(missing_ok=True)

    def _extend(self, part: WriteFileChunkRequest, draft: Path) -> None:
        is_inside = part.offset + len(part.content) <= part.size
        if not is_inside or not draft.exists() or draft.stat().st_size != part.size:
            raise MsnetError(f"{self._host} has given up waiting for {part.name}. Put it again.")
        with draft.open("r+b") as file:
            file.seek(part.offset)
            file.write(part.content)
            file.flush()
            files.sync(file.fileno())

    def _complete(self, part: WriteFileChunkRequest, draft: Path) -> FileVersion | None:
        try:
            (uploaded := PlayableFile(draft, lambda flaw: None)).close()
        except MsnetError as error:
            raise MsnetError(str(error).replace(str(draft), part.name)) from None
        if uploaded.is_cut_off and part.only_whole:
            raise MsnetError(f"{part.name} is cut short. Get a whole copy.")
        if uploaded.is_cut_off and os.path.lexists(self._folder / part.name):
            raise MsnetError(
                f"the new {part.name} is cut short, so the earlier one stays. Get a whole copy, "
                "or give it another name."
            )
        if version := version_of(draft):
            files.rename_over(draft, self._earlier.upload_path(version))
        return version

    def _check_vacant(self, part: WriteFileChunkRequest) -> None:
        self._check_idle(part.name)
        if os.path.lexists(self._folder / part.name) and not part.force:
            raise MsnetError(f"{self._host}:{part.name} exists. Replace it with --force.")

    def _check_idle(self, name: str) -> None:
        if self._folder / name in being_recorded():
            raise MsnetError(f"{self._host}:{name} is being recorded. Stop the recorder first.")

    def _existing(self, name: str) -> Path:
        check_name(name)
        self._check_idle(name)
        path = self._folder / name
        if path.is_symlink() or not path.is_file():
            hint = did_you_mean(name, [each.name for each in self.listing()])
            raise MsnetError(f"there is no {self._host}:{name}.{hint} See `msnet file list`.")
        return path

    def _entries(self) -> Iterator[tuple[str, int, int]]:
        """Yield each file's name, size and time. Links are skipped: they may lead anywhere."""
        for entry in os.scandir(self._folder) if self._folder.is_dir() else ():
            with contextlib.suppress(FileNotFoundError):
                if entry.is_file(follow_symlinks=False):
                    yield entry.name, entry.stat().st_size, entry.stat().st_mtime_ns

    @contextlib.contextmanager
    def _reporting_os_errors(self, what: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MsnetError(
                f"{self._host} cannot {what}: {error.strerror}. Check {self._folder} there."
            ) from None


def _is_draft(name: str) -> bool:
    """Return whether this is the temporary file of an upload, or of a take being rewritten."""
    return name.startswith(UPLOAD_PREFIX) or name.endswith(files.TEMP_SUFFIX)


def _is_valid_name(name: str) -> bool:
    try:
        check_name(name)
    except MsnetError:
        return False
    return True
