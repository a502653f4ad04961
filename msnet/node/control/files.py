"""Requests about the files in this host's `midi` folder, and about dumps on their way in."""

import contextlib
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from msnet.components.host import ComponentManager
from msnet.control.replies import FileChunkReply, FileListEntry, IncomingSysExProgress
from msnet.control.request import handles
from msnet.control.requests.files import (
    ListFilesRequest,
    ReadFileChunkRequest,
    ReadSysExProgressRequest,
    RemoveFileRequest,
    WriteFileChunkRequest,
)
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.midifiles.earlier import FileVersion
from msnet.midifiles.folder import MidiFileFolder
from msnet.model.address import host_of
from msnet.model.history import ChangedItem
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.store.replica import ShowReplica
from msnet.state.state_file import DiskWriteError, NodeStateFile
from msnet.system.disk import DiskIoThread

SECTION = "files"

_decode_version = msgspec.json.Decoder(FileVersion | None).decode


@dataclass(eq=False)
class FileRequestHandlers:
    studio: StudioRequestDispatcher
    drivers: DriverManager
    components: ComponentManager
    network: NetworkDriver
    disk: DiskIoThread
    replica: ShowReplica
    store: NodeStateFile

    def _midi_folder(self) -> MidiFileFolder:
        return MidiFileFolder(self.studio.name, self.components.folder)

    @handles(ListFilesRequest)
    async def list_files(self, _: ListFilesRequest) -> list[FileListEntry]:
        return await self.disk.run(self._midi_folder().listing)

    @handles(ReadFileChunkRequest)
    async def read_file(self, request: ReadFileChunkRequest) -> FileChunkReply:
        return await self.disk.run(self._midi_folder().read, request.name, request.offset)

    @handles(WriteFileChunkRequest)
    async def write_file(self, request: WriteFileChunkRequest) -> bool:
        folder = self._midi_folder()
        if not (new := await self.disk.run(folder.write, request)):
            return False
        try:
            async with self.store.transaction() as write_ahead:
                old = await self.disk.run(folder.replaceable, request)
                await self.disk.run(folder.check_exchange, request.name, old, new)
                item = ChangedItem.of(SECTION, request.name, old, new)
                await write_ahead(lambda state: state, [item])
                await self.apply(item)
        except MsnetError:
            await self.disk.run(folder.discard, [new])
            raise
        return True

    @handles(RemoveFileRequest)
    async def remove_file(self, request: RemoveFileRequest) -> list[str]:
        folder, name = self._midi_folder(), request.name
        self._check_unused(name)
        notes = [f"there is no room to keep {name}, so this cannot be undone"]
        async with self.store.transaction() as write_ahead:
            old = await self.disk.run(folder.removable, name)
            with contextlib.suppress(DiskWriteError):
                await write_ahead(lambda state: state, [ChangedItem.of(SECTION, name, old, None)])
                return [] if await self.disk.run(folder.exchange, name, old, None) else notes
            self.store.recorder.end(is_committed=False)
        await self.disk.run(folder.remove_for_good, name)  # that is how a full disk gets room
        return notes

    # The files as items of the history

    async def check(self, item: ChangedItem) -> None:
        old, new = _versions_of(item)
        if not new:
            self._check_unused(item.key)
        await self.disk.run(self._midi_folder().check_exchange, item.key, old, new)

    async def apply(self, item: ChangedItem) -> None:
        await self.disk.run(self._midi_folder().exchange, item.key, *_versions_of(item))
        for player in self.components.players_of(item.key).values():
            player.handle_file_replaced()

    async def discard(self, items: list[ChangedItem]) -> None:
        """Drop the kept files of changes that the history has dropped."""
        for item in [each for each in items if each.section == SECTION]:
            with contextlib.suppress(msgspec.DecodeError):
                await self.disk.run(
                    self._midi_folder().discard, [*filter(None, _versions_of(item))]
                )

    def _check_unused(self, name: str) -> None:
        for address in self.components.players_of(name):
            raise MsnetError(f"{address} plays {name}. Give it another file, or stop it.")
        for scene in self.replica.show.scenes:
            for address, setup in scene.setups.items():
                is_ours = setup.component == "player" and host_of(address) == self.studio.name
                if is_ours and setup.settings.get("file") == name:
                    raise MsnetError(f"the scene {scene.name} plays {name}. Change that first.")

    @handles(ReadSysExProgressRequest)
    async def read_incoming(self, request: ReadSysExProgressRequest) -> IncomingSysExProgress:
        if not (client := self.studio.router.client_at(request.address)):
            raise MsnetError(f"{request.address} has gone.")
        found = IncomingSysExProgress(is_on_its_way=self.network.is_busy_with(client.id))
        if not (slot := self.drivers.slot_of(client)):
            return found
        parser = slot.device_input
        return replace(
            found,
            is_device=True,
            unfinished_bytes=parser.unfinished_bytes,
            whole=parser.whole_dumps,
            broken=parser.broken_sysex,
        )


def _versions_of(item: ChangedItem) -> tuple[FileVersion | None, FileVersion | None]:
    return _decode_version(item.before), _decode_version(item.after)
