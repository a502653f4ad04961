"""The studio as the page shows it: what is there, and what has gone and is not yet forgotten."""

import itertools
import re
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
from msnet.model.directory import Ends, PatchConnection
from msnet.state.absent_hosts import MAX_CONNECTIONS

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
    unknown: list[Ends] = []  # the connections of absent hosts whose options it has never seen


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
    seen = {
        (each.source, each.destination): replace(each, active=False)
        for each in earlier.connections
        if host_of(each.source) in gone_hosts and not each.temporary
    }
    left_with = {host: absent.hosts[host] for host in gone_hosts & absent.hosts.keys()}
    wholly_known = {host for host, each in left_with.items() if len(each) < MAX_CONNECTIONS}
    held = {ends: each for ends, each in seen.items() if host_of(ends[0]) not in wholly_known}
    for ends in itertools.chain(*left_with.values()):
        held[ends] = seen.get(ends) or ConnectionListEntry.of(PatchConnection(*ends))
    connections, never_seen = [*listing.connections, *held.values()], set(earlier.unknown)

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
        sorted(
            [*listing.clients, *clients.values()], key=lambda each: _in_counting_order(each.address)
        ),
        [*listing.folders, *folders],
        connections,
        [*clients, *(each.address for each in folders)],
        [ends for ends in held if ends not in seen or ends in never_seen],
    )


def _in_counting_order(address: str) -> list[str | int]:
    """Return a key that sorts `synth 2` before `synth 10`."""
    return [int(word) if n % 2 else word for n, word in enumerate(re.split("([0-9]+)", address))]
