"""The files that were replaced or removed, which are kept for `undo` while there is room."""

import contextlib
import os
import secrets
import shutil
import time
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from msnet.errors import MsnetError
from msnet.system import files

FOLDER_NAME = ".earlier"
UPLOAD_PREFIX = ".put-"
MAX_KEPT_FILES = 2000
MIN_FREE_BYTES = 64 * 2**20  # of the disk, so that removing a file still makes room on a full one


class FileVersion(Struct, frozen=True):
    """One content of a file. Its size and time show whether it is still the one in place."""

    size: int
    mtime_ns: int
    kept_as: Annotated[str, Meta(pattern="^[0-9a-f]{24}$")]  # its name while it is not in place


class EarlierFiles:
    """The kept files of a `midi` folder. Its methods block on the disk, and raise OSError."""

    def __init__(self, midi_folder: Path) -> None:
        self._folder = midi_folder / FOLDER_NAME

    def upload_path(self, version: FileVersion) -> Path:
        """Return where a new version waits for its first exchange, out of reach of `shrink`."""
        return self._folder.with_name(UPLOAD_PREFIX + version.kept_as)

    def has(self, version: FileVersion) -> bool:
        return os.path.lexists(self._path_of(version))

    def check(self, path: Path, present: FileVersion | None, wanted: FileVersion | None) -> None:
        """Raise unless `exchange` would put `wanted` in the place of `present`."""
        if not _is_at(path, wanted):
            if not _is_at(path, present):
                raise MsnetError(
                    f"the file {path.name} has changed since."
                    if present
                    else f"there is another {path.name} now. Remove that first: it is kept too."
                )
            if wanted and not self.has(wanted):
                raise _not_kept(path)

    def exchange(self, path: Path, present: FileVersion | None, wanted: FileVersion | None) -> None:
        """Put one version in the place of another. If it was cut short, this does the rest."""
        if wanted and not self.has(wanted):
            if _is_at(path, wanted):
                return
            raise _not_kept(path)
        if present and _is_at(path, present) and not self.has(present):
            self._folder.mkdir(exist_ok=True)
            files.rename_over(path, self._folder / present.kept_as)
        if wanted and not os.path.lexists(path):
            files.rename_over(self._path_of(wanted), path)

    def discard(self, version: FileVersion) -> None:
        self._path_of(version).unlink(missing_ok=True)

    def _path_of(self, version: FileVersion) -> Path:
        upload = self.upload_path(version)
        return upload if upload.exists() else self._folder / version.kept_as

    def shrink(self, max_bytes: int, coming_bytes: int = 0) -> None:
        """Drop the oldest files until the rest fit in `max_bytes`, and leave the disk some room."""
        if not self._folder.is_dir():
            return
        sizes = {}
        for entry in sorted(os.scandir(self._folder), key=lambda entry: entry.name):
            with contextlib.suppress(FileNotFoundError):
                sizes[Path(entry.path)] = entry.stat(follow_symlinks=False).st_size
        lacking = MIN_FREE_BYTES + coming_bytes - shutil.disk_usage(self._folder).free
        excess = max(sum(sizes.values()) - max_bytes, lacking)
        for count, (path, size) in enumerate(sizes.items()):
            if excess > 0 or len(sizes) - count > MAX_KEPT_FILES:
                path.unlink(missing_ok=True)
                excess -= size


def version_of(path: Path) -> FileVersion | None:
    try:
        stat = path.lstat()
    except FileNotFoundError:
        return None
    return FileVersion(
        stat.st_size, stat.st_mtime_ns, f"{time.time_ns():016x}{secrets.token_hex(4)}"
    )


def _is_at(path: Path, version: FileVersion | None) -> bool:
    found = version_of(path)
    return (found and (found.size, found.mtime_ns)) == (
        version and (version.size, version.mtime_ns)
    )


def _not_kept(path: Path) -> MsnetError:
    return MsnetError(f"that {path.name} is no longer kept.")
