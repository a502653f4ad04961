"""Requests about the files in this host's `midi` folder, and about dumps on their way in."""

from msgspec.structs import replace

from msnet.control import requests
from msnet.control.replies import FilePart, IncomingDumps, ListedFile
from msnet.errors import MsnetError
from msnet.midifiles.folder import MidiFolder
from msnet.model.address import host_of
from msnet.node.control.table import handles
from msnet.node.node import RunningNode


def _midi_folder(node: RunningNode) -> MidiFolder:
    return MidiFolder(node.name, node.rack.folder)


@handles(requests.ListFiles)
async def list_files(node: RunningNode, _: requests.ListFiles) -> list[ListedFile]:
    return await node.disk.run(_midi_folder(node).listing)


@handles(requests.ReadFile)
async def read_file(node: RunningNode, request: requests.ReadFile) -> FilePart:
    return await node.disk.run(_midi_folder(node).read, request.name, request.offset)


@handles(requests.WriteFile)
async def write_file(node: RunningNode, request: requests.WriteFile) -> bool:
    if is_stored := await node.disk.run(_midi_folder(node).write, request):
        for player in node.rack.players_of(request.name).values():
            player.note_file_replaced()
    return is_stored


@handles(requests.RemoveFile)
async def remove_file(node: RunningNode, request: requests.RemoveFile) -> None:
    for address in node.rack.players_of(request.name):
        raise MsnetError(f"{address} plays {request.name}. Give it another file, or stop it.")
    for scene in node.show.replica.show.scenes:
        for address, setup in scene.setups.items():
            is_ours = setup.component == "player" and host_of(address) == node.name
            if is_ours and setup.settings.get("file") == request.name:
                raise MsnetError(f"the scene {scene.name} plays {request.name}. Change that first.")
    await node.disk.run(_midi_folder(node).remove, request.name)


@handles(requests.ReadIncoming)
async def read_incoming(node: RunningNode, request: requests.ReadIncoming) -> IncomingDumps:
    if not (client := node.router.client_at(request.address)):
        raise MsnetError(f"{request.address} has gone.")
    found = IncomingDumps(is_on_its_way=node.network.is_busy_with(client.id))
    if not (slot := node.drivers.slot_of(client)):
        return found
    intake = slot.intake
    return replace(
        found,
        is_device=True,
        unfinished_bytes=intake.unfinished_bytes,
        whole=intake.whole_dumps,
        broken=intake.broken_sysex,
    )
