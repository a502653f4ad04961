"""This host's triggers: foot switches and keys that change the scene, and are not passed on."""

import functools
from collections import deque
from collections.abc import Callable

from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.model.steps import Steps
from msnet.routing.router import RouteManager
from msnet.show.model.records import SceneEntryMessage, SceneTrigger
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.trigger_messages import SceneTriggerMatcher
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.replica import ShowReplica
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import release_of
from msnet_protocol.units import MS, NEVER, SECOND

MAX_CALLS_PER_SECOND = 50  # more can only come from a feedback loop
_ECHO_TIME = 500 * MS


class SceneTriggerListener:
    def __init__(self, router: RouteManager, replica: ShowReplica, switcher: SceneSwitcher) -> None:
        self.on_no_scene: Callable[[str], None] = lambda address: None
        self._router = router
        self._replica = replica
        self._switcher = switcher
        self.is_on_standby: Callable[[str], bool] = lambda address: False  # and so calls no scene
        self._show = ShowSnapshot()
        self._by_address: dict[tuple[str, str], SceneTrigger] = {}  # and by list
        self._armed: dict[tuple[KernelClient, str], SceneTrigger] = {}
        self._calls = deque([-NEVER], maxlen=MAX_CALLS_PER_SECOND)
        router.change_hooks.append(self._follow)

    def _follow(self) -> Steps[None]:
        router = self._router
        if self._show is not self._replica.show:
            self._show = self._replica.show
            self._by_address = _with_spares(self._show)
        wanted = {
            (client, part): each
            for (address, part), each in self._by_address.items()
            if (client := router.client_at(address))
        }
        for client, part in self._armed.keys() - wanted.keys():
            client.source_stages.remove((self, part))
        for (client, part), trigger in wanted.items():
            if self._armed.get((client, part)) != trigger:
                releases = map(release_of, client.routes.held_keys)
                if any(SceneTriggerMatcher(trigger).action_for(each) for each in releases):
                    client.cut()  # that release would be swallowed
                matcher = SceneTriggerMatcher(trigger)
                stage = functools.partial(self._on_event, client.address, part, matcher)
                client.source_stages.set((self, part), StageRank.GATE, stage)
                yield
        self._armed, router.kernel.context.allows_early_sending = wanted, not wanted

    def _on_event(
        self, address: str, part: str, matcher: SceneTriggerMatcher, event: Event
    ) -> bool:
        action = matcher.action_for(event)
        if action and (action.step or action.place is not None) and self._obeys(address, event):
            cursor, now = self._switcher.cursor(part), self._router.timeline.now()
            index = cursor.index_after(action.step) if action.step else action.place
            scenes = self._replica.show.running_order(part).scenes
            self._calls.append(now)
            if index is not None and index < len(scenes):
                date = min(event.date, now)
                self._switcher.call(scenes[index], address, date, index, is_back=action.step < 0)
            else:
                self.on_no_scene(address)
        return action is not None

    def _obeys(self, address: str, event: Event) -> bool:
        """Return whether to obey: not a spare on standby, an entry message's echo, or a flood."""
        context, now = self._router.kernel.context, self._router.timeline.now()
        echo = SceneEntryMessage(address, event.raw, event.port)
        if now - self._switcher.entry.sent_at.get(echo, -NEVER) < _ECHO_TIME:
            return False
        if len(self._calls) == MAX_CALLS_PER_SECOND and now - self._calls[0] < SECOND:
            context.dropped["trigger_overrun"] += 1
            return False
        return not self.is_on_standby(address)


def _with_spares(show: ShowSnapshot) -> dict[tuple[str, str], SceneTrigger]:
    """Return the triggers by address and list. A spare without its own has its main's."""
    found = {(trigger.address, trigger.part): trigger for trigger in show.all(SceneTrigger)}
    for spare in (spare for group in show.groups.values() for spare in group):
        for part in [part for address, part in found if address == spare.main]:
            found.setdefault((spare.spare, part), found[spare.main, part])
    return found
