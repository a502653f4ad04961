"""Requests about folders, and moving things into them."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    EditHostConnectionsRequest,
    MoveToFolderRequest,
)
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model.address import host_of, path_of, renamed
from msnet.model.directory import ClientDirectoryDelta, ClientOrFolderEntry
from msnet.model.history import ChangedItem
from msnet.model.moving import plan_move
from msnet.model.state import PersistentNodeState, StateEdit, program_key
from msnet.model.steps import Steps
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.network.studio_patch import apply_or_undo, by_host, check_everywhere, undo
from msnet.routing.own_directory import LocalClientDirectory
from msnet.show.model.records import Scene, SceneTrigger, SpareSourceAssignment
from msnet.show.model.table import ShowSnapshot
from msnet.show.store.replica import ShowReplica
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.slices import in_slices


@dataclass(eq=False)
class FolderRequestHandlers:
    studio: StudioRequestDispatcher
    stored_patch: PersistentPatchStore
    drivers: DriverManager
    replica: ShowReplica

    @handles(ChangeClientFolderRequest)
    async def change_folder(self, request: ChangeClientFolderRequest) -> None:
        action = request.action
        address = addresses.parse(request.address, self.studio.name).removesuffix("/")
        if action != "add":
            address = await self.studio.find(address)
        host, path = self.studio.find_host(host_of(address)), path_of(address)
        if host != self.studio.name:
            await self.studio.ask(host, ChangeClientFolderRequest(action, f"{host}:{path}"))
            return
        exists = self.studio.router.own.is_folder(path)
        if action != "add" and not exists:
            raise MsnetError(f"{address} is not a folder. See `msnet list`.")
        if action == "remove":
            await self._remove_folder(address)
        elif action != "add" or not exists:
            await self.stored_patch.change(
                ClientDirectoryDelta(
                    (ClientOrFolderEntry(path, "folder", hidden=action == "hide"),)
                )
            )
        await self.studio.settle()

    async def _remove_folder(self, address: str) -> None:
        graph = self.studio.graph
        at_its_sides = [
            connection.ends
            for side in (address, address + "/")
            for connection in (*graph.leaving(side), *graph.arriving(side))
            if not connection.temporary
        ]
        elsewhere = by_host(self.studio, [], dict.fromkeys(at_its_sides))
        here = elsewhere.pop(self.studio.name, EditHostConnectionsRequest([], []))
        delta = ClientDirectoryDelta(
            gone_members=(path_of(address),)
        ) + ClientDirectoryDelta.of_patch([], here.remove)
        await self.stored_patch.check(delta)
        await check_everywhere(self.studio, elsewhere)
        async with self.studio.whole_change():
            undoing = await apply_or_undo(self.studio, elsewhere)
            try:
                await self.stored_patch.change(delta)
            except MsnetError as failure:
                await undo(self.studio, undoing, failure)

    @handles(MoveToFolderRequest)
    async def move(self, request: MoveToFolderRequest) -> str:
        old = (await self.studio.find(request.address)).removesuffix("/")
        folder = addresses.parse(request.folder, host_of(old))
        if path_of(folder):
            folder = await self.studio.find(folder.removesuffix("/") + "/")
        if host_of(old) != self.studio.name:
            return await self.studio.ask(host_of(old), MoveToFolderRequest(old, folder))
        new = folder + addresses.last_name(old)
        if new != old:
            await in_slices(_check_not_in_show(self.replica.show, old))
            async with self.stored_patch.moving:
                await self._move(old, new)
            await self.studio.settle()
        return new

    async def _move(self, old: str, new: str) -> None:
        """Rename a client or folder, making new connections before breaking the old ones."""
        check_unchanged = _unchanged_check(self.studio.router.own, old)
        add, remove = await in_slices(plan_move(self.studio.graph, old, new))
        if new in self.studio.graph.members:
            raise MsnetError(f"the name {new} is taken. Move or remove that one first.")
        making = by_host(self.studio, add, [])
        breaking = by_host(self.studio, [], [c.ends for c in remove])
        made_here, broken_here = (
            each.pop(self.studio.name, EditHostConnectionsRequest([], []))
            for each in (making, breaking)
        )
        repatching = ClientDirectoryDelta.of_patch(made_here.add, broken_here.remove)
        await self.stored_patch.check(
            await in_slices(self.studio.router.rename_delta((old, new))) + repatching
        )
        await check_everywhere(self.studio, breaking | making)
        async with self.studio.whole_change():
            undoing = await apply_or_undo(self.studio, making)
            try:
                await self.stored_patch.change(
                    await in_slices(self.studio.router.rename_delta((old, new))) + repatching,
                    also=self._stored_renaming(path_of(old), path_of(new)),
                    check_precondition=check_unchanged,
                    then=lambda: self.studio.router.rename_taps(old, new),
                    unstored=[
                        ChangedItem.of("moves", f"{old} -> {new}", path_of(old), path_of(new))
                    ],
                )
            except MsnetError as failure:
                await undo(self.studio, undoing, failure)
            await self.studio.settle()
            for error in filter(None, (await self.studio.ask_all(breaking)).values()):
                raise error

    def _stored_renaming(self, old: str, new: str) -> StateEdit:
        present = {name: slot.client.member.path for name, slot in self.drivers.slots.items()}
        clients = self.studio.kernel.clients.values()
        programs = {
            program_key(each.opened_path): each.member.path
            for each in clients
            if each.member.role == "program"
            and renamed(each.member.path, old, new) != each.member.path
        }

        def edit(state: PersistentNodeState) -> PersistentNodeState:
            known = state.places | present | programs
            places = {name: renamed(path, old, new) for name, path in known.items()}
            return replace(
                state,
                client_settings={
                    renamed(path, old, new): each for path, each in state.client_settings.items()
                },
                places={
                    k: path for k, path in places.items() if k not in (path, program_key(path))
                },
                components=[replace(c, path=renamed(c.path, old, new)) for c in state.components],
            )

        return edit


def _check_not_in_show(show: ShowSnapshot, old: str) -> Steps[None]:
    """Refuse to move what the show names."""
    # If it followed, one scene's path through a folder could let another scene's events out.
    for record in [
        *show.scenes,
        *show.all(SceneTrigger),
        *show.all(SpareSourceAssignment),
        *show.band,
    ]:
        if any(renamed(address, old, "") != address for address in record.addresses()):
            what = f"the scene {record.title}" if isinstance(record, Scene) else f"the {record.key}"
            raise MsnetError(
                f"{what} names {old}, and would not follow it. Remove that first, "
                "or change the address in a studio document and open it with --replace."
            )
        yield


def _unchanged_check(own: LocalClientDirectory, old: str) -> Callable[[], None]:
    """Return a check that raises once what is being moved, or a connection of it, has changed."""
    members, stored = own.members.copy(), own.stored.copy()

    def check() -> None:
        changed = [f"{own.host}:{path}" for path, _ in own.members.items() ^ members.items()]
        changed += [end for _, c in own.stored.items() ^ stored.items() for end in c.ends]
        if any(renamed(address, old, "") != address for address in changed):
            raise MsnetError(f"{old} changed while it was being moved. Try again.")

    return check
