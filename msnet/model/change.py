"""The changes to the studio that listeners (the library's context alarms) receive."""

from typing import Literal

import msgspec

from msnet.model.directory import ClientOrFolderEntry, PatchConnection


class Change(msgspec.Struct, frozen=True):
    """Something appeared or went. `name` is a host, an address, or `SOURCE -> DESTINATION`."""

    what: Literal["host", "client", "port", "folder", "connection"]
    name: str
    is_present: bool


def changes_of_member(
    address: str, old: ClientOrFolderEntry | None, new: ClientOrFolderEntry | None
) -> list[Change]:
    def change(member: ClientOrFolderEntry, is_present: bool) -> Change:
        if member.role == "folder":
            return Change("folder", address, is_present)
        return Change(
            "port" if member.role in ("port", "device") else "client", address, is_present
        )

    if old and new and old.id == new.id:
        return []
    return [change(member, member is new) for member in (old, new) if member]


def changes_of_connection(old: PatchConnection | None, new: PatchConnection | None) -> list[Change]:
    was_present, is_present = (bool(each and not each.cut) for each in (old, new))
    return [] if was_present == is_present else [Change("connection", str(new or old), is_present)]
