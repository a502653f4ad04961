"""Joining a studio, and leaving one."""

from random import SystemRandom
from typing import NamedTuple

from msnet.control.requests.hosts import AwaitHost
from msnet.errors import MsnetError
from msnet.node.membership import key_change
from msnet.node.membership.key_change import PendingKeyChange
from msnet.studio.members import machine
from msnet.studio.members.machine import LocalNode
from msnet.system.home import Home
from msnet.system.membership import Membership, id_of
from msnet_netdriver.clock import elapsed
from msnet_netdriver.pairing import PairingSocket
from msnet_protocol.lan import wire
from msnet_protocol.pairing.code import PairingCode
from msnet_protocol.pairing.joiner import (
    JoinAccepted,
    JoinConfirmed,
    Joiner,
    NoInvitation,
    WrongCode,
)
from msnet_protocol.pairing.wire import MAX_NAMES, JoinRefusal, JoinRequest, JoinWelcome
from msnet_protocol.release import VERSION

MAX_PEERS = 64
_MOST_NAMED = 10

Peers = list[tuple[str, int]]


class JoinResult(NamedTuple):
    host: str  # that invited
    was_member: bool
    is_running: bool


async def join(
    home: Home, code: PairingCode, peers: Peers, notes: list[str], chosen: str
) -> JoinResult:
    """The `notes` hold even if it fails later. `chosen` names a node, if several run."""
    every = machine.nodes_with_machine_key(home)
    first = next((each for each in every if each.name == chosen), every[0])
    nodes = [each for each in every if each.configured_studio == first.configured_studio]
    if len(nodes) > MAX_NAMES:
        raise MsnetError(
            f"over {MAX_NAMES} nodes run here. Stop some until the machine has joined."
        )
    old = machine.stored_membership(home)
    names = [each.name for each in nodes]
    old_key = first.key or (old.key if old else b"")  # a running node outlives its key's file
    application = JoinRequest(wire.VERSION, VERSION, id_of(old_key), names)
    joiner = Joiner(code, application, SystemRandom(), elapsed())
    with PairingSocket(joiner, first.interfaces, [host for host, _ in peers]) as pairing:
        async for news in pairing.news():
            if isinstance(news, JoinAccepted):
                welcome = news.welcome
                new = _membership_for(welcome, old, first, peers)
                if old_key != new.key:
                    notes += _hand_over(home, nodes, welcome, new)
                    notes += _words_on_those_left(first, welcome)
                notes += machine.change_membership(home, new, every)
                joiner.confirm(elapsed())
            elif isinstance(news, JoinConfirmed):
                break
            elif news is not None:
                raise MsnetError(_reason_for(news, has_peers=bool(peers)))
    for node in [each for each in nodes if each.is_running]:
        with machine.dial(home, node.name) as line:
            if not line.ask(AwaitHost(welcome.host)):
                raise MsnetError(
                    f"this machine has joined, but {node.name} does not reach {welcome.host}. "
                    "Run `msnet doctor` on both."
                )
    return JoinResult(welcome.host, old == new, first.is_running)


def leave(home: Home) -> list[str]:
    """Returns notes for the user."""
    nodes, new = machine.nodes_with_machine_key(home), Membership.of_its_own()
    for name in home.nodes():
        key_change.write(home.folder_of(name), PendingKeyChange(new.key_id, drops_show=False))
    return machine.change_membership(home, new, nodes)


def _membership_for(
    welcome: JoinWelcome, old: Membership | None, node: LocalNode, peers: Peers
) -> Membership:
    if len(peers) == 1 and welcome.port:
        peers = [(peers[0][0], welcome.port)]
    if old and old.key == welcome.key:
        peers = list(dict.fromkeys([*old.peers, *peers]))
    return Membership.of(welcome.key, welcome.studio, node.configured_studio, peers[-MAX_PEERS:])


def _hand_over(
    home: Home, nodes: list[LocalNode], welcome: JoinWelcome, new: Membership
) -> list[str]:
    """Hosts that know each other were one studio before, so their shows are merged."""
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


def _words_on_those_left(node: LocalNode, welcome: JoinWelcome) -> list[str]:
    if not node.known_hosts or welcome.host in node.known_hosts:
        return []
    return [
        f"{node.name} leaves its studio with {', '.join(node.known_hosts[-_MOST_NAMED:])}. "
        "To go back, run `msnet invite` there, and join again."
    ]


def _reason_for(news: JoinRefusal | WrongCode | NoInvitation, has_peers: bool) -> str:
    if isinstance(news, JoinRefusal):
        return news.reason
    if isinstance(news, WrongCode):
        if news.tries_left == 0:
            return "that code is wrong, and the invitation has ended. Run `msnet invite` again."
        return "that code is wrong, or its invitation has ended. Check what `msnet invite` shows."
    if news.has_answered:
        return "the invitation has stopped answering. Run `msnet invite` again."
    way_out = (
        "that --peer names that machine, and that its firewall allows UDP port 21943"
        if has_peers
        else "or name that machine with --peer HOST"
    )
    return (
        "no invitation is in reach: the code may have expired. "
        f"See that `msnet invite` is running, {way_out}."
    )
