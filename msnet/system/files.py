"""Reading files as people really save them, and writing files so that a crash loses nothing."""

import codecs
import os
import tempfile
from pathlib import Path

from msnet.errors import MsnetError


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise MsnetError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > limit:
        raise MsnetError(f"{path} is larger than the limit of {limit} bytes.")
    return content


def decode_text(content: bytes, path: Path) -> str:
    """Any Unicode with a byte order mark, or UTF-8; any line ending; no-break spaces as spaces."""
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise MsnetError(f"{path} is not UTF-8 text. Save it again with the encoding UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_text(path: Path, limit: int) -> str:
    return decode_text(read_bytes(path, limit), path)


def write_atomically(path: Path, content: bytes, mode: int = 0o644) -> None:
    try:
        replace_content(path, content, mode)
    except OSError as error:
        raise MsnetError(f"cannot write {path}: {error.strerror}. Choose another place.") from None


def replace_content(path: Path, content: bytes, mode: int = 0o644) -> None:
    """Afterwards the file holds the old content or the new, whatever happens meanwhile."""
    target = path.resolve()
    descriptor, draft = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fchmod(descriptor, target.stat().st_mode if target.exists() else mode)
            os.fsync(descriptor)
        Path(draft).replace(target)
    finally:
        Path(draft).unlink(missing_ok=True)
