"""Bringing a document back: `open` (the Maker), `load` (the Loader) and `close` (the Closer).

Each returns what it could not do.
"""

from collections.abc import Iterator

import msgspec

from msnet.client.line import Line
from msnet.components.registry import MADE
from msnet.errors import MsnetError, did_you_mean
from msnet.model.address import host_of, last_name, path_of, room_of
from msnet.studio.document import Component, Document, Program
from msnet.studio.visit import Visit
from msnet_protocol import mag


def open_studio(
    line: Line, document: Document, hosts: dict[str, str], with_state: bool
) -> list[str]:
    visit = _begin(line, document, hosts)
    hidden = {folder["address"]: folder["hidden"] for folder in visit.listing["folders"]}
    for folder in sorted(document.folders, key=lambda folder: folder.address):
        if visit.can_reach(folder.address) and hidden.get(folder.address) != folder.hidden:
            with visit.noting_problems(folder.address):
                for action in ("add", "hide" if folder.hidden else "show"):
                    line.call("folder", action=action, address=folder.address)
    for port in document.ports:
        if visit.can_reach(port.address) and port.address not in visit.clients:
            with visit.noting_problems(port.address):
                host, name = host_of(port.address), last_name(port.address)
                if not port.is_device:
                    line.call("add_port", host, name=name)
                if room_of(port.address):
                    line.call("move", address=f"{host}:{name}", folder=room_of(port.address))
    for entry in document.components:
        if visit.can_reach(entry.address) and entry.address not in visit.clients:
            with visit.noting_problems(entry.address):
                line.call(
                    "start_component",
                    host_of(entry.address),
                    address=entry.address,
                    component=entry.component,
                    state=entry.state if with_state or entry.component in MADE else {},
                    identifier=bytes.fromhex(entry.identifier) if entry.identifier else None,
                )
    present = list(_present(visit, document))
    if with_state:
        _restore(visit, present)
    for host in dict.fromkeys(host_of(cable.source) for cable in document.connections):
        held = [
            cable.connection() for cable in document.connections if host_of(cable.source) == host
        ]
        if visit.can_reach(f"{host}:"):
            with visit.noting_problems(host):
                line.call("patch", host, add=held, remove=[])
    for cable in document.connections:
        visit.can_reach(cable.destination)
    for program in document.programs:
        if visit.can_reach(program.address) and program.address not in visit.clients:
            visit.problems.append(
                f"the program {program.address} is not running: start it, then `studio load`"
            )
    return visit.problems


def load_studio(line: Line, document: Document, hosts: dict[str, str]) -> list[str]:
    visit = _begin(line, document, hosts)
    _restore(visit, list(_present(visit, document)))
    return visit.problems


def close_studio(line: Line, document: Document, hosts: dict[str, str]) -> list[str]:
    visit = _begin(line, document, hosts, checks_states=False)
    for entry in _present(visit, document):
        _tell(visit, entry.address, mag.Message(mag.Kind.QUIT_REQUEST))
    return visit.problems


def _begin(
    line: Line, document: Document, hosts: dict[str, str], checks_states: bool = True
) -> Visit:
    """Respell the document for this studio, and refuse it before anything has changed."""
    visit = Visit(line)
    _respell(document, hosts, visit)
    for entry in document.components if checks_states else ():
        if visit.can_reach(entry.address):
            try:
                line.call(
                    "check_component",
                    host_of(entry.address),
                    component=entry.component,
                    state=entry.state,
                )
            except MsnetError as error:
                raise MsnetError(f"{entry.address}: {error} Nothing was changed.") from None
    return visit


def _respell(document: Document, mapped: dict[str, str], visit: Visit) -> None:
    """Map the hosts, and let a name that differs only in letter case mean the one that exists."""
    ends = [end for cable in document.connections for end in (cable.source, cable.destination)]
    used = {host_of(address).casefold() for address in ends + [e.address for e in document.named()]}
    for old in [old for old in mapped if old.casefold() not in used]:
        raise MsnetError(f"the document has no host {old}.{did_you_mean(old, used)}")
    renamed = {old.casefold(): new for old, new in mapped.items()}
    known = [*visit.clients, *(folder["address"] for folder in visit.listing["folders"])]

    def closest(word: str, words: list[str]) -> str:
        return (
            word
            if word in words
            else next((w for w in words if w.casefold() == word.casefold()), word)
        )

    def respelt(address: str) -> str:
        host = closest(renamed.get(host_of(address).casefold(), host_of(address)), visit.hosts)
        spelt = f"{host}:"
        for name in path_of(address).split("/"):
            spelt = (closest(spelt + name, known) if name else spelt[:-1] + "/") + "/"
        return spelt[:-1]

    for entry in document.named():
        entry.address = respelt(entry.address)
        known.append(entry.address)
    for cable in document.connections:
        cable.source, cable.destination = respelt(cable.source), respelt(cable.destination)


def _present(visit: Visit, document: Document) -> Iterator[Component | Program]:
    entries: list[Component | Program] = [*document.components, *document.programs]
    for entry in entries:
        client = visit.clients.get(entry.address)
        if not visit.can_reach(entry.address) or not client:
            continue
        key, wanted = (
            ("component", entry.component)
            if isinstance(entry, Component)
            else ("signature", entry.signature)
        )
        if client[key] == wanted:
            yield entry
        else:
            visit.problems.append(f"{entry.address} is not a {wanted}, and was left alone")


def _restore(visit: Visit, entries: list[Component | Program]) -> None:
    for entry in entries:
        state = (
            bytes.fromhex(entry.state)
            if isinstance(entry, Program)
            else msgspec.json.encode(entry.state)
        )
        identifier = bytes.fromhex(entry.identifier or "00" * mag.IDENTIFIER_BYTES)
        signature = visit.clients[entry.address]["signature"].encode()
        _tell(visit, entry.address, mag.Message(mag.Kind.DUMP, identifier, signature, 0, state))


def _tell(visit: Visit, address: str, message: mag.Message) -> None:
    with visit.noting_problems(address):
        visit.line.call("mag", host_of(address), address=address, message=message.encode())
