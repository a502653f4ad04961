"""The studio as the page shows it: what is there, and what has gone and is not yet forgotten."""

from collections.abc import Collection
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from msnet.control.replies import (
    AbsentHostsReply,
    ClientListEntry,
    ConnectionListEntry,
    FolderListEntry,
    HostListEntry,
    StudioListing,
)
from msnet.model.address import host_of, last_name, unescape
from msnet.model.directory import PatchConnection

ABSENT = "absent"  # the role of a client that is known only by its connections


class WebHostView(Struct):
    name: str
    state: Literal["present", "silent", "gone"]
    version: str = ""


class WebPatchView(Struct):
    clients: list[ClientListEntry]
    folders: list[FolderListEntry]
    connections: list[ConnectionListEntry]
    gone: list[str]  # of those clients and folders


def hosts_of(
    present: list[HostListEntry], silent: Collection[str], gone: set[str]
) -> list[WebHostView]:
    """List the present hosts, our own first, and then those that have gone."""
    here = [
        WebHostView(h.name, "silent" if h.name in silent else "present", h.version) for h in present
    ]
    return here + [WebHostView(name, "gone") for name in sorted(gone)]


def patch_of(
    listing: StudioListing, earlier: WebPatchView, gone_hosts: set[str], absent: AbsentHostsReply
) -> WebPatchView:
    """Build the patch view, with the remembered clients and connections of absent hosts."""
    held = {
        ends: ConnectionListEntry.of(PatchConnection(*ends))
        for host in gone_hosts
        for ends in absent.hosts.get(host, ())
    }
    for each in earlier.connections:
        if host_of(each.source) in gone_hosts and not each.temporary:
            held[each.source, each.destination] = replace(each, active=False)
    connections = [*listing.connections, *held.values()]

    present = listing.ends()
    patched = {end for c in connections if not c.temporary for end in (c.source, c.destination)}
    folders = [each for each in earlier.folders if host_of(each.address) in gone_hosts]
    clients = {
        each.address: each
        for each in earlier.clients
        if each.address not in present
        and (each.address in patched or host_of(each.address) in gone_hosts)
    }
    unknown = patched - present - StudioListing([], folders, []).ends() - clients.keys()
    for address in sorted(unknown):
        label = unescape(last_name(address.removesuffix("/")))
        clients[address] = ClientListEntry(
            address, host_of(address), ABSENT, True, True, "", "", label
        )
    return WebPatchView(
        sorted([*listing.clients, *clients.values()], key=lambda each: each.address),
        [*listing.folders, *folders],
        connections,
        [*clients, *(each.address for each in folders)],
    )
