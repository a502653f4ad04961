"""Changes of scene in all lists, whether they are called here or on another host.

A change takes force at once, by beginning an epoch. The rest follows between the notes: the
components' settings, the directory and the disk, and the routes of the clients that are silent.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable

import msgspec
from msgspec.structs import replace

from msnet.components.host import ComponentManager
from msnet.components.instance import RunningComponent
from msnet.errors import MsnetError
from msnet.kernel.step_runner import IncrementalJobQueue
from msnet.model.address import host_of
from msnet.model.directory import ClientDirectoryDelta
from msnet.model.scene_change import (
    LAST_EPOCH,
    MAIN,
    MAX_PARTS,
    NO_CURRENT_SCENES,
    NO_SCENE_CHANGE,
    CurrentScenes,
    SceneChange,
)
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.steps import Steps, collect
from msnet.network.driver import NetworkDriver
from msnet.routing.router import RouteManager
from msnet.show.model.observer import FollowedChange, SceneChangeObserver
from msnet.show.model.records import Scene
from msnet.show.scenes.cursor import BegunCall, SceneListCursor
from msnet.show.scenes.entry_messages import MAX_ENTRY_WAIT, SceneEntryMessageSender
from msnet.show.scenes.epoch import LIFETIME_AFTER_END, NO_CALL, SceneCall, SceneRoutingPeriod
from msnet.show.store.replica import ShowReplica
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.coalescing_task import CoalescingTask
from msnet_protocol.units import MS, NEVER, SECOND

_FOLLOWER_WAIT = 10 * MS  # so that no note waits for this work on two hosts in a row
_GATHERING_TIME = 2 * MS  # so that parts which change together are followed as one change
_RANK_STEP = 2  # which leaves room for an epoch that is learnt late

log = logging.getLogger(__name__)


class SceneSwitcher:
    def __init__(
        self,
        router: RouteManager,
        network: NetworkDriver,
        replica: ShowReplica,
        stamps: LogicalTimestampGenerator,
        patch: PersistentPatchStore,
        components: ComponentManager,
        entry: SceneEntryMessageSender,
        elapsed: Callable[[], int],
    ) -> None:
        self.on_scene: Callable[[Scene, str], None] = lambda scene, cause: None
        self.observer = SceneChangeObserver()
        self.entry = entry
        self.epoch = SceneRoutingPeriod()  # the current one
        self._router = router
        self._epochs = router.kernel.context.epochs
        self._network = network
        self._replica = replica
        self._stamps = stamps
        self._patch = patch
        self._components = components
        self._elapsed = elapsed
        self._cursors: dict[str, SceneListCursor] = {}  # by list
        self._steps = IncrementalJobQueue(router.timeline)
        self._settling = CoalescingTask(self._settle)
        self._patch_problem = ""
        network.on_announcement = self._on_announcement
        replica.current_scenes = lambda: self.epoch.current
        router.change_hooks += [self.entry.prepare, self._follow, self.entry.follow]

    def cursor(self, part: str = MAIN) -> SceneListCursor:
        if part not in self._cursors:
            if len(self._cursors) >= 2 * MAX_PARTS:
                removed = (name for name in self._cursors if name not in self._replica.show.lists)
                del self._cursors[next(removed, max(self._cursors))]
            now, fired = self._router.timeline.now, self.entry.fired
            self._cursors[part] = SceneListCursor(part, self._replica, now, self._elapsed, fired)
        return self._cursors[part]

    @property
    def places(self) -> list[tuple[int, int]]:
        """The id of each list's current scene, and its place in the set list."""
        return [(each.scene, each.place) for each in self.epoch.current.by_list().values()]

    def restore(self, stored: CurrentScenes | None) -> None:
        """Restore the stored changes before any client opens. The stored patch reflects them."""
        if stored:
            for part, change in stored.by_list().items():
                self._stamps.observe(change.stamp)
                self.cursor(part).call = SceneCall(
                    change, self.cursor(part).scene_entered_by(change)
                )
            self._epochs.add(epoch := self._epoch_of(self._calls(), -NEVER, _RANK_STEP))
            self.epoch = self.entry.epoch = epoch
            self._router.apply_delta(ClientDirectoryDelta(cue=epoch.current))

    def close(self) -> None:
        self._settling.stop()

    def call(
        self,
        scene: Scene,
        cause: str,
        date: int = 0,
        index: int | None = None,
        is_quiet: bool = False,
        is_back: bool = False,
    ) -> list[SceneChange]:
        """Call a scene, and those of the parts that it calls. Return the changes, its own first."""
        called = [] if is_quiet else self._replica.show.scenes_with(scene.calls.values())
        own = replace(self._next_change(scene.part, scene.id, index), is_quiet=is_quiet)
        changes = [own, *(replace(self._next_change(s.part, s.id), song=own.stamp) for s in called)]
        changes = [replace(each, is_back=is_back) for each in changes]
        self._begin([self.cursor(c.part).begin(c, is_ours=True, date=date) for c in changes], cause)
        return changes

    def set_current(self, ids: dict[str, int]) -> list[SceneChange]:
        """Make scenes the current ones of their lists, and change nothing else. 0 is none."""
        changes = [replace(self._next_change(*each), is_nominal=True) for each in ids.items()]
        if changes:
            self._begin([self.cursor(each.part).begin(each, is_ours=True) for each in changes], "")
        return changes

    def handle_remote_change(self, change: SceneChange, is_command: bool = False) -> None:
        cursor = self.cursor(change.part)
        self._stamps.observe(change.stamp)
        if (wins := cursor.is_beaten_by(change, is_command)) is None:
            return
        if not self._replica.show.can_enter(change):
            cursor.awaited = change if wins else cursor.awaited
        elif wins:
            self._begin([cursor.begin(change)], "another host")
        elif not self._has_epoch_of(change):  # its events may still be on their way
            lost = {change.part: SceneCall(change, cursor.scene_entered_by(change))}
            now, rank = self._router.timeline.now(), self.epoch.rank - 1
            self._epochs.add(self._epoch_of(self._calls() | lost, now, rank, change.number))

    def catch_up(self, part: str, change: SceneChange, age: int) -> None:
        self._stamps.observe(change.stamp)
        self._begin([self.cursor(part).begin(change, age=age)], "caught up")

    def forget(self) -> None:
        """Drop the current scenes. Where the next studio is in the same, later patching stays."""
        for part in {MAIN, *self._cursors}:
            cursor = self.cursor(part)
            patched_for = cursor.patched_for if cursor.change == NO_SCENE_CHANGE else cursor.change
            self.catch_up(part, NO_SCENE_CHANGE, NEVER)
            cursor.patched_for = patched_for

    def has_settled_in(self, changes: list[SceneChange]) -> bool:
        """Return whether those changes, or later ones, are fully in force on this host."""
        is_awaited = any(self.cursor(each.part).awaited == each for each in changes)
        has_followed = not is_awaited and self._followed == self.epoch.current
        return has_followed and not self._steps and self._router.timeline.now() > self.entry.done_at

    def problems(self, parts: Iterable[str]) -> list[str]:
        """List what of these lists' current scenes is not in force on this host."""
        host, show, found = self._router.host, self._replica.show, [self._patch_problem]
        running = {each.client.address: each for each in self._components.instances.values()}
        for call in [self.cursor(part).call for part in parts]:
            scene, sent = call.scene, {each.address for each in call.entry}
            for address in dict.fromkeys(each.address for each in scene.entry) if scene else ():
                if (
                    address in sent
                    and host_of(address) == host
                    and not self._router.client_at(address)
                ):
                    found.append(f"{address} is absent, so its messages wait")
            for address, setup in scene.setups.items() if scene else ():
                if address in running and running[address].name == setup.component:
                    found.append(running[address].scene_problem)
                elif host_of(address) == host and scene and scene.names(address):
                    found += [f"the {setup.component} {address} is not running"] * (
                        show.part_of(address) == scene.part
                    )
        return list(filter(None, found))

    @property
    def _followed(self) -> CurrentScenes:
        return self._router.own.cue or NO_CURRENT_SCENES

    def _calls(self) -> dict[str, SceneCall]:
        return {part: each.call for part, each in self._cursors.items() if each.call is not NO_CALL}

    def _epoch_of(
        self, calls: dict[str, SceneCall], since: int, rank: int, number: int | None = None
    ) -> SceneRoutingPeriod:
        """Make an epoch, with the latest change's number: hosts with the same changes agree."""
        changes = {part: call.change for part, call in calls.items()}
        if number is None:
            number = max(changes.values(), key=lambda change: change.stamp).number
        current = CurrentScenes.of(changes)
        return SceneRoutingPeriod(number, since, rank, calls, current, self._replica.show)

    def _has_epoch_of(self, change: SceneChange) -> bool:
        epoch = self._epochs.numbered(change.number)
        return (
            isinstance(epoch, SceneRoutingPeriod) and epoch.current.in_list(change.part) == change
        )

    def _on_announcement(self, payload: bytes) -> None:
        try:
            self.handle_remote_change(msgspec.msgpack.decode(payload, type=SceneChange))
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            self._network.host.refused["malformed"] += 1

    def _next_change(self, part: str, scene_id: int, index: int | None = None) -> SceneChange:
        number = self.epoch.number % LAST_EPOCH + 1
        return self.cursor(part).next_change(scene_id, self._stamps.draw(), number, index)

    def _follow(self) -> Steps[None]:
        for cursor in list(self._cursors.values()):
            if cursor.awaited and self._replica.show.can_enter(cursor.awaited):
                self._begin([cursor.begin(cursor.awaited)], "another host")
        yield

    def _begin(self, begun: list[BegunCall], cause: str) -> None:
        timeline, since = self._router.timeline, begun[0].call.since
        epoch = self.epoch = self._epoch_of(self._calls(), since, self.epoch.rank + _RANK_STEP)
        self._epochs.add(epoch)
        self.entry.begin(epoch, [each for each in begun if not each.is_duplicate])
        timeline.at(timeline.now(), self._steps.add, self._apply(epoch, begun, cause))
        timeline.at(timeline.now() + LIFETIME_AFTER_END, self._epochs.forget_before, epoch)

    def _apply(self, epoch: SceneRoutingPeriod, begun: list[BegunCall], cause: str) -> Steps[None]:
        for host in list(self._network.host.members) if begun[0].call.is_ours else ():
            self._network.announce_epoch(host)
            yield
        yield from self.entry.follow()
        for each in begun:
            if each.call.scene:
                self.on_scene(each.call.scene, "saved" if each.call.change.is_quiet else cause)
        if epoch is not self.epoch:
            return
        scenes = {part: call.scene for part, call in self._unfollowed().items() if call.scene}
        for instance in list(self._components.instances.values()):
            if instance.client.is_open:
                instance.follow_scene()
                self._release_if_disconnected(instance, scenes)
            yield
        self._settling.start()

    def _unfollowed(self) -> dict[str, SceneCall]:
        """Return the calls that this host's patch is yet to follow."""
        followed, calls = self._followed, self.epoch.calls.items()
        return {part: call for part, call in calls if call.change != followed.in_list(part)}

    def _release_if_disconnected(
        self, instance: RunningComponent, scenes: dict[str, Scene]
    ) -> None:
        """Schedule the release of what a component holds, if a scene disconnects an input."""
        # A route cannot know what a remap has made of a knob, or of an inverted pedal.
        client, part_of = instance.client, self.epoch.show.part_of
        for each in self._router.graph.arriving(client.address):
            scene = scenes.get(part_of(each.source)) if each.is_of_scenes else None
            if scene and host_of(each.source) in scene.hosts and not scene.joins(*each.ends):
                date = self.epoch.since + MAX_ENTRY_WAIT
                client.call_at(date, instance.component._handle_source_gone, False)
                return

    def _reroute_rest(self) -> Steps[None]:
        """Bring in the clients that have neither played nor had their connections changed."""
        clients = list(self._router.kernel.clients.values())
        current = self._epochs.current
        behind = yield from collect(
            None if c.routes.epoch is current else c.address for c in clients
        )
        yield from self._router.reroute(behind)
        if behind:
            yield from self._router.run_change_hooks()

    async def _settle(self) -> None:
        if self._replica.show.band:
            await asyncio.sleep(_GATHERING_TIME / SECOND)
        first = min(self._unfollowed().values(), key=lambda c: c.change.stamp, default=NO_CALL)
        if not first.is_ours:
            await asyncio.sleep(_FOLLOWER_WAIT / SECOND)
        epoch, calls, self._patch_problem = self.epoch, self._unfollowed(), ""
        if epoch.current != self._followed:
            entered = ((part, call.scene) for part, call in calls.items())
            scenes = {p: s for p, s in entered if s and self._router.host in s.hosts}
            try:
                await self._follow_in_patch(epoch, calls.values(), scenes)
            except MsnetError as error:
                self._patch_problem = f"the connections of {self._router.host} stay: {error}"
                log.warning("%s", self._patch_problem)
                await self._follow_in_patch(epoch, calls.values(), {})
        self._router.steps.add(self._reroute_rest())

    async def _follow_in_patch(
        self, epoch: SceneRoutingPeriod, calls: Iterable[SceneCall], scenes: dict[str, Scene]
    ) -> None:
        part_of = epoch.show.part_of
        followed = [FollowedChange(each.change, each.is_call, each.is_ours) for each in calls]
        await self._patch.follow_scene(
            epoch.current,
            (
                c
                for part, scene in scenes.items()
                for c in scene.connections
                if part_of(c.source) == part
            ),
            lambda source: part_of(source) in scenes,
            self._components.store_changed_settings(),
            lambda before: self.observer.follow(before, followed),
        )
