"""What the requests that change the show have in common."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from msnet.errors import MsnetError, did_you_mean, printable
from msnet.model import lookup
from msnet.model.address import checked_name, host_of
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.parts import Changes, Scene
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
    ) -> list[str]:
        """Edit the show on all hosts. Return a problem for each that has not stored it."""
        replica = self.replica
        await replica.change(edit, ages)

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

    async def resolve_client(self, text: str, notes: list[str]) -> str:
        """Return the address of the client named. It may be absent, if its host is known."""
        address = await in_slices(lookup.match(self.studio.graph, text, self.studio.name))
        host = host_of(address)
        if host not in self.studio.graph.directories and host not in self.store.state.known_hosts:
            self.studio.find_host(host)
        if self.studio.graph.other_side(address):
            raise MsnetError(f"{address} is a folder. Name a client.")
        if address not in self.studio.graph.members:
            hint = await in_slices(lookup.suggestion(self.studio.graph, address))
            notes.append(f"{address} is absent: this waits for it.{hint}")
        return address

    async def find_among(self, text: str, addresses: Iterable[str], what: str) -> str:
        """Return the one of `addresses` that `text` names, whether present or not."""
        address = await in_slices(lookup.match(self.studio.graph, text, self.studio.name))
        known = list(addresses)
        for each in sorted(known, key=lambda each: each != address):
            if each.casefold() == address.casefold():
                return each
        raise MsnetError(f"{address} is {what}.{did_you_mean(address, known)}")


def scene_named(show: ShowSnapshot, name: str) -> Scene | None:
    alike = [scene for scene in show.scenes if scene.name.casefold() == name.casefold()]
    return next((scene for scene in alike if scene.name == name), alike[0] if alike else None)


def find_scene(show: ShowSnapshot, text: str) -> Scene:
    """Find a scene by its name, or else by its number."""
    word, count = checked_name(text) if text.strip() else "", len(show.scenes)
    if scene := scene_named(show, word):
        return scene
    if not count:
        raise MsnetError("there are no scenes. Make one with `msnet scene save NAME`.")
    if word.isascii() and word.isdigit() and len(word) < 10:
        if 1 <= int(word) <= count:
            return show.scenes[int(word) - 1]
        raise MsnetError(f"there is no scene {word}: they go from 1 to {count}.")
    hint = did_you_mean(word, [*(scene.name for scene in show.scenes), "next", "previous"])
    raise MsnetError(f"there is no scene {printable(word[:60])}.{hint} See `msnet scene list`.")
