"""The `open`, `load` and `close` of a studio document. Each returns what it could not do."""

import functools
from collections.abc import Iterator

import msgspec

from msnet.client.node_socket import NodeSocket
from msnet.components.player import Player
from msnet.components.registry import COMBINED_KINDS
from msnet.control.requests.components import (
    SendComponentSysExRequest,
    StartComponentRequest,
    ValidateComponentRequest,
)
from msnet.control.requests.drivers import AddVirtualPortRequest
from msnet.control.requests.patching import ChangeClientFolderRequest, MoveToFolderRequest
from msnet.errors import MsnetError, NodeGone, did_you_mean
from msnet.model import nearby
from msnet.model.address import enclosing_folder, host_of, last_name, path_of
from msnet.model.tables import normalize_key
from msnet.studio import limits
from msnet.studio.document import StudioFileContents, as_show, check_names
from msnet.studio.entries import (
    StudioFileAppStateEntry,
    StudioFileComponentEntry,
    StudioFileConnectionEntry,
)
from msnet.studio.replacing import remove_others
from msnet.studio.show import check_setups, clear_show, put_show, show_after
from msnet.studio.snapshot import StudioSnapshot
from msnet_protocol import mag


def open_studio(
    node: NodeSocket,
    document: StudioFileContents,
    hosts: dict[str, str],
    with_state: bool,
    replaces: bool = False,
) -> list[str]:
    snapshot = checked_snapshot(node, document, hosts, replaces)
    if replaces:
        for address in [each for each in document.addresses() if not snapshot.can_reach(each)]:
            if found := nearby.named(snapshot.nearby, host_of(address)):
                raise MsnetError(f"{found} Nothing was replaced.")
            raise MsnetError(
                f"the host {host_of(address)} of the file is absent or silent, so nothing was "
                "replaced. Start it, use --map, or leave out --replace."
            )
        clear_show(snapshot, document)
        remove_others(snapshot, document)
    _make_folders(snapshot, document)
    _make_ports(snapshot, document)
    snapshot.ask_each(
        {
            entry.address: StartComponentRequest(
                entry.component,
                entry.address,
                entry.state if with_state or entry.component in COMBINED_KINDS else {},
                bytes.fromhex(entry.identifier) if entry.identifier else None,
                is_restored=True,
            )
            for entry in document.components
            if entry.address not in snapshot.clients
        }
    )
    present = list(_present(snapshot, document))
    if with_state:
        _restore(snapshot, present)
    snapshot.patch([saved.connection() for saved in document.connections], [])
    put_show(snapshot, document, replaces)
    for program in document.programs:
        if snapshot.can_reach(program.address) and program.address not in snapshot.clients:
            snapshot.problems.append(
                f"the program {program.address} is not running: start it, then `studio load`"
            )
    return snapshot.problems


def checked_snapshot(
    node: NodeSocket, document: StudioFileContents, hosts: dict[str, str], replaces: bool
) -> StudioSnapshot:
    """Take a snapshot, fit the document's names to it, and refuse one that cannot be opened."""
    snapshot = StudioSnapshot(node)
    resolve_addresses(document, hosts, snapshot)
    others = [*snapshot.hosts, *snapshot.absent().hosts] if replaces else []
    snapshot.probe_hosts([*document.addresses(), *(f"{host}:" for host in others)])
    _check_limits(snapshot, document, replaces)
    _check_states(snapshot, document)
    check_setups(snapshot, document)
    return snapshot


def title_of_opening(file_name: str, replaces: bool) -> str:
    return f"opened {file_name}{' with --replace' * replaces}"


def load_studio(node: NodeSocket, document: StudioFileContents, hosts: dict[str, str]) -> list[str]:
    snapshot = _snapshot_for_states(node, document, hosts)
    _check_states(snapshot, document)
    _restore(snapshot, list(_present(snapshot, document)))
    return snapshot.problems


def close_studio(
    node: NodeSocket, document: StudioFileContents, hosts: dict[str, str]
) -> list[str]:
    snapshot = _snapshot_for_states(node, document, hosts)
    quit = mag.ComponentSysExMessage(mag.ComponentSysExKind.QUIT_REQUEST)
    _send_mag(snapshot, {entry.address: quit for entry in _present(snapshot, document)})
    return snapshot.problems


def _snapshot_for_states(
    node: NodeSocket, document: StudioFileContents, hosts: dict[str, str]
) -> StudioSnapshot:
    """Take a snapshot that probes only the hosts of components and programs."""
    snapshot = StudioSnapshot(node)
    resolve_addresses(document, hosts, snapshot)
    snapshot.probe_hosts(
        [*(c.address for c in document.components), *(p.address for p in document.programs)]
    )
    return snapshot


def _check_limits(snapshot: StudioSnapshot, document: StudioFileContents, replaces: bool) -> None:
    """Check the limits for the document together with all that stays in the studio."""
    removed_roles = ("component", "port") if replaces else ()
    members = {
        address: limits.member(address, client.role, client.component)
        for address, client in snapshot.clients.items()
        if client.role not in removed_roles
    }
    folders = [] if replaces else [folder.address for folder in snapshot.listing.folders]
    for address in [*folders, *(folder.address for folder in document.folders)]:
        members[address] = limits.member(address, "folder")
    for port in [port for port in document.ports if not port.is_device]:
        members[port.address] = limits.member(port.address, "port")
    for each in document.components:
        members[each.address] = limits.member(each.address, "component", each.component)
    listed = [] if replaces else [c for c in snapshot.listing.connections if not c.temporary]
    saved = [*map(StudioFileConnectionEntry.of_listed, listed), *document.connections]
    connections = {(each.source, each.destination): each.connection() for each in saved}
    try:
        limits.check_hosts(members, list(connections.values()))
        if document.show():
            check_names(whole := document if replaces else show_after(snapshot, document))
            limits.check_show(as_show(whole))
    except NodeGone:
        raise
    except MsnetError as error:
        raise MsnetError(f"{error} Nothing was changed.") from None


