"""Changes of scene, whether they are called here or on another host.

A change takes force at once, by the beginning of an era. The rest follows between the notes: each
client's routes and settings, and then the directory and the disk.
"""

import logging
from collections.abc import Callable, Iterator

import msgspec
from msgspec.structs import replace

from msnet.components.host import ComponentHost
from msnet.components.instance import RunningComponent
from msnet.errors import MsnetError
from msnet.kernel.step_runner import StepRunner
from msnet.model.address import host_of
from msnet.model.directory import DirectoryDelta
from msnet.model.scene_change import (
    LAST_EPOCH,
    MAX_RECENT_CALLS,
    MAX_REPLACED,
    NO_SCENE_CHANGE,
    RecentSceneChange,
    SceneChange,
)
from msnet.model.stamps import StampGenerator
from msnet.model.steps import Steps, collect
from msnet.network.driver import NetworkDriver
from msnet.routing.router import Router
from msnet.show.model.parts import EntryMessage, Scene, is_fired
from msnet.show.scenes.entry_messages import LONGEST_WAIT, EntryMessageSender
from msnet.show.scenes.epoch import LIFETIME_AFTER_END, SceneEpoch
from msnet.show.store.replica import ShowReplica
from msnet.state.stored_patch import StoredPatch
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.slices import in_slices
from msnet_protocol.midi import show_cues
from msnet_protocol.units import MS, NEVER, SECOND

_TWIN_TIME = 1 * SECOND
_NAMED_WITHIN = 60 * SECOND
_RANK_STEP = 2  # which leaves room for an era that is learnt late

log = logging.getLogger(__name__)


