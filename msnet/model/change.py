"""What a context alarm is told."""

from typing import Literal

import msgspec


class Change(msgspec.Struct, frozen=True):
    """Something appeared or went. `name` is a host, an address, or `SOURCE -> DESTINATION`."""

    what: Literal["host", "client", "port", "folder", "connection"]
    name: str
    is_present: bool
