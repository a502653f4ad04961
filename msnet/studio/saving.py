"""The `save` of a studio document, with the states that every host reports."""

import msgspec
from msgspec.structs import replace

from msnet.client.node_socket import NodeSocket
from msnet.control.replies import ListedClient, StudioListing
from msnet.control.requests.components import SendMagMessage
from msnet.errors import MsnetError
from msnet.model.address import enclosing_folder
from msnet.studio.document import StudioDocument
from msnet.studio.entries import (
    SavedComponent,
    SavedConnection,
    SavedFolder,
    SavedPort,
    SavedProgram,
)
from msnet.studio.show import read_show, title_of
from msnet.studio.snapshot import StudioSnapshot
from msnet_protocol import mag


def mag_request(address: str, kind: mag.MagKind) -> SendMagMessage:
    return SendMagMessage(address, mag.MagMessage(kind).encode())


def read_answer(address: str, raw: bytes | None) -> mag.MagMessage:
    if not (answer := mag.decode(raw or b"")):
        raise MsnetError(
            f"{address} gave a damaged answer, or one over {mag.MAX_MESSAGE_BYTES} bytes."
        )
    return answer


def saved_component(client: ListedClient, dump: mag.MagMessage) -> SavedComponent:
    state = msgspec.json.decode(dump.data)
    return SavedComponent(client.address, client.component, dump.identifier.hex(), state)


def saved_connections(listing: StudioListing) -> list[SavedConnection]:
    return [SavedConnection.of_listed(each) for each in listing.connections if not each.temporary]


def dropped(old: StudioDocument, new: StudioDocument) -> list[str]:
    """List the entries that only the old document has."""

    def contents(document: StudioDocument) -> list[str]:
        connections = (str(saved.connection()) for saved in document.connections)
        named = (entry.address for entry in document.named())
        return [*named, *connections, *map(title_of, document.show())]

    kept = set(contents(new))
    return [each for each in contents(old) if each not in kept]


def save(node: NodeSocket) -> tuple[StudioDocument, list[str]]:
    """Return the studio as a document, and what had to be left out of it."""
    snapshot = StudioSnapshot(node)
    listing = snapshot.listing
    document = replace(
        read_show(snapshot),
        folders=[SavedFolder(folder.address, folder.hidden) for folder in listing.folders],
        ports=[
            SavedPort(client.address, client.role == "device")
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
    dumps = snapshot.ask_each({a: mag_request(a, mag.MagKind.DUMP_REQUEST) for a in stateful})
    for address, raw in dumps.items():
        with snapshot.catching_problems(address):
            client, dump = snapshot.clients[address], read_answer(address, raw)
            if client.role == "component":
                document.components.append(saved_component(client, dump))
            else:
                document.programs.append(
                    SavedProgram(address, client.signature, dump.identifier.hex(), dump.data.hex())
                )
    return document, snapshot.problems
