"""What this host's instruments lack of their scenes: after a jump, or when they are plugged in."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.model.scene_change import MAIN
from msnet.model.steps import Steps, at_once
from msnet.routing.router import RouteManager
from msnet.show.model.inherited import InheritedStates, Output, settings_in
from msnet.show.model.records import Scene, SceneEntryMessage, SpareSourceAssignment, is_one_shot
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.cursor import BegunCall
from msnet.show.scenes.epoch import SceneRoutingPeriod
from msnet.show.store.replica import ShowReplica
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.state import InstrumentState
from msnet_protocol.units import SECOND

# What is there so soon after the node has started was not switched off, unless the machine was.
_STARTING_TIME = 2 * SECOND
_INSTRUMENT_ROLES = ("device", "bridge", "program")  # a port or a component forgets nothing


class _WatchedInstrument:
    """What a client has been sent, by anyone."""

    def __init__(self, client: KernelClient) -> None:
        self.client = client
        self.states = defaultdict[int, InstrumentState](InstrumentState)  # by port
        self.given: dict[tuple[str, int], InstrumentState] = {}  # last, by each list, on each port

    def follow(self, event: Event) -> None:
        if 0xB0 <= event.raw[0] < 0xD0 or event.raw[0] >= 0xF0:
            for raw in settings_in(event.raw):
                self.states[event.port].follow(raw)

    def state_after(self, output: Output, queued: Iterable[SceneEntryMessage]) -> InstrumentState:
        state = self.states[output[1]].copy()
        for each in [each for each in queued if (each.address, each.port) == output]:
            for raw in settings_in(each.message):
                state.follow(raw)
        return state


class SceneInstrumentStates:
    def __init__(self, router: RouteManager, replica: ShowReplica, has_rebooted: bool) -> None:
        self._router = router
        self._replica = replica
        self._inherited = InheritedStates(replica.show)
        self._watched: dict[str, _WatchedInstrument | None] = {}  # None is absent
        self._missed: set[str] = set()  # the addresses that were absent at a call
        self._changed: set[str] = set()  # by `replace`, or made a spare
        self._started_at, self._has_rebooted = router.timeline.now(), has_rebooted

    def prepare(self) -> Steps[None]:
        """Work out the states of a changed show, so that no call has to."""
        if self._inherited.show is not (show := self._replica.show):
            found = yield from InheritedStates.of(show, self._router.host)
            changed = yield from _changed_instruments(self._inherited.show, show)
            if show is self._replica.show and self._inherited.show is not show:
                self._inherited = found
                self._changed |= changed

    def arrivals(self, epoch: SceneRoutingPeriod) -> Iterator[str]:
        """Follow the clients that come and go, and yield those that need their state."""
        named = self._inherited.addresses
        for address in self._watched.keys() - named:
            if gone := self._watched.pop(address):
                gone.client.input.setting_stages.remove(self)
        self._missed &= named
        changed, self._changed = self._changed, set()
        for address in sorted(named):
            client, old = self._router.client_at(address), self._watched.get(address)
            if not client:
                self._watched[address] = None
            elif not old or old.client is not client:
                is_starting = self._router.timeline.now() < self._started_at + _STARTING_TIME
                is_new = self._has_rebooted if is_starting else address in self._watched
                is_new &= client.member.role in _INSTRUMENT_ROLES
                watched = self._watched[address] = _WatchedInstrument(client)
                client.input.setting_stages.set(self, StageRank.OBSERVER, watched.follow)
                if address in self._missed or is_new or address in changed:
                    yield address
                elif is_starting:
                    self._mark_given(address, self._scenes_of(epoch, only_sent=True))
            elif address in changed:
                yield address

    def restatement(self, address: str, epoch: SceneRoutingPeriod) -> list[SceneEntryMessage]:
        """Return all that the current scenes have for an instrument, but their cues."""
        self._missed.discard(address)
        inherited, scenes = self._inherited, self._scenes_of(epoch)
        messages = [
            each for s in scenes if not s.part for each in self._all_inherited(s, address, scenes)
        ]
        for scene in scenes:
            messages += self._all_inherited(scene, address, scenes) if scene.part else []
            own = inherited.show.entry_of(scene)
            messages += [each for each in own if each.address == address and not is_one_shot(each)]
        self._mark_given(address, scenes)
        return messages

    def lacking_for(
        self, begun: BegunCall, epoch: SceneRoutingPeriod, queued: Collection[SceneEntryMessage]
    ) -> list[SceneEntryMessage]:
        """Return what earlier scenes of its list would have sent, and goes before its own.

        `queued` are the messages that are yet to be delivered.
        """
        call, change = begun.call, begun.call.change
        if not (call.is_ours and self._inherited.show.scene_of(change)):
            at_once(self.prepare())  # a foot switch does not wait for an edit to be worked out
        self._missed.update(each.address for each in call.entry if self._is_absent(each.address))
        scene = self._inherited.show.scene_of(change)
        if not scene or not call.scene or change.is_quiet:
            return []
        # Calling a scene again is how a user mends an instrument that msnet cannot see.
        is_again = change.scene == begun.earlier.scene and not change.song
        order = self._inherited.show.running_order(scene.part)
        here, before = (order.index_of(each.scene, each) for each in (change, begun.earlier))
        is_adjacent = here is not None and before is not None and abs(here - before) == 1
        messages, current = [], self._scenes_of(epoch)
        for output in self._inherited.outputs(scene.part):
            if not (watched := self._watched.get(output[0])):
                self._missed.add(output[0])
                continue
            has = InstrumentState() if is_again else watched.state_after(output, queued)
            given = watched.given.get((scene.part, output[1]))
            watched.given[scene.part, output[1]] = self._inherited.after(scene, output)
            inherited = self._inherited.before(scene, output).settings
            is_step = is_adjacent and not is_again and bool(given and given.settings == inherited)
            yields_on_tie = is_step or scene.part == MAIN  # a part's jump takes its own back
            skipped = self._claimed_by_others(scene, output, current, yields_on_tie)
            if is_step:  # a controller that was moved since stays, as does the unknown
                skipped |= {key for key in inherited if key[0] < 0xC0 or key not in has.settings}
            messages += self._updates(scene, output, has, skipped, reselects=not is_step)
        return messages

    def _all_inherited(
        self, scene: Scene, address: str, current: list[Scene]
    ) -> Iterator[SceneEntryMessage]:
        for output in [each for each in self._inherited.outputs(scene.part) if each[0] == address]:
            skipped = self._claimed_by_others(scene, output, current, yields_on_tie=False)
            yield from self._updates(scene, output, InstrumentState(), skipped)

    def _updates(
        self,
        scene: Scene,
        output: Output,
        has: InstrumentState,
        skipped: Collection[bytes],
        reselects: bool = True,
    ) -> list[SceneEntryMessage]:
        """Return the messages that bring an output to the state before a scene's own messages."""
        wanted = self._inherited.kept(scene, output)
        wanted.settings = {k: each for k, each in wanted.settings.items() if k not in skipped}
        if not reselects and wanted.settings.items() <= has.settings.items():
            return []
        return [SceneEntryMessage(output[0], raw, output[1]) for raw in wanted.sync_follower(has)]

    def _claimed_by_others(
        self, scene: Scene, output: Output, current: list[Scene], yields_on_tie: bool
    ) -> set[bytes]:
        """Return the settings that a scene must leave to the current scenes of other lists."""
        others = [each for each in current if each.part != scene.part]
        theirs = [
            claim for each in others for claim in self._inherited.claims(each, output).items()
        ]
        own = self._inherited.claims(scene, output) if theirs else {}
        return {
            key
            for key, claim in theirs
            if key not in own or claim > own[key] or (yields_on_tie and claim == own[key])
        }

    def _mark_given(self, address: str, scenes: list[Scene]) -> None:
        if watched := self._watched.get(address):
            for scene in scenes:
                for output in [o for o in self._inherited.outputs(scene.part) if o[0] == address]:
                    watched.given[scene.part, output[1]] = self._inherited.after(scene, output)

    def _scenes_of(self, epoch: SceneRoutingPeriod, only_sent: bool = False) -> list[Scene]:
        """Return the current scenes, in the order in which they were called."""
        changes = sorted((call.change for call in epoch.calls.values()), key=lambda c: c.stamp)
        counted = (
            each for each in changes if not (only_sent and (each.is_quiet or each.is_nominal))
        )
        return list(filter(None, map(self._inherited.show.scene_of, counted)))

    def _is_absent(self, address: str) -> bool:
        return address in self._inherited.addresses and not self._router.client_at(address)


def _changed_instruments(before: ShowSnapshot, after: ShowSnapshot) -> Steps[set[str]]:
    """Return the new spares, and the clients that get other messages since a replacement."""
    were, are = ({each.spare for each in s.all(SpareSourceAssignment)} for s in (before, after))
    found = are - were if before.scenes else set()
    for new in after.scenes:
        for old in before.scenes_with([new.id]):
            if old.readdressings != new.readdressings:
                found |= {each.address for each in {*after.entry_of(new)} - {*before.entry_of(old)}}
        yield
    return found
