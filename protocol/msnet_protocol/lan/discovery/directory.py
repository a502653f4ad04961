"""Publishing and fetching directories, as opaque bytes, one page in each IDENTITY.

A host that holds a recent version fetches only the changes since.
"""

import contextlib
import zlib
from collections import deque
from collections.abc import Callable

from msnet_protocol.codec import PacketRefusedError, build, parse, unwrap, wrap
from msnet_protocol.lan import wire
from msnet_protocol.lan.notices import DirectoryChangedNotice, DirectoryReplacedNotice, Notice
from msnet_protocol.lan.probes import IdentityBody, QueryBody

MAX_CHANGES = 64  # kept; a host that is further behind fetches the whole
MAX_CHANGE_BYTES = 8192
# Sizes of a whole directory that save round trips when compressed, and take under a millisecond.
_COMPRESSED_SIZES = range(2 * wire.PAGE_BYTES, 2**15)
_BLANK_VERSION = 1  # of a host that has published nothing


class PublishedDirectory:
    def __init__(self) -> None:
        self.version = _BLANK_VERSION
        self._make_whole: Callable[[], bytes] = bytes
        self._whole: tuple[bytes, bool] | None = None  # and whether it is compressed
        self._changes: deque[bytes] = deque(maxlen=MAX_CHANGES)

    def advance(self, make_whole: Callable[[], bytes], change: bytes | None) -> None:
        """Start a new version. `make_whole` is called only if some host needs the whole."""
        self.version = wrap(self.version + 1)
        self._make_whole, self._whole = make_whole, None
        if change is None or len(change) > MAX_CHANGE_BYTES:
            self._changes.clear()
        else:
            self._changes.append(change)

    def page(self, query: QueryBody, room: int) -> tuple[int, int, bytes, int | None, bool]:
        """Return the last five fields of the IDENTITY that answers a query."""
        held = query.status.your_directory_version
        behind, since, is_compressed = wrap(self.version - held), None, False
        if not behind:
            content = b""
        elif held and behind <= len(self._changes):
            since = held
            content = build(wire.Changes, {"changes": list(self._changes)[-behind:]})
        else:
            content, is_compressed = self._whole = self._whole or _packed(self._make_whole())
        offset = query.page_offset if query.page_version == self.version else 0
        return len(content), offset, content[offset : offset + max(room, 0)], since, is_compressed


class PeerDirectoryDownload:
    """The download of a peer's directory. It keeps its notices until they are taken."""

    def __init__(self, host: str) -> None:
        self.version = 0  # none yet
        self._host = host
        self._notices: list[Notice] = []
        self._announced = 0
        self._pages = bytearray()
        self._since: int | None = None  # of those pages

    @property
    def is_behind(self) -> bool:
        return self.version != self._announced

    def request(self) -> tuple[int, int]:
        """Return the version and the offset of the page to ask for."""
        return self._announced, len(self._pages)

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def forget(self) -> None:
        """Fetch the whole again."""
        self.version, self._notices = 0, []
        self._pages.clear()

    def record_announced(self, version: int) -> None:
        if not self._announced or unwrap(version, self._announced) > self._announced:
            self._announced = version
            self._pages.clear()

    def add_page(self, identity: IdentityBody) -> bool:
        """Store the page of an IDENTITY, and return whether it was the next one."""
        if identity.directory_size > wire.MAX_DIRECTORY_BYTES:
            raise PacketRefusedError("too_large")
        if not self.is_behind or identity.hello.directory_version != self._announced:
            return False
        if not identity.directory_size and self._announced != _BLANK_VERSION:
            return False  # "nothing new", in answer to a query from before `forget`
        if identity.since is not None and not 0 != identity.since == self.version:
            return False
        if identity.since != self._since:
            self._since = identity.since
            self._pages.clear()
        if identity.page_offset != len(self._pages):
            return False
        self._pages += identity.page
        if len(self._pages) < identity.directory_size:
            return bool(identity.page)
        self._finish(identity.is_compressed)
        return True

    def _finish(self, is_compressed: bool) -> None:
        content = bytes(self._pages)
        self._pages.clear()
        if is_compressed:
            content = _decompressed(content)
        if self._since is None:
            self._notices = [DirectoryReplacedNotice(self._host, content)]
        else:
            changes = parse(wire.Changes, content).changes
            self._notices += [DirectoryChangedNotice(self._host, change) for change in changes]
        self.version = self._announced
        if len(self._notices) > 2 * MAX_CHANGES:  # nobody takes them
            self.forget()


def _packed(whole: bytes) -> tuple[bytes, bool]:
    return (zlib.compress(whole, 1), True) if len(whole) in _COMPRESSED_SIZES else (whole, False)


def _decompressed(content: bytes) -> bytes:
    reader = zlib.decompressobj()
    with contextlib.suppress(zlib.error):
        whole = reader.decompress(content, _COMPRESSED_SIZES.stop)
        if reader.eof:
            return whole
    raise PacketRefusedError("malformed")
