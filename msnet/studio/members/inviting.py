"""The inviting side of pairing: decides on join requests, and reports who has joined."""

import shlex
from collections.abc import AsyncIterator, Callable
from random import SystemRandom
from typing import Any

from msnet.client.node_socket import NodeSocket
from msnet.control.replies import NodeMembershipReply
from msnet.control.requests.status import ListHostsRequest
from msnet.errors import MsnetError
from msnet.studio.members.machine import ask_membership
from msnet.system.membership import id_of
from msnet_netdriver.clock import elapsed
from msnet_netdriver.pairing import PairingSocket
from msnet_protocol.lan import wire
from msnet_protocol.pairing.inviter import InviterStateMachine, MachineJoinedNotice, News
from msnet_protocol.pairing.wire import JoinRefusal, JoinRequest, JoinWelcome
from msnet_protocol.release import VERSION


class StudioInviter:
    def __init__(self, node: NodeSocket) -> None:
        self._node = node
        self._initial = self._membership()
        self._granted: dict[str, tuple[str, str]] = {}  # the name and address, by folded name
        self._expected: set[str] = set()  # hosts that have the key, and are not yet reported
        self._refusals: list[JoinRefusal] = []

    async def events(self, is_stopped: Callable[[], bool]) -> AsyncIterator[News | JoinRefusal]:
        """Yield the pairing events. A machine has joined once it says so or our node sees it."""
        inviter = InviterStateMachine(SystemRandom(), elapsed(), self._decide)
        with PairingSocket(inviter, self._initial.interfaces, []) as pairing:
            async for event in pairing.news():
                if event and not isinstance(event, MachineJoinedNotice):
                    yield event
                elif new := self._expected.intersection(event.names if event else self._present()):
                    self._expected -= new
                    yield MachineJoinedNotice(sorted(new))
                while self._refusals:
                    yield self._refusals.pop(0)
                if is_stopped():
                    return

    def _membership(self) -> NodeMembershipReply:
        own = ask_membership(self._node)
        if own.key is None:
            raise MsnetError(
                f"{own.name} is open, so there is no key to hand over. Run the other nodes with "
                "--open too, or start this one without it."
            )
        return own

    def _present(self) -> list[str]:
        return [host.name for host in self._node.ask(ListHostsRequest())]

    def _decide(self, request: JoinRequest, address: Any) -> JoinWelcome | JoinRefusal:
        try:
            own = self._membership()
            self._check(request, address[0], own)
        except MsnetError as error:
            self._refusals.append(refusal := JoinRefusal(str(error)))
            return refusal
        self._granted |= {name.casefold(): (name, address[0]) for name in request.names}
        self._expected.update(set(request.names).difference(self._present()))
        known = [name for name in request.names if name in own.known_hosts]
        return JoinWelcome(own.key or b"", own.studio, own.name, own.port or 0, known)

    def _check(self, request: JoinRequest, address: str, own: NodeMembershipReply) -> None:
        """Refuse a bad request. An absent host's exact name is free, for it or its replacement."""
        if own.key != self._initial.key:
            raise MsnetError(f"{own.name} has changed its key. Run `msnet invite` there again.")
        if request.wire_version != wire.VERSION:
            raise MsnetError(
                f"{request.names[0]} has msnet {request.release}, and {own.name} "
                f"{VERSION}. Upgrade the older one, and try again."
            )
        if request.key_id == id_of(own.key or b""):
            return
        others = [name for name, there in self._granted.values() if there != address]
        for name in request.names:
            taken = [*self._present(), *others, *(h for h in own.known_hosts if h != name)]
            for clash in [each for each in taken if each.casefold() == name.casefold()]:
                raise MsnetError(
                    f"the name {name} is taken: the studio has a host {clash}. Start the new "
                    "machine's node with another --name, and join again. To keep what it has "
                    f"stored, run `msnet host rename {shlex.quote(name)} NEW` there instead."
                )