def _check_states(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    """Refuse a document with a setting out of range, before anything has changed.

    A player whose file is missing or unreadable is started without it.
    """
    refused = _refusals(snapshot, document.components)
    players = [e for e in document.components if e.address in refused and e.component == "player"]
    players = list(filter(_names_a_file, players))
    for entry in players:
        entry.state = {k: "" if normalize_key(k) == "file" else v for k, v in entry.state.items()}
    still_refused = _refusals(snapshot, players)
    for address, refusal in refused.items():
        if address in still_refused or address not in [each.address for each in players]:
            raise MsnetError(f"{address}: {refusal} Nothing was changed.")
        snapshot.add_problem(address, refusal)


def _names_a_file(player: StudioFileComponentEntry) -> bool:
    names = (value for key, value in player.state.items() if normalize_key(key) == "file")
    try:
        return any(map(Player._settings()["file"].check, names))
    except MsnetError:
        return False


def _refusals(
    snapshot: StudioSnapshot, entries: list[StudioFileComponentEntry]
) -> dict[str, MsnetError]:
    checks = {
        e.address: (ValidateComponentRequest(e.component, e.state), host_of(e.address))
        for e in entries
        if snapshot.can_reach(e.address)
    }
    return {a: e for a, e in snapshot.node.ask_all(checks).items() if isinstance(e, MsnetError)}


def _make_folders(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    hidden = {folder.address: folder.hidden for folder in snapshot.listing.folders}
    for folder in sorted(document.folders, key=lambda folder: folder.address):
        if snapshot.can_reach(folder.address) and hidden.get(folder.address) != folder.hidden:
            with snapshot.catching_problems(folder.address):
                snapshot.node.ask(ChangeClientFolderRequest("add", folder.address))
                snapshot.node.ask(
                    ChangeClientFolderRequest("hide" if folder.hidden else "show", folder.address)
                )


def _make_ports(snapshot: StudioSnapshot, document: StudioFileContents) -> None:
    for port in document.ports:
        if snapshot.can_reach(port.address) and port.address not in snapshot.clients:
            with snapshot.catching_problems(port.address):
                host, name = host_of(port.address), last_name(port.address)
                if not port.is_device:
                    snapshot.node.ask(AddVirtualPortRequest(name), host)
                if enclosing_folder(port.address):
                    snapshot.node.ask(
                        MoveToFolderRequest(f"{host}:{name}", enclosing_folder(port.address))
                    )


def resolve_addresses(
    document: StudioFileContents, mapped: dict[str, str], snapshot: StudioSnapshot
) -> None:
    """Map the hosts, and let a name that differs only in letter case mean the one that exists."""
    used = {host_of(address).casefold() for address in document.addresses()}
    for old in [old for old in mapped if old.casefold() not in used]:
        raise MsnetError(f"the document has no host {old}.{did_you_mean(old, used)}")
    renamed = {old.casefold(): new for old, new in mapped.items()}
    known = [*snapshot.clients, *(folder.address for folder in snapshot.listing.folders)]

    def closest(word: str, words: list[str]) -> str:
        if word in words:
            return word
        return next((each for each in words if each.casefold() == word.casefold()), word)

    def resolve(address: str) -> str:
        host = closest(renamed.get(host_of(address).casefold(), host_of(address)), snapshot.hosts)
        resolved = f"{host}:"
        for name in path_of(address).split("/"):
            resolved = (closest(resolved + name, known) if name else resolved[:-1] + "/") + "/"
        return resolved[:-1]

    for entry in document.named():
        known.append(resolve(entry.address))
    document.map_addresses(functools.cache(resolve))


def _present(
    snapshot: StudioSnapshot, document: StudioFileContents
) -> Iterator[StudioFileComponentEntry | StudioFileAppStateEntry]:
    entries: list[StudioFileComponentEntry | StudioFileAppStateEntry] = [
        *document.components,
        *document.programs,
    ]
    for entry in entries:
        client = snapshot.clients.get(entry.address)
        if not snapshot.can_reach(entry.address) or not client:
            continue
        is_program = isinstance(entry, StudioFileAppStateEntry)
        wanted = entry.signature if isinstance(entry, StudioFileAppStateEntry) else entry.component
        if wanted == (client.signature if is_program else client.component):
            yield entry
        else:
            snapshot.problems.append(f"{entry.address} is not a {wanted}, and was left alone")


def _restore(
    snapshot: StudioSnapshot, entries: list[StudioFileComponentEntry | StudioFileAppStateEntry]
) -> None:
    dumps = {}
    for entry in entries:
        state = (
            bytes.fromhex(entry.state)
            if isinstance(entry, StudioFileAppStateEntry)
            else msgspec.json.encode(entry.state)
        )
        identifier = bytes.fromhex(entry.identifier or "00" * mag.IDENTIFIER_BYTES)
        signature = snapshot.clients[entry.address].signature.encode()
        dumps[entry.address] = mag.ComponentSysExMessage(
            mag.ComponentSysExKind.DUMP, identifier, signature, 0, state
        )
    _send_mag(snapshot, dumps)


def _send_mag(snapshot: StudioSnapshot, messages: dict[str, mag.ComponentSysExMessage]) -> None:
    snapshot.ask_each(
        {a: SendComponentSysExRequest(a, each.encode()) for a, each in messages.items()}
    )
