"""What the requests that change the show have in common."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from msnet.errors import MsnetError, did_you_mean
from msnet.model import lookup
from msnet.model.address import host_of
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.records import Changes
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import FieldEditStamp
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import AwaitShowStoredRequest
from msnet.state.state_file import NodeStateFile
from msnet.system.slices import in_slices
from msnet_protocol.units import SECOND

_SYNC_TIMEOUT = 5 * SECOND  # and as long again for each hundred items


@dataclass(eq=False)
class ShowEditor:
    """Changes the show on all hosts, and finds the clients that a change names."""

    studio: StudioRequestDispatcher
    store: NodeStateFile
    replica: ShowReplica

    async def change_everywhere(
        self,
        edit: Callable[[ShowSnapshot], Changes],
        ages: Mapping[str, FieldEditStamp] | None = None,
        is_whole: bool = True,
    ) -> list[str]:
        """Edit the show on all hosts. Return a problem for each that has not stored it."""
        replica = self.replica
        await replica.change(edit, ages, is_whole)

        def lagging() -> list[str]:
            directories = self.studio.graph.directories.items()
            return [
                host for host, directory in directories if directory.show != replica.show.digest
            ]

        asked = list(self.studio.graph.directories)
        give_up_at = self.studio.timeline.now() + _SYNC_TIMEOUT * (
            1 + len(replica.show.by_key) // 100
        )
        while lagging() and self.studio.timeline.now() < give_up_at:
            await asyncio.sleep(0.002)
        silent = {*lagging(), *(h for h in asked if h not in self.studio.graph.directories)}
        stored = await self.studio.ask_all(
            {h: AwaitShowStoredRequest() for h in asked if h not in silent}
        )
        return [
            *(f"{host} does not answer, and will catch up when it does" for host in sorted(silent)),
            *(str(failure) for failure in stored.values() if failure),
        ]

    async def resolve_client(self, text: str, notes: list[str], takes_folder: bool = False) -> str:
        """Return the address of the client named. It may be absent, if its host is known."""
        address = await in_slices(lookup.match(self.studio.graph, text, self.studio.name))
        host = host_of(address)
        if host not in self.studio.graph.directories and host not in self.store.state.known_hosts:
            self.studio.find_host(host)
        address = address.removesuffix("/") if takes_folder else address
        if self.studio.graph.other_side(address) and not takes_folder:
            raise MsnetError(f"{address} is a folder. Name a client.")
        if address not in self.studio.graph.members:
            hint = await in_slices(lookup.suggestion(self.studio.graph, address))
            notes.append(f"{address} is absent: this waits for it.{hint}")
        return address

    async def find_among(self, text: str, addresses: Iterable[str], what: str) -> str:
        """Return the one of `addresses` that `text` names, whether present or not."""
        if text in (known := list(addresses)):
            return text
        address = await in_slices(lookup.match(self.studio.graph, text, self.studio.name))
        for each in sorted(known, key=lambda each: each != address):
            if each.casefold() == address.casefold():
                return each
        raise MsnetError(f"{address} is {what}.{did_you_mean(address, known)}")
