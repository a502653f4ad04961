"""The `save` of a studio document, with the states that every host reports."""

import msgspec
from msgspec.structs import replace

from msnet.client.node_socket import NodeSocket
from msnet.control.replies import ClientListEntry, StudioListing
from msnet.control.requests.components import SendComponentSysExRequest
from msnet.errors import MsnetError
from msnet.model.address import enclosing_folder
from msnet.studio.document import StudioFileContents, title_of
from msnet.studio.entries import (
    StudioFileAppStateEntry,
    StudioFileComponentEntry,
    StudioFileConnectionEntry,
    StudioFileFolderEntry,
    StudioFilePortEntry,
)
from msnet.studio.show import read_show
from msnet.studio.snapshot import StudioSnapshot
from msnet_protocol import mag


def mag_request(address: str, kind: mag.ComponentSysExKind) -> SendComponentSysExRequest:
    return SendComponentSysExRequest(address, mag.ComponentSysExMessage(kind).encode())


def read_answer(address: str, raw: bytes | None) -> mag.ComponentSysExMessage:
    if not (answer := mag.decode(raw or b"")):
        raise MsnetError(
            f"{address} gave a damaged answer, or one over {mag.MAX_MESSAGE_BYTES} bytes."
        )
    return answer


def saved_component(
    client: ClientListEntry, dump: mag.ComponentSysExMessage
) -> StudioFileComponentEntry:
    state = msgspec.json.decode(dump.data)
    return StudioFileComponentEntry(client.address, client.component, dump.identifier.hex(), state)


def saved_connections(listing: StudioListing) -> list[StudioFileConnectionEntry]:
    return [
        StudioFileConnectionEntry.of_listed(each)
        for each in listing.connections
        if not each.temporary
    ]


def dropped(old: StudioFileContents, new: StudioFileContents) -> list[str]:
    """List the entries that only the old document has."""

    def contents(document: StudioFileContents) -> list[str]:
        connections = (str(saved.connection()) for saved in document.connections)
        named = (entry.address for entry in document.named())
        return [*named, *connections, *map(title_of, document.show())]

    kept = set(contents(new))
    return [each for each in contents(old) if each not in kept]


def save(node: NodeSocket) -> tuple[StudioFileContents, list[str]]:
    """Return the studio as a document, and what had to be left out of it."""
    snapshot = StudioSnapshot(node)
    listing = snapshot.listing
    document = replace(
        read_show(snapshot),
        folders=[
            StudioFileFolderEntry(folder.address, folder.hidden) for folder in listing.folders
        ],
        ports=[
            StudioFilePortEntry(client.address, client.role == "device")
            for client in listing.clients
            if client.role == "port"
            or (client.role == "device" and enclosing_folder(client.address))
        ],
        connections=saved_connections(listing),
    )
    stateful = [client.address for client in listing.clients if client.signature]
    # An absent host is named too, since its components are not in the file.
    absent = [f"{host}:" for host in snapshot.absent().hosts]
    snapshot.probe_hosts([*stateful, *absent, *(each.destination for each in document.connections)])
    dumps = snapshot.ask_each(
        {a: mag_request(a, mag.ComponentSysExKind.DUMP_REQUEST) for a in stateful}
    )
    for address, raw in dumps.items():
        with snapshot.catching_problems(address):
            client, dump = snapshot.clients[address], read_answer(address, raw)
            if client.role == "component":
                document.components.append(saved_component(client, dump))
            else:
                document.programs.append(
                    StudioFileAppStateEntry(
                        address, client.signature, dump.identifier.hex(), dump.data.hex()
                    )
                )
    return document, snapshot.problems
