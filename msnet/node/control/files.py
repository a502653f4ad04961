"""Requests about the files in this host's `midi` folder, and about dumps on their way in."""

from dataclasses import dataclass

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
from msnet.midifiles.folder import MidiFileFolder
from msnet.model.address import host_of
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.store.replica import ShowReplica
from msnet.system.disk import DiskIoThread


@dataclass(eq=False)
class FileRequestHandlers:
    studio: StudioRequestDispatcher
    drivers: DriverManager
    components: ComponentManager
    network: NetworkDriver
    disk: DiskIoThread
    replica: ShowReplica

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
        if is_stored := await self.disk.run(self._midi_folder().write, request):
            for player in self.components.players_of(request.name).values():
                player.handle_file_replaced()
        return is_stored

    @handles(RemoveFileRequest)
    async def remove_file(self, request: RemoveFileRequest) -> None:
        for address in self.components.players_of(request.name):
            raise MsnetError(f"{address} plays {request.name}. Give it another file, or stop it.")
        for scene in self.replica.show.scenes:
            for address, setup in scene.setups.items():
                is_ours = setup.component == "player" and host_of(address) == self.studio.name
                if is_ours and setup.settings.get("file") == request.name:
                    raise MsnetError(
                        f"the scene {scene.name} plays {request.name}. Change that first."
                    )
        await self.disk.run(self._midi_folder().remove, request.name)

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
