"""What the history keeps of scenes being called: the hand patching that a call puts aside."""

import hashlib
from typing import NamedTuple

import msgspec
from cachetools import FIFOCache

from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.history import ChangedItem, ChangeLabel, current_change
from msnet.model.scene_change import NO_SCENE_CHANGE, SceneChange
from msnet.model.state import PersistentNodeState
from msnet.model.steps import Steps, collect
from msnet.show.history import state_items
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.recorder import StoreRecorder
from msnet.show.history.shares import ShareSummary
from msnet.show.model.observer import SceneChangeObserver
from msnet.show.model.parts import Scene, scene_key
from msnet.show.store.replica import ShowReplica
from msnet.state.state_file import NodeStateFile
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.slices import in_slices

_MAX_REMEMBERED_CALLS = 8


class _FollowedCall(NamedTuple):
    label: ChangeLabel
    before: PersistentNodeState
    after: PersistentNodeState
    scenes: tuple[int, int] | None


class SceneCallRecorder(SceneChangeObserver):
    """Records a call on a host whose hand patching it discards, and then on all the others."""

    def __init__(
        self,
        keeper: HistoryKeeper,
        recorder: StoreRecorder[PersistentNodeState],
        store: NodeStateFile,
        replica: ShowReplica,
    ) -> None:
        self._keeper = keeper
        self._recorder = recorder
        self._store = store
        self._replica = replica
        self._unrecorded = FIFOCache[str, _FollowedCall](_MAX_REMEMBERED_CALLS)  # by id
        self.joining = CoalescingTask(self._join)
        keeper.on_news.append(self._on_news)

    async def follow(
        self, before: PersistentNodeState, change: SceneChange, is_call: bool, is_ours: bool
    ) -> None:
        old, new = self._scene_of(before.cue), self._scene_of(change)
        if not new or change.is_nominal or (change.is_quiet and is_call):
            return
        host, name = self._keeper.host, new.name
        is_call |= _id_of(change) in self._keeper.history.changes  # it crashed in that call
        if is_call:
            label = ChangeLabel(_id_of(change), host=host * is_ours).titled(
                f'put hand patching aside for scene "{name}"'
            )
        else:  # the others have long been in that scene, and take no part
            title = f'put hand patching aside to join the others in scene "{name}"'
            label = ChangeLabel(_id_of(change, host)).titled(title)
        old_id = old.id if old else (before.cue or NO_SCENE_CHANGE).scene
        scenes = (old_id, new.id) if is_call else None
        call = _FollowedCall(label, before, self._store.state, scenes)
        if label.id in self._keeper.history.changes or await in_slices(self._discards(call, old)):
            await in_slices(self._record(call))
        else:
            self._unrecorded[label.id] = call
            self._start_if_recorded(label.id)

    async def record_current(self, old: int, new: int) -> None:
        if (label := current_change.get()) and old != new:
            async with self._store.transaction():
                scene = self._replica.show.get(Scene, scene_key(new))
                items = [ChangedItem.of("current", scene.name if scene else "", old, new)]
                await in_slices(self._recorder.begin_with(label, items, scenes=(old, new)))

    def notes_on(self, change: SceneChange) -> list[str]:
        is_recorded = _id_of(change) in self._keeper.history.changes
        return ["what was patched by hand is put aside. `msnet undo` brings it back"] * is_recorded

    def _scene_of(self, change: SceneChange | None) -> Scene | None:
        place = self._replica.show.place_of(change) if change else None
        return None if place is None else self._replica.show.scenes[place]

    def _discards(self, call: _FollowedCall, old: Scene | None) -> Steps[bool]:
        """Return whether the call has replaced anything that no scene would bring back."""
        before, patch = call.before, (yield from _scene_patch(call.before))
        if old and self._keeper.host in old.hosts:
            edited = patch ^ (yield from self._own_part(old))
        else:
            edited = set() if (yield from self._is_of_a_scene(patch)) else patch
        if edited and edited & (patch ^ (yield from _scene_patch(call.after))):
            return True
        if before.components is call.after.components:
            return False
        only_settings = msgspec.structs.replace(before, components=call.after.components)
        items = yield from state_items.differences(before, only_settings)
        unsaved = {}
        for item in [each for each in items if each.section == state_items.SETTINGS]:
            if not (yield from self._is_saved(item, old)):
                unsaved[item.name] = item.before
        return bool(unsaved) and (yield from self._was_set_by_hand(unsaved))

    def _is_of_a_scene(self, patch: set[PatchConnection]) -> Steps[bool]:
        for scene in self._replica.show.scenes if patch else ():
            if patch == (yield from self._own_part(scene)):
                return True
        return False

    def _own_part(self, scene: Scene) -> Steps[set[PatchConnection]]:
        host = self._keeper.host
        own = (each if host_of(each.source) == host else None for each in scene.connections)
        return set((yield from collect(own)))

    def _is_saved(self, item: ChangedItem, old: Scene | None) -> Steps[bool]:
        """Return whether a setting's earlier value is that of the scene which last set it."""
        (path, name), value = state_items.setting_of(item), state_items.values_of(item)[0]
        address = f"{self._keeper.host}:{path}"
        for scene in [old] if old and address in old.setups else self._replica.show.scenes:
            if (setup := scene.setups.get(address)) and setup.settings.get(name) == value:
                return True
            yield
        return False

    def _was_set_by_hand(self, values: dict[str, msgspec.Raw]) -> Steps[bool]:
        """Return whether a command, and not MIDI, gave one of these items its value."""
        history = self._keeper.history
        for share in history.summaries():
            items = {} if share.is_scene_call or share.step.is_undo else history.items_of(share)
            if any(items[name].after == values[name] for name in items.keys() & values.keys()):
                return True
            yield
        return False

    def _record(self, call: _FollowedCall) -> Steps[None]:
        items = yield from state_items.differences(call.before, call.after)
        changed = {item.key for item in items if item.section == "connections"}
        for each in (yield from _scene_patch(call.after)):
            if str(each) not in changed:
                items.append(ChangedItem.of("connections", str(each), each, each))
            yield
        items = [i for i in items if i.section in ("connections", state_items.SETTINGS)]
        yield from self._recorder.begin_with(
            call.label, items, scenes=call.scenes, is_scene_call=True
        )

    def _on_news(self, summary: ShareSummary, is_fresh: bool) -> None:
        self._start_if_recorded(summary.id)

    def _start_if_recorded(self, id: str) -> None:
        if id in self._unrecorded and id in self._keeper.history.changes:
            self.joining.start()

    async def _join(self) -> None:
        changes = self._keeper.history.changes
        for call in [self._unrecorded.pop(id) for id in list(self._unrecorded) if id in changes]:
            async with self._store.transaction():
                if not changes[call.label.id].step.number:
                    await in_slices(self._record(call))


def _scene_patch(state: PersistentNodeState) -> Steps[set[PatchConnection]]:
    kept = (state_items.uncut(each) if each.is_of_scenes else None for each in state.connections)
    return set((yield from collect(kept)))


def _id_of(change: SceneChange, host: str = "") -> str:
    return hashlib.sha256(f"{change.stamp} {host}".encode()).hexdigest()[:8]
