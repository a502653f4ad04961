"""A snapshot of the studio for one command. A host that fails is reported, and the rest go on."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

from msnet.client.node_socket import NodeSocket
from msnet.control.replies import AbsentHostsReply
from msnet.control.request import ControlRequest
from msnet.control.requests.hosts import ListAbsentHostsRequest
from msnet.control.requests.patching import EditHostConnectionsRequest
from msnet.control.requests.status import (
    ListHostsRequest,
    ListNearbyNonMembersRequest,
    ListStudioRequest,
    ReadStatsRequest,
)
from msnet.errors import MsnetError, NodeGone
from msnet.model.address import host_of
from msnet.model.directory import Ends, PatchConnection
from msnet.model.nearby import absence_of

R = TypeVar("R")


class StudioSnapshot:
    def __init__(self, node: NodeSocket) -> None:
        self.node = node
        self.problems: list[str] = []
        self.hosts = [host.name for host in node.ask(ListHostsRequest())]
        self.nearby = node.ask(ListNearbyNonMembersRequest())
        self._answering: set[str] = set()
        self.refresh()

    def refresh(self) -> None:
        self.listing = self.node.ask(ListStudioRequest(with_hidden=True))
        self.clients = {client.address: client for client in self.listing.clients}

    def absent(self) -> AbsentHostsReply:
        return self.node.ask(ListAbsentHostsRequest())

    def probe_hosts(self, addresses: Iterable[str]) -> None:
        """Find which hosts answer. All are asked at once, so the silent ones cost one wait."""
        named = dict.fromkeys(map(host_of, addresses))
        self.problems += [absence_of(host, self.nearby) for host in named if host not in self.hosts]
        present = {host: (ReadStatsRequest(), host) for host in named if host in self.hosts}
        for host, answer in self.node.ask_all(present).items():
            if isinstance(answer, MsnetError):
                self.add_problem(f"the host {host} is silent", answer)
            else:
                self._answering.add(host)

    def can_reach(self, address: str) -> bool:
        return host_of(address) in self._answering

    def ask_each(self, by_address: Mapping[str, ControlRequest[R]]) -> dict[str, R]:
        """Send each request to the host of its address, all at once. Return the answers."""
        asked = {a: (request, host_of(a)) for a, request in by_address.items() if self.can_reach(a)}
        answers = {}
        for address, answer in self.node.ask_all(asked).items():
            if isinstance(answer, MsnetError):
                self.add_problem(address.removesuffix(":"), answer)
            else:
                answers[address] = answer
        return answers

    def patch(self, add: Iterable[PatchConnection], remove: Iterable[Ends]) -> None:
        """Add and remove connections. Each host does its part, even if another fails."""
        patches = defaultdict[str, EditHostConnectionsRequest](
            lambda: EditHostConnectionsRequest([], [])
        )
        for connection in add:
            patches[f"{host_of(connection.source)}:"].add.append(connection)
        for ends in remove:
            patches[f"{host_of(ends[0])}:"].remove.append(ends)
        self.ask_each(patches)

    @contextlib.contextmanager
    def catching_problems(self, subject: str) -> Iterator[None]:
        try:
            yield
        except NodeGone:
            raise
        except MsnetError as error:
            self.add_problem(subject, error)

    def add_problem(self, subject: str, error: MsnetError) -> None:
        self.problems.append(f"{subject}: {error}".removesuffix("."))
