"""The foot switches and keys of this host that change the scene. What they send goes no further."""

import functools
from collections import deque
from collections.abc import Callable

from msnet.kernel.client import KernelClient
from msnet.model.steps import Steps
from msnet.routing.router import Router
from msnet.show.failover.coordinator import Spares
from msnet.show.model.parts import EntryMessage, Trigger
from msnet.show.model.table import Show
from msnet.show.model.trigger_messages import Listener
from msnet.show.scenes.switcher import Conductor
from msnet.show.store.replica import ShowKeeper
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import release_of
from msnet_protocol.units import MS, NEVER, SECOND

MAX_CALLS = 50  # a second. No foot is so quick, but a loop is
_ECHO_TIME = 500 * MS


class Triggers:
    def __init__(
        self, router: Router, keeper: ShowKeeper, conductor: Conductor, spares: Spares
    ) -> None:
        self.on_no_scene: Callable[[str], None] = lambda address: None
        self._router = router
        self._keeper = keeper
        self._conductor = conductor
        self._spares = spares
        self._show = Show()
        self._by_address: dict[str, Trigger] = {}
        self._armed: dict[KernelClient, Trigger] = {}
        self._calls = deque([-NEVER], maxlen=MAX_CALLS)
        router.followers.append(self._follow)

    def _follow(self) -> Steps[None]:
        router = self._router
        if self._show is not self._keeper.show:
            self._show = self._keeper.show
            self._by_address = _with_spares(self._show)
        wanted = {c: each for a, each in self._by_address.items() if (c := router.client_at(a))}
        for client in self._armed.keys() - wanted.keys():
            client.intercept = None
        for client, trigger in wanted.items():
            if self._armed.get(client) != trigger:
                if any(Listener(trigger).hear(release_of(key)) for key in client.outlet.held_keys):
                    client.cut()  # that release would be swallowed
                client.intercept = functools.partial(self._hear, client.address, Listener(trigger))
                yield
        self._armed, router.kernel.commons.has_triggers = wanted, bool(wanted)

    def _hear(self, address: str, listener: Listener, event: Event) -> bool:
        call = listener.hear(event)
        if call and (call.step or call.place is not None) and self._counts(address, event):
            place = self._conductor.place_after(call.step) if call.step else call.place
            scenes, now = self._keeper.show.scenes, self._router.timeline.now()
            self._calls.append(now)
            if place is not None and place < len(scenes):
                self._conductor.call(
                    scenes[place], address, min(event.date, now), is_back=call.step < 0
                )
            else:
                self.on_no_scene(address)
        return call is not None

    def _counts(self, address: str, event: Event) -> bool:
        """Not from a spare that stands by, nor from a keyboard that repeats its entry message."""
        commons, now = self._router.kernel.commons, self._router.timeline.now()
        era, said = commons.eras.current, EntryMessage(address, event.raw, event.port)
        if now - era.since < _ECHO_TIME and said in era.entry:
            return False
        if len(self._calls) == MAX_CALLS and now - self._calls[0] < SECOND:
            commons.dropped["trigger_overrun"] += 1
            return False
        return not self._spares.stands_by(address)


def _with_spares(show: Show) -> dict[str, Trigger]:
    """A spare has its main's trigger, unless it has its own."""
    found = {trigger.address: trigger for trigger in show.all(Trigger)}
    for spare in (spare for cast in show.casts.values() for spare in cast):
        if spare.main in found:
            found.setdefault(spare.spare, found[spare.main])
    return found
