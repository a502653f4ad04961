"""Changes of scene, whether they are called here or on another host.

A change takes force at once, by beginning an epoch. The rest follows between the notes: the
components' settings, the directory and the disk, and the routes of the clients that are silent.
"""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence

import msgspec
from msgspec.structs import replace

from msnet.components.host import ComponentManager
from msnet.components.instance import RunningComponent
from msnet.errors import MsnetError
from msnet.kernel.step_runner import IncrementalJobQueue
from msnet.model.address import host_of
from msnet.model.directory import ClientDirectoryDelta, PatchConnection
from msnet.model.scene_change import (
    LAST_EPOCH,
    MAX_RECENT_CALLS,
    MAX_REPLACED,
    NO_SCENE_CHANGE,
    RecentSceneChange,
    SceneChange,
)
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.steps import Steps, collect
from msnet.network.driver import NetworkDriver
from msnet.routing.router import RouteManager
from msnet.show.model.observer import SceneChangeObserver
from msnet.show.model.parts import Scene, SceneEntryMessage, is_one_shot, scene_key
from msnet.show.scenes.entry_messages import MAX_ENTRY_WAIT, SceneEntryMessageSender
from msnet.show.scenes.epoch import LIFETIME_AFTER_END, SceneRoutingPeriod
from msnet.show.store.replica import ShowReplica
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.coalescing_task import CoalescingTask
from msnet_protocol.midi import show_cues
from msnet_protocol.units import MS, NEVER, SECOND

