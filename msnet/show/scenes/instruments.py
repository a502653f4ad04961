"""What this host's instruments lack of their scenes: after a jump, or when they are plugged in."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.model.scene_change import MAIN
from msnet.model.steps import Steps, at_once
from msnet.routing.router import RouteManager
from msnet.show.model.inherited import InheritedStates, Output, settings_in
from msnet.show.model.records import Scene, SceneEntryMessage, is_one_shot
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


class SceneInstrumentStates:
    def __init__(self, router: RouteManager, replica: ShowReplica, has_rebooted: bool) -> None:
        self._router = router
        self._replica = replica
        self._inherited = InheritedStates(replica.show)
        self._watched: dict[str, _WatchedInstrument | None] = {}  # None is absent
        self._missed: set[str] = set()  # the addresses that were absent at a call
        self._started_at, self._has_rebooted = router.timeline.now(), has_rebooted

    def prepare(self) -> Steps[None]:
        """Work out the states of a changed show, so that no call has to."""
        if self._inherited.show is not (show := self._replica.show):
            found = yield from InheritedStates.of(show, self._router.host)
            self._inherited = found if show is self._replica.show else self._inherited

    def arrivals(self, epoch: SceneRoutingPeriod) -> Iterator[str]:
        """Follow the clients that come and go, and yield those that need their state."""
        named = self._inherited.addresses
        for address in self._watched.keys() - named:
            if gone := self._watched.pop(address):
                gone.client.input.setting_stages.remove(self)
        self._missed &= named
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
                if address in self._missed or is_new:
                    yield address
                elif is_starting:
                    self._mark_given(address, self._scenes_of(epoch, only_sent=True))

    def restatement(self, address: str, epoch: SceneRoutingPeriod) -> list[SceneEntryMessage]:
        """Return all that the current scenes have for an instrument, but their cues."""
        self._missed.discard(address)
        inherited, scenes, messages = self._up_to_date(), self._scenes_of(epoch), []
        for scene in scenes:
            for output in [each for each in inherited.outputs(scene.part) if each[0] == address]:
                messages += self._updates(scene, output, InstrumentState(), ())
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
        inherited, change = self._up_to_date(), begun.call.change
        scene = (
            inherited.show.scene_of(change) if begun.call.scene and not change.is_quiet else None
        )
        self._missed.update(
            each.address for each in begun.call.entry if self._is_absent(each.address)
        )
        messages: list[SceneEntryMessage] = []
        for output in inherited.outputs(begun.part) if scene else ():
            assert scene
            address, port = output
            if not (watched := self._watched.get(address)):
                self._missed.add(address)
                continue
            before = inherited.before(scene, output)
            given = watched.given.get((scene.part, port))
            is_step = (
                change.scene != begun.earlier.scene and given and given.settings == before.settings
            )
            watched.given[scene.part, port] = inherited.after(scene, output)
            if before.settings:
                has = watched.states[port].copy()
                for each in [e for e in queued if (e.address, e.port) == output]:
                    for raw in settings_in(each.message):
                        has.follow(raw)
                others = self._set_by_others(scene, output, epoch, bool(is_step))
                if is_step:  # a controller that was moved since stays, as does the unknown
                    others |= {
                        key for key in before.settings if key[0] < 0xC0 or key not in has.settings
                    }
                messages += self._updates(scene, output, has, others, reselects=not is_step)
        return messages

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
        if not reselects and all(
            has.settings[key] == each for key, each in wanted.settings.items()
        ):
            return []
        return [SceneEntryMessage(output[0], raw, output[1]) for raw in wanted.sync_follower(has)]

    def _set_by_others(
        self, scene: Scene, output: Output, epoch: SceneRoutingPeriod, is_step: bool
    ) -> set[bytes]:
        """Return the settings that other lists have made. A part's jump takes its own back."""
        if len(epoch.calls) < 2 or (scene.part != MAIN and not is_step):
            return set()
        others = (each for each in self._scenes_of(epoch) if each.part != scene.part)
        return {key for each in others for key in self._inherited.after(each, output).settings}

    def _mark_given(self, address: str, scenes: list[Scene]) -> None:
        if watched := self._watched.get(address):
            for scene in scenes:
                for output in [o for o in self._inherited.outputs(scene.part) if o[0] == address]:
                    watched.given[scene.part, output[1]] = self._inherited.after(scene, output)

    def _scenes_of(self, epoch: SceneRoutingPeriod, only_sent: bool = False) -> list[Scene]:
        """Return the current scenes: the main list's, and then the parts' as they were called."""
        changes = sorted(
            (c.change for c in epoch.calls.values()), key=lambda c: (bool(c.part), c.stamp)
        )
        counted = (
            each for each in changes if not (only_sent and (each.is_quiet or each.is_nominal))
        )
        return list(filter(None, map(self._inherited.show.scene_of, counted)))

    def _is_absent(self, address: str) -> bool:
        return address in self._inherited.addresses and not self._router.client_at(address)

    def _up_to_date(self) -> InheritedStates:
        at_once(self.prepare())
        return self._inherited
