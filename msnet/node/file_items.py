"""The files of this host's `midi` folder, as items of the history."""

import contextlib
from dataclasses import dataclass

import msgspec

from msnet.components.host import ComponentManager
from msnet.errors import MsnetError
from msnet.midifiles.earlier import FileVersion
from msnet.midifiles.folder import MidiFileFolder
from msnet.model.address import host_of
from msnet.model.history import ChangedItem, ExternalItems
from msnet.show.store.replica import ShowReplica
from msnet.system.disk import DiskIoThread

SECTION = "files"

_decode_version = msgspec.json.Decoder(FileVersion | None).decode


@dataclass(eq=False)
class FileItems(ExternalItems):
    host: str
    components: ComponentManager
    replica: ShowReplica
    disk: DiskIoThread

    @property
    def folder(self) -> MidiFileFolder:
        return MidiFileFolder(self.host, self.components.folder)

    async def check(self, item: ChangedItem) -> None:
        old, new = _versions_of(item)
        if not new:
            self.check_unused(item.key)
        await self.disk.run(self.folder.check_exchange, item.key, old, new)

    async def apply(self, item: ChangedItem) -> None:
        await self.disk.run(self.folder.exchange, item.key, *_versions_of(item))
        for player in self.components.players_of(item.key).values():
            player.handle_file_replaced()

    async def discard(self, items: list[ChangedItem]) -> None:
        """Drop the kept files of changes that the history has dropped."""
        for item in [each for each in items if each.section == SECTION]:
            with contextlib.suppress(msgspec.DecodeError):
                await self.disk.run(self.folder.discard, [*filter(None, _versions_of(item))])

    def check_unused(self, name: str) -> None:
        for address in self.components.players_of(name):
            raise MsnetError(f"{address} plays {name}. Give it another file, or stop it.")
        for scene in self.replica.show.scenes:
            for address, setup in scene.setups.items():
                is_ours = setup.component == "player" and host_of(address) == self.host
                if is_ours and setup.settings.get("file") == name:
                    raise MsnetError(f"the scene {scene.name} plays {name}. Change that first.")


def _versions_of(item: ChangedItem) -> tuple[FileVersion | None, FileVersion | None]:
    return _decode_version(item.before), _decode_version(item.after)
