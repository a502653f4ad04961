"""Keeps this host's patch in step with a current scene in which an address has been replaced.

`replace` and `host rename` change the patch themselves. This is for a host that was absent then,
and for an undo that comes after another scene was called.
"""

import contextlib
from collections import deque

from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.directory import ClientDirectoryDelta, PatchConnection
from msnet.model.history import current_change
from msnet.model.scene_change import NO_CURRENT_SCENES, SceneChange
from msnet.model.steps import WHOLE_SLICE, Steps
from msnet.routing.router import RouteManager
from msnet.show.store.replica import ShowReplica
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.coalescing_task import CoalescingTask

_Edit = tuple[SceneChange, list[PatchConnection], list[PatchConnection]]  # what went, and came


class ReaddressedSceneFollower:
    def __init__(
        self, router: RouteManager, replica: ShowReplica, patch: PersistentPatchStore
    ) -> None:
        self._router = router
        self._replica = replica
        self._patch = patch
        self._show = replica.show
        self._edits = deque[_Edit]()
        self._applying = CoalescingTask(self._apply)
        router.change_hooks.append(self._follow)

    def restore(self) -> None:
        self._show = self._replica.show

    def close(self) -> None:
        self._applying.stop()

    def _follow(self) -> Steps[None]:
        before, after = self._show, self._replica.show
        self._show, current = after, self._router.own.cue or NO_CURRENT_SCENES
        for change in current.by_list().values() if before is not after else ():
            old, new = before.scene_of(change), after.scene_of(change)
            is_readdressed = old and new and old.readdressings != new.readdressings
            if old and new and is_readdressed and self._router.host in new.hosts:
                were, are = set(old.connections), set(new.connections)
                gone = [each for each in old.connections if each not in are]
                self._edits.append((change, gone, [c for c in new.connections if c not in were]))
                self._applying.start()
                yield from WHOLE_SLICE

    async def _apply(self) -> None:
        current_change.set(None)  # the history has the change that led to this
        while self._edits:
            with contextlib.suppress(MsnetError):
                await self._apply_one(self._edits.popleft())

    async def _apply_one(self, edit: _Edit) -> None:
        def check() -> None:
            if self._delta_for(*edit) != delta:
                raise MsnetError("the patch has changed meanwhile.")

        if delta := self._delta_for(*edit):
            await self._patch.change(delta, check_precondition=check)

    def _delta_for(
        self, change: SceneChange, gone: list[PatchConnection], come: list[PatchConnection]
    ) -> ClientDirectoryDelta:
        """Return the change of the patch. What was disconnected by hand stays so."""
        own = self._router.own
        if (own.cue or NO_CURRENT_SCENES).in_list(change.part) != change:
            return ClientDirectoryDelta()
        held = [c for c in gone if c.key in own.stored and not own.stored[c.key].always]
        elsewhere = (each for each in gone if host_of(each.source) != own.host)
        sources, ends = {c.source for c in held}, {c.destination for c in (*held, *elsewhere)}
        added = [
            each
            for each in come
            if host_of(each.source) == own.host
            and each.key not in own.stored
            and (each.source in sources or each.destination in ends)
        ]
        keys, new_ends = {each.key for each in come}, {end for each in come for end in each.ends}
        replaced = (c for c in held if c.key not in keys and not new_ends.isdisjoint(c.ends))
        return ClientDirectoryDelta.of_patch(added, [each.ends for each in replaced])
