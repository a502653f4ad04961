"""A host's directory crosses as opaque bytes, a page in each IDENTITY."""

from typing import Any, NamedTuple

from msnet_protocol.codec import Refused, unwrap
from msnet_protocol.lan import wire


class Published(NamedTuple):
    version: int = 1
    content: bytes = b""

    def page_for(self, query: Any) -> dict[str, Any]:
        if query.status.your_directory_version == self.version:
            return {"directory_size": len(self.content), "page_offset": 0, "page": b""}
        offset = query.page_offset if query.page_version == self.version else 0
        page = self.content[offset : offset + wire.PAGE_BYTES]
        return {"directory_size": len(self.content), "page_offset": offset, "page": page}


class Fetched:
    """Our copy of a peer's directory."""

    def __init__(self) -> None:
        self.version = 0  # none yet
        self.content = b""
        self._announced = 0
        self._pages = bytearray()

    @property
    def is_behind(self) -> bool:
        return self.version != self._announced

    def request(self) -> dict[str, int]:
        return {"page_version": self._announced, "page_offset": len(self._pages)}

    def note_announced(self, version: int) -> None:
        if not self._announced or unwrap(version, self._announced) > self._announced:
            self._announced = version
            self._pages.clear()

    def add_page(self, identity: Any) -> bool:
        """Say whether the page was the next one."""
        if identity.directory_size > wire.MAX_DIRECTORY_BYTES:
            raise Refused("too_large")
        place = identity.hello.directory_version, identity.page_offset
        if not self.is_behind or place != (self._announced, len(self._pages)):
            return False
        self._pages += identity.page
        if len(self._pages) >= identity.directory_size:
            self.version, self.content = self._announced, bytes(self._pages)
            self._pages.clear()
            return True
        return bool(identity.page)
