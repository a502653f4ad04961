"""What the history keeps of scenes being called: the hand patching that a call puts aside."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
from cachetools import FIFOCache

from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.history import ChangedItem, ChangeLabel, current_change
from msnet.model.scene_change import NO_CURRENT_SCENES, SceneChange
from msnet.model.state import PersistentNodeState
from msnet.model.steps import Steps
from msnet.show.history import state_items
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.recorder import StoreRecorder
from msnet.show.history.shares import ShareSummary
from msnet.show.model.observer import FollowedChange, SceneChangeObserver, SceneMoves
from msnet.show.model.records import Scene, scene_key
from msnet.show.store.replica import ShowReplica
from msnet.state.state_file import NodeStateFile
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.slices import in_slices

_MAX_REMEMBERED_CALLS = 8


class _FollowedCall(NamedTuple):
    label: ChangeLabel
    before: PersistentNodeState
    after: PersistentNodeState
    parts: set[str]  # the lists that it changed
    scenes: SceneMoves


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

    async def follow(self, before: PersistentNodeState, changes: list[FollowedChange]) -> None:
        show, host, known = self._replica.show, self._keeper.host, self._keeper.history.changes
        entered = [
            (each, scene)
            for each in changes
            if not (each.change.is_nominal or (each.change.is_quiet and each.is_call))
            and (scene := show.scene_of(each.change))
        ]
        if not entered:
            return
        (first, scene), earlier = entered[0], before.cue or NO_CURRENT_SCENES
        olds = {s.part: earlier.in_list(s.part) for _, s in entered}
        moves = {
            s.part: (getattr(show.scene_of(olds[s.part]), "id", olds[s.part].scene), s.id)
            for _, s in entered
        }
        # If that call is in the history already, this host crashed in the middle of it.
        if first.is_call or _id_of(first.change) in known:
            label = ChangeLabel(_id_of(first.change), host=host * first.is_ours)
            label = label.titled(f'put hand patching aside for scene "{scene.name}"')
        else:  # the others have long been in that scene, and take no part
            title = f'put hand patching aside to join the others in scene "{scene.name}"'
            label, moves = ChangeLabel(_id_of(first.change, host)).titled(title), {}
        call = _FollowedCall(label, before, self._store.state, set(olds), moves)
        old_scenes = {part: show.scene_of(change) for part, change in olds.items()}
        if label.id in known or await in_slices(self._discards(call, old_scenes)):
            await in_slices(self._record(call))
        else:
            self._unrecorded[label.id] = call
            self._start_if_recorded(label.id)

    async def record_current(self, moves: SceneMoves) -> None:
        moves = {part: ids for part, ids in moves.items() if ids[0] != ids[1]}
        if (label := current_change.get()) and moves:
            async with self._store.transaction():
                items = [
                    ChangedItem.of("current", self._name_of(ids[1]), *ids) for ids in moves.values()
                ]
                await in_slices(self._recorder.begin_with(label, items, scenes=moves))

    def notes_on(self, change: SceneChange) -> list[str]:
        is_recorded = _id_of(change) in self._keeper.history.changes
        return ["what was patched by hand is put aside. `msnet undo` brings it back"] * is_recorded

    def _name_of(self, id: int) -> str:
        scene = self._replica.show.get(Scene, scene_key(id))
        return scene.name if scene else ""

    def _discards(self, call: _FollowedCall, olds: dict[str, Scene | None]) -> Steps[bool]:
        """Return whether the call has replaced anything that no scene would bring back."""
        before = call.before
        for part, old in olds.items():
            patch = yield from self._patch_of(before.connections, {part})
            if old and self._keeper.host in old.hosts:
                edited = patch ^ (yield from self._patch_of(old.connections, {part}))
            else:
                edited = set() if (yield from self._is_of_a_scene(patch, part)) else patch
            if edited and edited & (
                patch ^ (yield from self._patch_of(call.after.connections, {part}))
            ):
                return True
        if before.components is call.after.components:
            return False
        only_settings = msgspec.structs.replace(before, components=call.after.components)
        items = yield from state_items.differences(before, only_settings)
        unsaved = {}
        for item in [each for each in items if each.section == state_items.SETTINGS]:
            if not (yield from self._is_saved(item, olds)):
                unsaved[item.name] = item.before
        return bool(unsaved) and (yield from self._was_set_by_hand(unsaved))

    def _is_of_a_scene(self, patch: set[PatchConnection], part: str) -> Steps[bool]:
        for scene in self._replica.show.lists.get(part, ()) if patch else ():
            if patch == (yield from self._patch_of(scene.connections, {part})):
                return True
        return False

    def _patch_of(
        self, connections: Iterable[PatchConnection], parts: set[str]
    ) -> Steps[set[PatchConnection]]:
        """Return those of the connections that this host holds for these lists' scenes."""
        part_of, host = self._replica.show.part_of, self._keeper.host
        found = set()
        for each in connections:
            if each.is_of_scenes and host_of(each.source) == host and part_of(each.source) in parts:
                found.add(state_items.uncut(each))
            yield
        return found

    def _is_saved(self, item: ChangedItem, olds: dict[str, Scene | None]) -> Steps[bool]:
        """Return whether a setting's earlier value is that of the scene which last set it."""
        (path, name), value = state_items.setting_of(item), state_items.values_of(item)[0]
        show, address = self._replica.show, f"{self._keeper.host}:{path}"
        old = olds.get(part := show.part_of(address))
        for scene in [old] if old and address in old.setups else show.lists[part]:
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
        for each in (yield from self._patch_of(call.after.connections, call.parts)):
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


def _id_of(change: SceneChange, host: str = "") -> str:
    return hashlib.sha256(f"{change.song or change.stamp} {host}".encode()).hexdigest()[:8]
