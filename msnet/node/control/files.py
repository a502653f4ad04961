"""Requests about the files in this host's `midi` folder, and about dumps on their way in."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.components.host import ComponentHost
from msnet.control.replies import FilePart, IncomingDumps, ListedFile
from msnet.control.request import handles
from msnet.control.requests.files import ListFiles, ReadFile, ReadIncoming, RemoveFile, WriteFile
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.midifiles.folder import MidiFolder
from msnet.model.address import host_of
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioAccess
from msnet.show.store.replica import ShowReplica
from msnet.system.disk import DiskThread


@dataclass(eq=False)
class FileHandlers:
    studio: StudioAccess
    drivers: DriverManager
    components: ComponentHost
    network: NetworkDriver
    disk: DiskThread
    replica: ShowReplica

    def _midi_folder(self) -> MidiFolder:
        return MidiFolder(self.studio.name, self.components.folder)

    @handles(ListFiles)
    async def list_files(self, _: ListFiles) -> list[ListedFile]:
        return await self.disk.run(self._midi_folder().listing)

    @handles(ReadFile)
    async def read_file(self, request: ReadFile) -> FilePart:
        return await self.disk.run(self._midi_folder().read, request.name, request.offset)

    @handles(WriteFile)
    async def write_file(self, request: WriteFile) -> bool:
        if is_stored := await self.disk.run(self._midi_folder().write, request):
            for player in self.components.players_of(request.name).values():
                player.handle_file_replaced()
        return is_stored

    @handles(RemoveFile)
    async def remove_file(self, request: RemoveFile) -> None:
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

    @handles(ReadIncoming)
    async def read_incoming(self, request: ReadIncoming) -> IncomingDumps:
        if not (client := self.studio.router.client_at(request.address)):
            raise MsnetError(f"{request.address} has gone.")
        found = IncomingDumps(is_on_its_way=self.network.is_busy_with(client.id))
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
