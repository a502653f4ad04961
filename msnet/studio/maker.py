"""The Maker's first half: asks every host for its states, and puts them in a document."""

from typing import Any

import msgspec

from msnet.client.line import Line
from msnet.errors import MsnetError
from msnet.model.address import host_of, room_of
from msnet.studio.document import Cable, Component, Document, Folder, Port, Program
from msnet.studio.visit import Visit
from msnet_protocol import mag


def ask(line: Line, address: str, request: mag.Kind) -> mag.Message:
    raw = line.call("mag", host_of(address), address=address, message=mag.Message(request).encode())
    if not (answer := mag.decode(raw)):
        raise MsnetError(
            f"{address} gave a damaged answer, or one over {mag.MAX_MESSAGE_BYTES} bytes."
        )
    return answer


def dump_component(line: Line, client: dict[str, Any]) -> Component:
    dump = ask(line, client["address"], mag.Kind.DUMP_REQUEST)
    return Component(
        client["address"],
        client["component"],
        dump.identifier.hex(),
        msgspec.json.decode(dump.data),
    )


def cables(listing: dict[str, Any]) -> list[Cable]:
    return [
        msgspec.convert(each, Cable) for each in listing["connections"] if not each["temporary"]
    ]


def save(line: Line) -> tuple[Document, list[str]]:
    """The document, and what had to be left out of it."""
    visit = Visit(line)
    folders = msgspec.convert(visit.listing["folders"], list[Folder])
    document = Document(folders, connections=cables(visit.listing))
    for address, client in visit.clients.items():
        role = client["role"]
        if role == "port" or (role == "device" and room_of(address)):
            document.ports.append(Port(address, role == "device"))
        elif client["signature"] and visit.can_reach(address):
            with visit.noting_problems(address):
                if role == "component":
                    document.components.append(dump_component(line, client))
                else:
                    dump = ask(line, address, mag.Kind.DUMP_REQUEST)
                    document.programs.append(
                        Program(
                            address, client["signature"], dump.identifier.hex(), dump.data.hex()
                        )
                    )
    for cable in document.connections:
        visit.can_reach(cable.destination)  # an absent host's components are not in the file
    return document, visit.problems
