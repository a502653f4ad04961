"""Requests about the files in this host's `midi` folder, and about dumps on their way in."""

import contextlib
from dataclasses import dataclass

from msgspec.structs import replace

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
from msnet.model.history import ChangedItem
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.file_items import SECTION, FileItems
from msnet.state.state_file import DiskWriteError, NodeStateFile
from msnet.system.disk import DiskIoThread


@dataclass(eq=False)
class FileRequestHandlers:
    studio: StudioRequestDispatcher
    drivers: DriverManager
    network: NetworkDriver
    disk: DiskIoThread
    store: NodeStateFile
    items: FileItems

    @handles(ListFilesRequest)
    async def list_files(self, _: ListFilesRequest) -> list[FileListEntry]:
        return await self.disk.run(self.items.folder.listing)

    @handles(ReadFileChunkRequest)
    async def read_file(self, request: ReadFileChunkRequest) -> FileChunkReply:
        return await self.disk.run(self.items.folder.read, request.name, request.offset)

    @handles(WriteFileChunkRequest)
    async def write_file(self, request: WriteFileChunkRequest) -> bool:
        folder = self.items.folder
        if not (new := await self.disk.run(folder.write, request)):
            return False
        try:
            async with self.store.transaction() as write_ahead:
                old = await self.disk.run(folder.replaceable, request)
                await self.disk.run(folder.check_exchange, request.name, old, new)
                item = ChangedItem.of(SECTION, request.name, old, new)
                await write_ahead(lambda state: state, [item])
                await self.items.apply(item)
        except MsnetError:
            await self.disk.run(folder.discard, [new])
            raise
        return True

    @handles(RemoveFileRequest)
    async def remove_file(self, request: RemoveFileRequest) -> list[str]:
        folder, name = self.items.folder, request.name
        self.items.check_unused(name)
        notes = [f"there is no room to keep {name}, so this cannot be undone"]
        with contextlib.suppress(DiskWriteError):
            async with self.store.transaction() as write_ahead:
                old = await self.disk.run(folder.removable, name)
                await write_ahead(lambda state: state, [ChangedItem.of(SECTION, name, old, None)])
                return [] if await self.disk.run(folder.exchange, name, old, None) else notes
        await self.disk.run(folder.remove_for_good, name)  # that is how a full disk gets room
        return notes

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
