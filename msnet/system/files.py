"""Reading files as people really save them, and writing files so that a crash loses nothing."""

import codecs
import contextlib
import errno
import glob
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from msnet.errors import MsnetError, RemediableError
from msnet.system import user

NON_UTF8 = re.compile("[\udc80-\udcff]")  # in decoded text, a byte that was not UTF-8
_RESERVED_ON_WINDOWS = re.compile(
    r'[<>:"|?*]|^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)', re.IGNORECASE
)
_BINARY_KINDS = {
    b"MThd": "a MIDI file",
    b"\xf0": "a SysEx file",
    b"RIFF": "a sound or MIDI file",
    b"%PDF": "a PDF",
    b"PK\x03\x04": "an archive or an office document",
    b"\x89PNG": "a picture",
    b"\xff\xd8": "a picture",
}
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_WINDOWS_RETRIES, _RETRY_SECONDS = 40, 0.05
TEMP_SUFFIX = ".msnet-draft"
_STALE_TEMP_SECONDS = 60  # unchanged for so long, it is no longer being written


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # a pipe has none
            check_size(path, size, limit)
            content = file.read() if size else file.read(limit + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    check_size(path, len(content), limit)
    return content


def check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise RemediableError(f"{path} is larger than the limit of {limit} bytes")


def unreadable(path: Path, error: OSError) -> MsnetError:
    return RemediableError(f"cannot read {path}: {error.strerror}", "Check the path.")


def not_utf8(path: Path) -> MsnetError:
    return RemediableError(f"{path} is not UTF-8 text", "Save it again with the encoding UTF-8.")


def is_binary(content: bytes) -> bool:
    return not content.startswith(_UTF16) and bool(re.search(rb"[\0-\x08]", content))


def binary_kind(content: bytes) -> str:
    """Name a common kind of file that is no text, such as "a MIDI file", or return ""."""
    return next((kind for start, kind in _BINARY_KINDS.items() if content.startswith(start)), "")


def decode_user_text(content: bytes, path: Path) -> str:
    """Decode UTF-8, or UTF-16 with a byte order mark. Normalise line ends and no-break spaces.

    A byte of another encoding does no harm in a comment, so it is only marked: see `NON_UTF8`.
    """
    return _decode(content, path).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_user_text(path: Path, limit: int) -> str:
    return decode_user_text(read_bytes(path, limit), path)


def read_stored(path: Path, limit: int) -> str:
    """Read a file that msnet wrote, and an editor may have saved since. No character changes."""
    text = _decode(read_bytes(path, limit), path)
    if not text.isascii() and NON_UTF8.search(text):
        raise not_utf8(path)
    return text


def _decode(content: bytes, path: Path) -> str:
    try:
        if content.startswith(_UTF16):
            text = content.decode("utf-16")
        else:
            text = content.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape")
    except UnicodeError:
        raise not_utf8(path) from None
    if "\0" in text:
        raise not_utf8(path)
    if text.startswith("{\\rtf"):
        raise RemediableError(f"{path} is rich text (RTF)", "Save it again as plain text.")
    return text


def check_new(path: Path, force: bool) -> None:
    """Check that a result can be saved at `path`, before the work that makes it."""
    check_not_reserved(path)
    try:
        if path.is_dir():
            raise MsnetError(f"{path} is a folder. Give the name of a file.")
        if is_nonempty(path) and not force:
            raise MsnetError(f"{path} exists. Choose another name, or replace it with --force.")
    except OSError as error:
        raise unwritable(path, error) from None
    if not os.access(path.parent, os.W_OK):
        raise MsnetError(f"cannot write in {path.parent}. Choose another place.")


def check_not_reserved(path: Path) -> None:
    """Refuse a name at which Windows would write to a device, or to another file's stream."""
    if is_reserved(path.name):
        raise MsnetError(f"Windows allows no file named {path.name}. Choose another name.")


def is_reserved(name: str) -> bool:
    """Return whether this system forbids that file name."""
    return sys.platform == "win32" and bool(_RESERVED_ON_WINDOWS.search(name))


def is_nonempty(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def unwritable(path: Path, error: OSError) -> MsnetError:
    return MsnetError(f"cannot write {path}: {error.strerror}. Choose another place.")


def write_atomically(path: Path, content: bytes, mode: int = 0o644) -> None:
    try:
        replace_content(path, content, mode)
    except OSError as error:
        raise unwritable(path, error) from None


def replace_content(path: Path, content: bytes, mode: int = 0o644) -> None:
    with replacing(path, mode) as file:
        file.write(content)


def append(path: Path, content: bytes) -> None:
    with path.open("r+b") as file:
        file.seek(0, os.SEEK_END)
        file.write(content)
        file.flush()
        sync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path, mode: int = 0o644) -> Iterator[BinaryIO]:
    """Yield a temporary file that then replaces `path` atomically, even across a crash."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "it is not an ordinary file")
    prefix = f".{target.name[:50]}."
    remove_temp_files(target.parent, f"{glob.escape(prefix)}*{TEMP_SUFFIX}", _STALE_TEMP_SECONDS)
    descriptor, temp = tempfile.mkstemp(TEMP_SUFFIX, prefix, target.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            with contextlib.suppress(OSError):  # a FAT disk has no modes
                user.set_mode(Path(temp), target.stat().st_mode if target.exists() else mode)
            sync(descriptor)
        rename_over(Path(temp), target)
    finally:
        Path(temp).unlink(missing_ok=True)


def rename_over(temp: Path, target: Path) -> None:
    """Rename over `target`. Windows refuses while a virus scanner reads either, so retry there."""
    for _ in range(_WINDOWS_RETRIES if sys.platform == "win32" else 0):
        with contextlib.suppress(PermissionError):
            temp.replace(target)
            return
        time.sleep(_RETRY_SECONDS)
    temp.replace(target)
    sync_folder(target.parent)


def sync(descriptor: int) -> None:
    """Return once the file would survive a power cut."""
    os.fsync(descriptor)
    if sys.platform == "darwin":  # whose fsync leaves it in the drive's cache
        import fcntl

        with contextlib.suppress(OSError):  # a network disk has none
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut. Windows and some disks cannot open a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def remove_temp_files(folder: Path, pattern: str, older_than_seconds: float = 0) -> None:
    """Remove the temporary files that a killed process left."""
    for temp in folder.glob(pattern):
        with contextlib.suppress(OSError):
            if abs(time.time() - temp.stat().st_mtime) >= older_than_seconds:
                temp.unlink()