class SceneSwitcher:
    def __init__(
        self,
        router: Router,
        network: NetworkDriver,
        replica: ShowReplica,
        stamps: StampGenerator,
        patch: StoredPatch,
        rack: ComponentHost,
        entry: EntryMessageSender,
        elapsed: Callable[[], int],
    ) -> None:
        self.on_scene: Callable[[Scene, str], None] = lambda scene, cause: None
        self.entry = entry
        self._router = router
        self._epochs = router.kernel.context.epochs
        self.epoch = SceneEpoch()  # the current one
        self._network = network
        self._replica = replica
        self._stamps = stamps
        self._patch = patch
        self._rack = rack
        self._steps = StepRunner(router.timeline)
        self._settling = CoalescingTask(self._settle)
        self.awaited: SceneChange | None = None  # a call that waits until we hold its scene
        self._elapsed = elapsed
        self._called_at = -NEVER
        self._patched_for = (
            NO_SCENE_CHANGE  # a cue that was forgotten, and that the patch has followed
        )
        self._patch_problem = ""
        network.on_announcement = self._take_announcement
        replica.current_change = lambda: self.cue
        router.followers += [self._follow, self.entry.follow]

    @property
    def cue(self) -> SceneChange:
        return self.epoch.cue or NO_SCENE_CHANGE

    @property
    def age(self) -> int:
        """The time since the current scene was called. That of a stored one is endless."""
        return min(self._elapsed() - self._called_at, NEVER)

    @property
    def is_just_called(self) -> bool:
        return self.epoch.is_just_called(self._router.timeline.now())

    @property
    def place(self) -> int | None:
        """Of the current scene in the list."""
        return self._replica.show.place_of(self.cue)

    def restore(self, cue: SceneChange | None) -> None:
        """Before any client opens. What was stored has followed that cue already."""
        if cue:
            self._stamps.note(cue.stamp)
            self.epoch = SceneEpoch(cue.number, -NEVER, _RANK_STEP, cue, self._scene_of(cue))
            self._epochs.add(self.epoch)
            self._router.amend(DirectoryDelta(cue=cue))

    def close(self) -> None:
        self._settling.stop()

    def place_after(self, step: int) -> int | None:
        """None beyond either end of the list. With no current scene, the next is the first.

        One that has been removed keeps its place between the others.
        """
        show = self._replica.show
        if self.place is not None:
            place = self.place + step
        else:
            earlier = (
                show.order[: show.order.index(self.cue.scene)]
                if self.cue.scene in show.order
                else []
            )
            place = sum(id in show.places for id in earlier) - (step < 0)
        return place if 0 <= place < len(show.scenes) else None

    def call(
        self, scene: Scene, cause: str, date: int = 0, is_quiet: bool = False, is_back: bool = False
    ) -> SceneChange:
        cue = replace(self._next_cue(scene), is_quiet=is_quiet, is_back=is_back)
        self._begin(cue, cause, is_ours=True, date=date)
        return cue

    def declare(self, scene: Scene | None) -> SceneChange:
        """Make it the current one, and change nothing."""
        cue = replace(self._next_cue(scene), is_nominal=True)
        self._begin(cue, "", is_ours=True)
        return cue

    def take(self, cue: SceneChange, is_command: bool = False) -> None:
        """Another host's call. Of two at the same moment, the higher stamp holds.

        One that does not follow our own cue is left to the arbiter, unless a user asked for it.
        """
        current = self.cue
        self._stamps.note(cue.stamp)
        if cue == current:
            return
        if cue.follows(current) or current.follows(cue):
            wins = cue.follows(current)
        elif self.is_just_called or is_command:
            wins = not self.is_just_called or cue.stamp > current.stamp
        else:
            return
        if not self._replica.show.can_enter(cue):
            self.awaited = cue if wins else self.awaited
        elif wins:
            self._begin(cue, "another host")
        elif not self._has_epoch_of(cue):  # its events may still be on their way
            rank, now = self.epoch.rank - 1, self._router.timeline.now()
            self._epochs.add(SceneEpoch(cue.number, now, rank, cue, self._scene_of(cue)))

    def catch_up(self, cue: SceneChange, age: int) -> None:
        self._stamps.note(cue.stamp)
        self._begin(cue, "caught up", age=age)

    def forget(self) -> None:
        """If the studio that we join is in the same cue, what was patched since then stays."""
        patched_for = self._patched_for if self.cue == NO_SCENE_CHANGE else self.cue
        self.catch_up(NO_SCENE_CHANGE, NEVER)
        self._patched_for = patched_for

    def has_settled_in(self, cue: SceneChange) -> bool:
        """In that scene, or in one that has been called since."""
        has_followed = self.awaited != cue and self._router.own.cue == self.cue
        return (
            has_followed and not self._steps and self._router.timeline.now() > self.entry.given_by
        )

    def problems(self) -> list[str]:
        """What of the current scene is not so on this host."""
        scene, host = self.epoch.scene, self._router.host
        running = {each.client.address: each for each in self._rack.instances.values()}
        absent = dict.fromkeys(each.address for each in self.entry.owed)
        found = [f"{address} is absent, so its messages wait" for address in absent]
        for address, setup in scene.setups.items() if scene else ():
            if address in running and running[address].name == setup.component:
                found.append(running[address].scene_problem)
            elif host_of(address) == host and scene and scene.names(address):
                found.append(f"the {setup.component} {address} is not running")
        return list(filter(None, [self._patch_problem, *found]))

    def _has_epoch_of(self, cue: SceneChange) -> bool:
        epoch = self._epochs.numbered(cue.number)
        return isinstance(epoch, SceneEpoch) and epoch.cue == cue

    def _take_announcement(self, payload: bytes) -> None:
        try:
            self.take(msgspec.msgpack.decode(payload, type=SceneChange))
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            self._network.host.refused["malformed"] += 1

    def _next_cue(self, scene: Scene | None) -> SceneChange:
        id, edition = (scene.id, self._replica.show.edit_of(scene).stamp) if scene else (0, 0)
        replaces = (*self.cue.replaces, self.cue.stamp)[-MAX_REPLACED:]
        number = self.epoch.number % LAST_EPOCH + 1
        return SceneChange(
            self._stamps.draw(), number, id, edition, replaces=replaces, recent=self._recent()
        )

    def _recent(self) -> tuple[RecentSceneChange, ...]:
        cue, scene, age = self.cue, self.epoch.scene, self.age // MS
        has_fired = scene and not (cue.is_quiet or cue.is_back) and any(map(is_fired, scene.entry))
        calls = [*cue.recent, *([RecentSceneChange(cue.stamp, cue.scene, 0)] if has_fired else [])]
        fresh = [each for each in calls if each.ago_ms + age < show_cues.LIFETIME // MS]
        return tuple(replace(each, ago_ms=each.ago_ms + age) for each in fresh[-MAX_RECENT_CALLS:])

    def _scene_of(self, cue: SceneChange) -> Scene | None:
        place = None if cue.is_nominal else self._replica.show.place_of(cue)
        return None if place is None else self._replica.show.scenes[place]

    def _follow(self) -> Steps[None]:
        if self.awaited and self._replica.show.can_enter(self.awaited):
            self._begin(self.awaited, "another host")
        yield

    def _begin(
        self,
        cue: SceneChange,
        cause: str,
        is_ours: bool = False,
        date: int = 0,
        age: int | None = None,
    ) -> None:
        """One with an `age` was called earlier."""
        is_twin = self._is_twin(cue)
        self.awaited, self._called_at = None, self._elapsed() - (age or 0)
        since, rank = date or self._router.timeline.now(), self.epoch.rank + _RANK_STEP
        scene, self._patched_for = (
            None if cue == self._patched_for else self._scene_of(cue),
            NO_SCENE_CHANGE,
        )
        called_at = since - (age or 0)
        skipped = list(self._skipped_cues(cue, called_at)) if self._is_recent(age) else []
        entry = self._entry_for(cue, scene, age) if scene and not is_twin else ()
        epoch = self.epoch = SceneEpoch(
            cue.number, since, rank, cue, scene, age is None, entry, is_ours
        )
        self._epochs.add(epoch)
        if not is_twin:
            self.entry.begin(epoch, [*skipped, *((each, called_at) for each in entry)])
        timeline = self._router.timeline
        timeline.at(timeline.now(), self._steps.add, self._spread(epoch, cause, is_ours))
        timeline.at(timeline.now() + LIFETIME_AFTER_END, self._epochs.forget_before, epoch)

    def _is_twin(self, cue: SceneChange) -> bool:
        """Another host made the same call at the same moment."""
        return cue.is_like(self.cue) and not cue.is_quiet and self.age < _TWIN_TIME

    def _is_recent(self, age: int | None) -> bool:
        """Then its cues either fire, or are named as lost."""
        return (age or 0) < _NAMED_WITHIN

    def _entry_for(
        self, cue: SceneChange, scene: Scene, age: int | None
    ) -> tuple[EntryMessage, ...]:
        fires = not cue.is_back and self._is_recent(age) and cue.stamp != self.entry.fired
        return () if cue.is_quiet else tuple(e for e in scene.entry if fires or not is_fired(e))

    def _skipped_cues(self, cue: SceneChange, called_at: int) -> Iterator[tuple[EntryMessage, int]]:
        """Of the scenes that were called before it, while this host did not hear."""
        show, stamps = self._replica.show, [*cue.replaces, cue.stamp]
        known = [stamps.index(s) for s in (self.cue.stamp, self.entry.fired) if s in stamps]
        unknown = stamps[max(known) + 1 :] if known else ()
        for call in [each for each in cue.recent if each.stamp in unknown]:
            place = show.places.get(call.scene)
            entry = () if place is None else show.scenes[place].entry
            yield from ((each, called_at - call.ago_ms * MS) for each in entry if is_fired(each))

    def _spread(self, epoch: SceneEpoch, cause: str, is_ours: bool) -> Steps[None]:
        for host in list(self._network.host.members) if is_ours else ():
            self._network.announce_epoch(host)
            yield
        yield from self.entry.follow()
        if epoch.scene:
            self.on_scene(epoch.scene, cause)
        if epoch is not self.epoch:
            return
        for instance in list(self._rack.instances.values()):
            if instance.client.is_open:
                instance.follow_scene()
                self._let_go_if_left(instance, epoch)
            yield
        self._router.steps.add(self._reroute_all())
        self._settling.start()

    def _let_go_if_left(self, instance: RunningComponent, epoch: SceneEpoch) -> None:
        """A route cannot know what a remap has made of a knob, or of an inverted pedal."""
        client, scene = instance.client, epoch.scene
        arriving = self._router.graph.arriving(client.address)
        staged = (
            c for c in arriving if c.is_of_scenes and scene and host_of(c.source) in scene.hosts
        )
        if scene and any(not scene.joins(*each.ends) for each in staged):
            client.call_at(epoch.since + LONGEST_WAIT, instance.component._let_go, False)

    def _reroute_all(self) -> Steps[None]:
        clients = list(self._router.kernel.clients.values())
        current = self._epochs.current
        behind = yield from collect(
            None if c.routes.epoch is current else c.address for c in clients
        )
        yield from self._router.reroute(behind)

    async def _settle(self) -> None:
        epoch, self._patch_problem = self.epoch, ""
        if epoch.cue and epoch.cue != self._router.own.cue:
            await in_slices(self._rack.noting_all())
            scene = epoch.scene
            wanted = scene.connections if scene and self._router.host in scene.hosts else None
            try:
                await self._patch.follow_scene(epoch.cue, wanted)
            except MsnetError as error:
                self._patch_problem = f"the connections of {self._router.host} stay: {error}"
                log.warning("%s", self._patch_problem)
                await self._patch.follow_scene(epoch.cue, None)
