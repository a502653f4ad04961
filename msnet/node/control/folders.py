"""Requests about folders, and moving things into them."""

from collections.abc import Callable

from msgspec.structs import replace

from msnet.control import requests
from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model.address import host_of, path_of, renamed
from msnet.model.directory import DirectoryDelta, DirectoryEntry
from msnet.model.moving import plan_move
from msnet.model.state import NodeState, StateEdit
from msnet.model.steps import Steps
from msnet.network.studio_patch import apply_or_undo, by_host, check_everywhere, undo
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet.routing.own_directory import OwnDirectory
from msnet.show.model.parts import Scene, Spare, Trigger
from msnet.show.model.table import Show
from msnet.system.slices import in_slices


@handles(requests.ChangeFolder)
async def change_folder(node: RunningNode, request: requests.ChangeFolder) -> None:
    action, address = request.action, addresses.parse(request.address, node.name).removesuffix("/")
    if action != "add":
        address = await node.find(address)
    host, path = node.find_host(host_of(address)), path_of(address)
    if host != node.name:
        await node.ask(host, requests.ChangeFolder(action, f"{host}:{path}"))
        return
    exists = node.router.own.is_folder(path)
    if action != "add" and not exists:
        raise MsnetError(f"{address} is not a folder. See `msnet list`.")
    if action == "remove":
        await _remove_folder(node, address)
    elif action != "add" or not exists:
        await node.patch.change(
            DirectoryDelta((DirectoryEntry(path, "folder", hidden=action == "hide"),))
        )
    await node.settle()


async def _remove_folder(node: RunningNode, address: str) -> None:
    graph = node.graph
    at_its_sides = [
        connection.ends
        for side in (address, address + "/")
        for connection in (*graph.leaving(side), *graph.arriving(side))
        if not connection.temporary
    ]
    elsewhere = by_host(node, [], dict.fromkeys(at_its_sides))
    here = elsewhere.pop(node.name, requests.Patch([], []))
    delta = DirectoryDelta(gone_members=(path_of(address),)) + DirectoryDelta.of_patch(
        [], here.remove
    )
    await node.patch.check(delta)
    await check_everywhere(node, elsewhere)
    undoing = await apply_or_undo(node, elsewhere)
    try:
        await node.patch.change(delta)
    except MsnetError as failure:
        await undo(node, undoing, failure)


@handles(requests.Move)
async def move(node: RunningNode, request: requests.Move) -> str:
    old = (await node.find(request.address)).removesuffix("/")
    room = addresses.parse(request.folder, host_of(old))
    if path_of(room):
        room = await node.find(room.removesuffix("/") + "/")
    if host_of(old) != node.name:
        return await node.ask(host_of(old), requests.Move(old, room))
    new = room + addresses.last_name(old)
    if new != old:
        await in_slices(_check_unnamed(node.show.replica.show, old))
        async with node.patch.moving:
            await _move(node, old, new)
        await node.settle()
    return new


async def _move(node: RunningNode, old: str, new: str) -> None:
    """Make before break, so that the music plays on throughout."""
    check_premise = _premise(node.router.own, old)
    add, remove = await in_slices(plan_move(node.graph, old, new))
    if new in node.graph.members:
        raise MsnetError(f"the name {new} is taken. Move or remove that one first.")
    making, breaking = by_host(node, add, []), by_host(node, [], [c.ends for c in remove])
    made_here, broken_here = (
        each.pop(node.name, requests.Patch([], [])) for each in (making, breaking)
    )
    repatching = DirectoryDelta.of_patch(made_here.add, broken_here.remove)
    await node.patch.check(await in_slices(node.router.renaming(old, new)) + repatching)
    await check_everywhere(node, breaking | making)
    undoing = await apply_or_undo(node, making)
    try:
        await node.patch.change(
            await in_slices(node.router.renaming(old, new)) + repatching,
            also=_stored_renaming(node, path_of(old), path_of(new)),
            check_premise=check_premise,
            then=lambda: node.router.note_renamed(old, new),
        )
    except MsnetError as failure:
        await undo(node, undoing, failure)
    await node.settle()
    await node.ask_all(breaking)  # if one of these stays, it only waits for a name that is gone


def _check_unnamed(show: Show, old: str) -> Steps[None]:
    """One scene's way through a folder could let another's events out."""
    for part in [*show.scenes, *show.all(Trigger), *show.all(Spare)]:
        if any(renamed(address, old, "") != address for address in part.addresses()):
            what = f"the scene {part.name}" if isinstance(part, Scene) else f"the {part.key}"
            raise MsnetError(
                f"{what} names {old}, and would not follow it. Remove that first, "
                "or change the address in a studio document and open it with --replace."
            )
        yield


def _premise(own: OwnDirectory, old: str) -> Callable[[], None]:
    """Refuses the move once something that it moves, or a connection of that, has changed."""
    members, stored = own.members.copy(), own.stored.copy()

    def check() -> None:
        changed = [f"{own.host}:{path}" for path, _ in own.members.items() ^ members.items()]
        changed += [end for _, c in own.stored.items() ^ stored.items() for end in c.ends]
        if any(renamed(address, old, "") != address for address in changed):
            raise MsnetError(f"{old} changed while it was being moved. Try again.")

    return check


def _stored_renaming(node: RunningNode, old: str, new: str) -> StateEdit:
    present = {name: slot.client.member.path for name, slot in node.drivers.slots.items()}

    def edit(state: NodeState) -> NodeState:
        places = {name: renamed(path, old, new) for name, path in (state.places | present).items()}
        return replace(
            state,
            client_settings={
                renamed(path, old, new): each for path, each in state.client_settings.items()
            },
            places={name: path for name, path in places.items() if path != name},
            components=[replace(c, path=renamed(c.path, old, new)) for c in state.components],
        )

    return edit
