"""One tour of the hosts, on which a host that fails is named and the rest proceeds."""

import contextlib
from collections.abc import Iterator
from typing import Any

from msnet.client.line import Line
from msnet.errors import MsnetError, NodeGone
from msnet.model.address import host_of


class Visit:
    def __init__(self, line: Line) -> None:
        self.line = line
        self.problems: list[str] = []
        self.hosts: list[str] = [host["name"] for host in line.call("hosts")]
        self.listing: dict[str, Any] = line.call("list", everything=True)
        self.clients = {client["address"]: client for client in self.listing["clients"]}
        self._answers: dict[str, bool] = {}

    def can_reach(self, address: str) -> bool:
        """Each host is tried once, so that a silent one costs one wait."""
        host = host_of(address)
        if host not in self._answers:
            self._answers[host] = False
            if host not in self.hosts:
                self.problems.append(f"the host {host} is absent")
                return False
            with self.noting_problems(f"the host {host} is silent"):
                self.line.call("stats", host)
                self._answers[host] = True
        return self._answers[host]

    @contextlib.contextmanager
    def noting_problems(self, subject: str) -> Iterator[None]:
        try:
            yield
        except NodeGone:
            raise
        except MsnetError as error:
            self.problems.append(f"{subject}: {error}".removesuffix("."))
