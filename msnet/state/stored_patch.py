"""This host's folders and connections: in force and on disk together, or neither."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence

from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.directory import ClientDirectoryDelta, ClientOrFolderEntry, Ends, PatchConnection
from msnet.model.history import ChangedItem
from msnet.model.scene_change import CurrentScenes
from msnet.model.state import PersistentNodeState, StateEdit
from msnet.model.steps import Steps, collect
from msnet.routing.own_directory import ValidatedDirectoryDelta
from msnet.routing.router import RouteManager
from msnet.state.state_file import NodeStateFile
from msnet.system.slices import in_slices

log = logging.getLogger(__name__)


class PersistentPatchStore:
    def __init__(self, router: RouteManager, store: NodeStateFile) -> None:
        self._router = router
        self._store = store
        self.moving = asyncio.Lock()  # held while names are about to change
        # What an earlier release stored beyond a limit stays in the file, with the reason.
        self.folders_left_out: dict[ClientOrFolderEntry, str] = {}
        self.connections_left_out: dict[PatchConnection, str] = {}

    def restore(self) -> None:
        state = self._store.state
        for folder in sorted(state.folders, key=lambda folder: folder.path):
            if problem := self._apply_or_explain(
                ClientDirectoryDelta((replace(folder, role="folder", id=0),))
            ):
                self.folders_left_out[folder] = problem
        for connection in state.connections:
            uncut = replace(connection, cut=False, temporary=False)  # the loop may be gone by now
            if problem := self._apply_or_explain(ClientDirectoryDelta(connections=(uncut,))):
                self.connections_left_out[uncut] = problem

    def is_left_out(self, ends: Ends) -> bool:
        return any(connection.ends == ends for connection in self.connections_left_out)

    async def check(self, delta: ClientDirectoryDelta) -> None:
        await in_slices(self._router.own.check(delta))
        await self._store.save()

    async def change(
        self,
        delta: ClientDirectoryDelta,
        also: StateEdit = lambda state: state,
        check_precondition: Callable[[], None] = lambda: None,
        then: Callable[[], None] = lambda: None,
        unstored: Sequence[ChangedItem] = (),
    ) -> None:
        """Store and apply a delta, and the edit `also`. `unstored` goes only into the history."""
        # The other two callbacks run just before and just after it takes effect.
        own = self._router.own
        async with self._store.transaction() as write_ahead:
            checked = await in_slices(own.check(delta))
            connections = [*own.stored_after(checked), *self._left_out_after(checked)]
            paths = {*delta.gone_members, *checked.encoded_members}
            folders = [member for member in delta.members if member.role == "folder"]

            def edit(state: PersistentNodeState) -> PersistentNodeState:
                kept = [folder for folder in state.folders if folder.path not in paths]
                return also(replace(state, folders=kept + folders, connections=connections))

            await write_ahead(edit, unstored)
            check_precondition()
            self.commit(checked)
            then()

    def commit(self, checked: ValidatedDirectoryDelta) -> None:
        """Put in force a delta that is stored already."""
        self._router.commit(checked)
        self.connections_left_out = self._left_out_after(checked)

    def _left_out_after(self, checked: ValidatedDirectoryDelta) -> dict[PatchConnection, str]:
        named = {*checked.delta.gone_connections, *checked.stored}
        return {c: why for c, why in self.connections_left_out.items() if c.key not in named}

    async def follow_scene(
        self,
        change: CurrentScenes,
        wanted: Iterable[PatchConnection],
        is_set: Callable[[str], bool],
        store_settings: Steps[None],
        then: Callable[[PersistentNodeState], Awaitable[None]],
    ) -> None:
        """Put the scenes' connections in force, for the sources whose connections they set.

        It is stored afterwards, so that a full disk does not stop the show. `then` gets the state
        as it was before.
        """
        own = self._router.own
        async with self._store.transaction():
            before = self._store.state
            await in_slices(store_settings)
            delta = await in_slices(self._delta_to(wanted, is_set))
            checked = await in_slices(own.check(replace(delta, cue=change)))
            await asyncio.sleep(0)  # the end of the check, and the commit, each take a whole slice
            self._router.commit(checked)
            connections = [*own.stored.values(), *self.connections_left_out]
            self._store.update(lambda state: replace(state, connections=connections, cue=change))
            await then(before)

    def _delta_to(
        self, connections: Iterable[PatchConnection], is_set: Callable[[str], bool]
    ) -> Steps[ClientDirectoryDelta]:
        own, added = self._router.own, []
        unwanted = own.stored.copy()
        for wanted in connections:
            if host_of(wanted.source) == own.host:
                old = unwanted.pop(wanted.key, None)
                if not old or (not old.always and replace(old, cut=False) != wanted):
                    added.append(wanted)
            yield
        removed = yield from collect(
            c.ends if not c.always and is_set(c.source) else None for c in unwanted.values()
        )
        return ClientDirectoryDelta.of_patch(added, removed)

    def _apply_or_explain(self, delta: ClientDirectoryDelta) -> str | None:
        try:
            self._router.apply_delta(delta)
        except MsnetError as error:
            log.warning("something stored is left out: %s", error)
            return str(error)
        return None