_DUPLICATE_TIME = 1 * SECOND
_RECENT_TIME = 60 * SECOND
_FOLLOWER_WAIT = 10 * MS  # so that no note waits for this work on two hosts in a row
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
        self._router = router
        self._epochs = router.kernel.context.epochs
        self.epoch = SceneRoutingPeriod()  # the current one
        self._network = network
        self._replica = replica
        self._stamps = stamps
        self._patch = patch
        self._components = components
        self._steps = IncrementalJobQueue(router.timeline)
        self._settling = CoalescingTask(self._settle)
        self.awaited: SceneChange | None = None  # a call that waits until we hold its scene
        self._elapsed = elapsed
        self._called_at = -NEVER
        self._patched_for = NO_SCENE_CHANGE  # a forgotten change that the patch has followed
        self._patch_problem = ""
        network.on_announcement = self._on_announcement
        replica.current_change = lambda: self.change
        router.change_hooks += [self._follow, self.entry.follow]

    @property
    def change(self) -> SceneChange:
        return self.epoch.change or NO_SCENE_CHANGE

    @property
    def scene_id(self) -> int:
        """The id of the current scene, even if it is removed. It is 0 if there is none."""
        place = self.place
        return self.change.scene if place is None else self._replica.show.scenes[place].id

    @property
    def age(self) -> int:
        """The time since the current scene was called. NEVER for one restored from the disk."""
        return min(self._elapsed() - self._called_at, NEVER)

    @property
    def is_just_called(self) -> bool:
        return self.epoch.is_just_called(self._router.timeline.now())

    @property
    def place(self) -> int | None:
        """The index of the current scene in the list."""
        return self._replica.show.place_of(self.change)

    def restore(self, change: SceneChange | None) -> None:
        """Restore the stored change before any client opens. The stored patch reflects it."""
        if change:
            self._stamps.observe(change.stamp)
            self.epoch = SceneRoutingPeriod(
                change.number, -NEVER, _RANK_STEP, change, self._scene_of(change)
            )
            self._epochs.add(self.epoch)
            self._router.apply_delta(ClientDirectoryDelta(cue=change))

    def close(self) -> None:
        self._settling.stop()

    def place_after(self, step: int) -> int | None:
        """Return the index of the scene `step` away, or None beyond either end of the list.

        With no current scene, the next is the first. A removed one keeps its place in between.
        """
        show = self._replica.show
        if self.place is not None:
            place = self.place + step
        else:
            current = self.change.scene
            earlier = show.order[: show.order.index(current)] if current in show.order else []
            place = sum(id in show.places for id in earlier) - (step < 0)
        return place if 0 <= place < len(show.scenes) else None

    def call(
        self, scene: Scene, cause: str, date: int = 0, is_quiet: bool = False, is_back: bool = False
    ) -> SceneChange:
        change = replace(self._next_change(scene), is_quiet=is_quiet, is_back=is_back)
        self._begin(change, cause, is_ours=True, date=date)
        return change

    def set_current(self, id: int) -> SceneChange:
        """Make a scene the current one, without changing any connection or setting. 0 is none."""
        scene = self._replica.show.get(Scene, scene_key(id))
        change = replace(self._next_change(scene), scene=id, is_nominal=True)
        self._begin(change, "", is_ours=True)
        return change

    def handle_remote_change(self, change: SceneChange, is_command: bool = False) -> None:
        """Follow another host's call. Of two at the same moment, the higher stamp wins.

        One that does not follow ours is left to `SceneConflictResolver`, unless a user asked.
        """
        current = self.change
        self._stamps.observe(change.stamp)
        if change == current:
            return
        if change.follows(current) or current.follows(change):
            wins = change.follows(current)
        elif self.is_just_called or is_command:
            wins = not self.is_just_called or change.stamp > current.stamp
        else:
            return
        if not self._replica.show.can_enter(change):
            self.awaited = change if wins else self.awaited
        elif wins:
            self._begin(change, "another host")
        elif not self._has_epoch_of(change):  # its events may still be on their way
            rank, now = self.epoch.rank - 1, self._router.timeline.now()
            self._epochs.add(
                SceneRoutingPeriod(change.number, now, rank, change, self._scene_of(change))
            )

    def catch_up(self, change: SceneChange, age: int) -> None:
        self._stamps.observe(change.stamp)
        self._begin(change, "caught up", age=age)

    def forget(self) -> None:
        """Drop the current scene. If the next studio is in the same one, later patching stays."""
        patched_for = self._patched_for if self.change == NO_SCENE_CHANGE else self.change
        self.catch_up(NO_SCENE_CHANGE, NEVER)
        self._patched_for = patched_for

    def has_settled_in(self, change: SceneChange) -> bool:
        """Return whether that change, or a later one, is fully in force on this host."""
        has_followed = self.awaited != change and self._router.own.cue == self.change
        return has_followed and not self._steps and self._router.timeline.now() > self.entry.done_at

    def problems(self) -> list[str]:
        """List the parts of the current scene that are not in force on this host."""
        scene, host = self.epoch.scene, self._router.host
        running = {each.client.address: each for each in self._components.instances.values()}
        absent = dict.fromkeys(each.address for each in self.entry.pending)
        found = [f"{address} is absent, so its messages wait" for address in absent]
        for address, setup in scene.setups.items() if scene else ():
            if address in running and running[address].name == setup.component:
                found.append(running[address].scene_problem)
            elif host_of(address) == host and scene and scene.names(address):
                found.append(f"the {setup.component} {address} is not running")
        return list(filter(None, [self._patch_problem, *found]))

    def _has_epoch_of(self, change: SceneChange) -> bool:
        epoch = self._epochs.numbered(change.number)
        return isinstance(epoch, SceneRoutingPeriod) and epoch.change == change

    def _on_announcement(self, payload: bytes) -> None:
        try:
            self.handle_remote_change(msgspec.msgpack.decode(payload, type=SceneChange))
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            self._network.host.refused["malformed"] += 1

    def _next_change(self, scene: Scene | None) -> SceneChange:
        id, edition = (scene.id, self._replica.show.edit_of(scene).stamp) if scene else (0, 0)
        replaces = (*self.change.replaces, self.change.stamp)[-MAX_REPLACED:]
        number = self.epoch.number % LAST_EPOCH + 1
        return SceneChange(
            self._stamps.draw(), number, id, edition, replaces=replaces, recent=self._recent_calls()
        )

    def _recent_calls(self) -> tuple[RecentSceneChange, ...]:
        change, scene, age = self.change, self.epoch.scene, self.age // MS
        has_fired = (
            scene and not (change.is_quiet or change.is_back) and any(map(is_one_shot, scene.entry))
        )
        latest = [RecentSceneChange(change.stamp, change.scene, 0)] if has_fired else []
        calls = [*change.recent, *latest]
        fresh = [each for each in calls if each.ago_ms + age < show_cues.LIFETIME // MS]
        return tuple(replace(each, ago_ms=each.ago_ms + age) for each in fresh[-MAX_RECENT_CALLS:])

    def _scene_of(self, change: SceneChange) -> Scene | None:
        place = None if change.is_nominal else self._replica.show.place_of(change)
        return None if place is None else self._replica.show.scenes[place]

    def _follow(self) -> Steps[None]:
        if self.awaited and self._replica.show.can_enter(self.awaited):
            self._begin(self.awaited, "another host")
        yield

    def _begin(
        self,
        change: SceneChange,
        cause: str,
        is_ours: bool = False,
        date: int = 0,
        age: int | None = None,
    ) -> None:
        """Begin the epoch of a change. An `age` says how long ago a missed one was called."""
        is_duplicate = self._is_duplicate(change)
        self.awaited, self._called_at = None, self._elapsed() - (age or 0)
        since, rank = date or self._router.timeline.now(), self.epoch.rank + _RANK_STEP
        scene = None if change == self._patched_for else self._scene_of(change)
        self._patched_for = NO_SCENE_CHANGE
        called_at = since - (age or 0)
        skipped = list(self._skipped_cues(change, called_at)) if self._is_recent(age) else []
        entry = self._entry_for(change, scene, age) if scene and not is_duplicate else ()
        epoch = self.epoch = SceneRoutingPeriod(
            change.number, since, rank, change, scene, age is None, entry, is_ours
        )
        self._epochs.add(epoch)
        if not is_duplicate:
            self.entry.begin(epoch, [*skipped, *((each, called_at) for each in entry)])
        timeline = self._router.timeline
        timeline.at(timeline.now(), self._steps.add, self._apply(epoch, cause, is_ours))
        timeline.at(timeline.now() + LIFETIME_AFTER_END, self._epochs.forget_before, epoch)

    def _is_duplicate(self, change: SceneChange) -> bool:
        """Return whether another host made the same call at the same moment."""
        return (
            change.is_same_call(self.change) and not change.is_quiet and self.age < _DUPLICATE_TIME
        )

    def _is_recent(self, age: int | None) -> bool:
        """Return whether a call is so recent that its cues either fire or are reported lost."""
        return (age or 0) < _RECENT_TIME

    def _entry_for(
        self, change: SceneChange, scene: Scene, age: int | None
    ) -> tuple[SceneEntryMessage, ...]:
        fires = (
            not change.is_back and self._is_recent(age) and change.stamp != self.entry.last_fired
        )
        entry = () if change.is_quiet else scene.entry
        return tuple(each for each in entry if fires or not is_one_shot(each))

    def _skipped_cues(
        self, change: SceneChange, called_at: int
    ) -> Iterator[tuple[SceneEntryMessage, int]]:
        """Yield the cues of the scenes that were called before it, and that this host missed."""
        show, stamps = self._replica.show, [*change.replaces, change.stamp]
        known = [stamps.index(s) for s in (self.change.stamp, self.entry.last_fired) if s in stamps]
        unknown = stamps[max(known) + 1 :] if known else ()
        for call in [each for each in change.recent if each.stamp in unknown]:
            place = show.places.get(call.scene)
            entry = () if place is None else show.scenes[place].entry
            yield from ((each, called_at - call.ago_ms * MS) for each in entry if is_one_shot(each))

    def _apply(self, epoch: SceneRoutingPeriod, cause: str, is_ours: bool) -> Steps[None]:
        for host in list(self._network.host.members) if is_ours else ():
            self._network.announce_epoch(host)
            yield
        yield from self.entry.follow()
        if epoch.scene:
            self.on_scene(epoch.scene, cause)
        if epoch is not self.epoch:
            return
        for instance in list(self._components.instances.values()):
            if instance.client.is_open:
                instance.follow_scene()
                self._release_if_disconnected(instance, epoch)
            yield
        self._settling.start()

    def _release_if_disconnected(
        self, instance: RunningComponent, epoch: SceneRoutingPeriod
    ) -> None:
        """Schedule the release of what a component holds, if the scene disconnects an input."""
        # A route cannot know what a remap has made of a knob, or of an inverted pedal.
        client, scene = instance.client, epoch.scene
        arriving = self._router.graph.arriving(client.address)
        staged = (
            c for c in arriving if c.is_of_scenes and scene and host_of(c.source) in scene.hosts
        )
        if scene and any(not scene.joins(*each.ends) for each in staged):
            client.call_at(
                epoch.since + MAX_ENTRY_WAIT, instance.component._handle_source_gone, False
            )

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
        if not self.epoch.is_ours:
            await asyncio.sleep(_FOLLOWER_WAIT / SECOND)
        epoch, self._patch_problem = self.epoch, ""
        if epoch.change and epoch.change != self._router.own.cue:
            scene = epoch.scene
            wanted = scene.connections if scene and self._router.host in scene.hosts else None
            try:
                await self._follow_in_patch(epoch.change, wanted, epoch)
            except MsnetError as error:
                self._patch_problem = f"the connections of {self._router.host} stay: {error}"
                log.warning("%s", self._patch_problem)
                await self._follow_in_patch(epoch.change, None, epoch)
        self._router.steps.add(self._reroute_rest())

    async def _follow_in_patch(
        self,
        change: SceneChange,
        wanted: Sequence[PatchConnection] | None,
        epoch: SceneRoutingPeriod,
    ) -> None:
        settings = self._components.store_changed_settings()
        await self._patch.follow_scene(
            change,
            wanted,
            settings,
            lambda before: self.observer.follow(before, change, epoch.is_call, epoch.is_ours),
        )
