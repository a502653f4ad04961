"""Requests about the files in this host's `midi` folder, and about dumps on their way in."""

from msgspec.structs import replace

from msnet.control import requests
from msnet.control.replies import FilePart, Incoming, ListedFile
from msnet.errors import MsnetError
from msnet.midifiles.folder import Shelf
from msnet.model.address import host_of
from msnet.node.control.table import handles
from msnet.node.node import RunningNode


def _shelf(node: RunningNode) -> Shelf:
    return Shelf(node.name, node.rack.folder)


@handles(requests.ListFiles)
async def list_files(node: RunningNode, _: requests.ListFiles) -> list[ListedFile]:
    return await node.disk.run(_shelf(node).listing)


@handles(requests.ReadFile)
async def read_file(node: RunningNode, request: requests.ReadFile) -> FilePart:
    return await node.disk.run(_shelf(node).read, request.name, request.offset)


@handles(requests.WriteFile)
async def write_file(node: RunningNode, request: requests.WriteFile) -> bool:
    if is_stored := await node.disk.run(_shelf(node).write, request):
        for player in node.rack.players_of(request.name).values():
            player.note_file_replaced()
    return is_stored


@handles(requests.RemoveFile)
async def remove_file(node: RunningNode, request: requests.RemoveFile) -> None:
    for address in node.rack.players_of(request.name):
        raise MsnetError(f"{address} plays {request.name}. Give it another file, or stop it.")
    for scene in node.show.keeper.show.scenes:
        for address, setup in scene.setups.items():
            is_ours = setup.component == "player" and host_of(address) == node.name
            if is_ours and setup.settings.get("file") == request.name:
                raise MsnetError(f"the scene {scene.name} plays {request.name}. Change that first.")
    await node.disk.run(_shelf(node).remove, request.name)


@handles(requests.ReadIncoming)
async def read_incoming(node: RunningNode, request: requests.ReadIncoming) -> Incoming:
    if not (client := node.router.client_at(request.address)):
        raise MsnetError(f"{request.address} has gone.")
    found = Incoming(is_on_its_way=node.network.is_busy_with(client.id))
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
