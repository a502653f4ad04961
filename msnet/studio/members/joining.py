"""The joining side of pairing, and leaving a studio."""

from random import SystemRandom
from typing import NamedTuple

from msnet.control.requests.hosts import AwaitHostInSyncRequest
from msnet.errors import MsnetError
from msnet.node.membership import key_change
from msnet.node.membership.key_change import PendingKeyChange
from msnet.studio.members import machine
from msnet.studio.members.machine import LocalNodeSummary
from msnet.system.home import ConfigAndStatePaths
from msnet.system.membership import StoredStudioMembership, id_of
from msnet_netdriver.clock import elapsed
from msnet_netdriver.pairing import PairingSocket
from msnet_protocol.lan import wire
from msnet_protocol.pairing.code import PairingCode
from msnet_protocol.pairing.joiner import (
    JoinAcceptedNotice,
    JoinConfirmedNotice,
    JoinerStateMachine,
    NoInvitationFoundNotice,
    WrongPairingCodeNotice,
)
from msnet_protocol.pairing.wire import MAX_NAMES, JoinRefusal, JoinRequest, JoinWelcome
from msnet_protocol.release import VERSION

MAX_PEERS = 64
_MAX_LISTED = 10

Peers = list[tuple[str, int]]


class StudioJoinResult(NamedTuple):
    host: str  # the inviter
    was_member: bool
    is_running: bool


async def join(
    home: ConfigAndStatePaths, code: PairingCode, peers: Peers, notes: list[str], chosen: str
) -> StudioJoinResult:
    """Join the studio that `code` invites to. `chosen` names a node, if several run.

    Notes for the user are appended to `notes`, and hold even if the join fails later.
    """
    all_nodes = machine.nodes_with_machine_key(home)
    first = next((each for each in all_nodes if each.name == chosen), all_nodes[0])
    nodes = [each for each in all_nodes if each.configured_studio == first.configured_studio]
    if len(nodes) > MAX_NAMES:
        raise MsnetError(
            f"over {MAX_NAMES} nodes run here. Stop some until the machine has joined."
        )
    old = machine.stored_membership(home)
    names = [each.name for each in nodes]
    old_key = first.key or (old.key if old else b"")  # a running node outlives its key's file
    request = JoinRequest(wire.VERSION, VERSION, id_of(old_key), names)
    joiner = JoinerStateMachine(code, request, SystemRandom(), elapsed())
    with PairingSocket(joiner, first.interfaces, [host for host, _ in peers]) as pairing:
        async for event in pairing.news():
            if isinstance(event, JoinAcceptedNotice):
                welcome = event.welcome
                new = _membership_for(welcome, old, first, peers)
                if old_key != new.key:
                    notes += _prepare_key_change(home, nodes, welcome, new)
                    notes += _leaving_notes(first, welcome)
                notes += machine.change_membership(home, new, all_nodes)
                joiner.confirm(elapsed())
            elif isinstance(event, JoinConfirmedNotice):
                break
            elif event is not None:
                raise MsnetError(_reason_for(event, has_peers=bool(peers)))
    for node in [each for each in nodes if each.is_running]:
        with machine.dial(home, node.name) as connection:
            if not connection.ask(AwaitHostInSyncRequest(welcome.host)):
                raise MsnetError(
                    f"this machine has joined, but {node.name} does not reach {welcome.host}. "
                    "Run `msnet doctor` on both."
                )
    return StudioJoinResult(welcome.host, old == new, first.is_running)


def leave(home: ConfigAndStatePaths) -> list[str]:
    """Give this machine a new key of its own, and return notes for the user."""
    nodes, new = machine.nodes_with_machine_key(home), StoredStudioMembership.generate()
    for name in home.nodes():
        key_change.write(home.folder_of(name), PendingKeyChange(new.key_id, drops_show=False))
    return machine.change_membership(home, new, nodes)


def _membership_for(
    welcome: JoinWelcome, old: StoredStudioMembership | None, node: LocalNodeSummary, peers: Peers
) -> StoredStudioMembership:
    if len(peers) == 1 and welcome.port:
        peers = [(peers[0][0], welcome.port)]
    if old and old.key == welcome.key:
        peers = list(dict.fromkeys([*old.peers, *peers]))
    return StoredStudioMembership.of(
        welcome.key, welcome.studio, node.configured_studio, peers[-MAX_PEERS:]
    )


def _prepare_key_change(
    home: ConfigAndStatePaths,
    nodes: list[LocalNodeSummary],
    welcome: JoinWelcome,
    new: StoredStudioMembership,
) -> list[str]:
    """Save each node's show and mark it to be dropped. Return notes for the user.

    Hosts that know each other were one studio before, so their shows are merged instead.
    """
    known = {each.name: each.known_hosts if each.name in welcome.known else [] for each in nodes}
    stopped = set(home.nodes()).difference(home.running(), known)
    known |= {name: machine.stored_hosts(home, name) for name in sorted(stopped)}
    notes = []
    for name in [name for name in known if home.folder_of(name).exists()]:
        if welcome.host in known[name]:
            key_change.remove(home.folder_of(name))
            continue
        if kept := machine.keep_show(home, name):
            notes.append(f"the scenes that {name} had are kept in {kept}")
        key_change.write(home.folder_of(name), PendingKeyChange(new.key_id, True, new.instead_of))
    return notes


def _leaving_notes(node: LocalNodeSummary, welcome: JoinWelcome) -> list[str]:
    if not node.known_hosts or welcome.host in node.known_hosts:
        return []
    return [
        f"{node.name} leaves its studio with {', '.join(node.known_hosts[-_MAX_LISTED:])}. "
        "To go back, run `msnet invite` there, and join again."
    ]


def _reason_for(
    event: JoinRefusal | WrongPairingCodeNotice | NoInvitationFoundNotice, has_peers: bool
) -> str:
    if isinstance(event, JoinRefusal):
        return event.reason
    if isinstance(event, WrongPairingCodeNotice):
        if event.tries_left == 0:
            return "that code is wrong, and the invitation has ended. Run `msnet invite` again."
        return "that code is wrong, or its invitation has ended. Check what `msnet invite` shows."
    if event.has_answered:
        return "the invitation has stopped answering. Run `msnet invite` again."
    remedy = (
        "that --peer names that machine, and that its firewall allows UDP port 21943"
        if has_peers
        else "or name that machine with --peer HOST"
    )
    return (
        "no invitation is in reach: the code may have expired. "
        f"See that `msnet invite` is running, {remedy}."
    )
