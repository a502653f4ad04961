"""Where a main and its spares meet at one destination, and one of them gets through.

Two that play in step send the same event at nearly the same date. The gate pairs such twins, so at
a takeover it knows what the destination has missed, and what it is about to be sent again.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from msnet.kernel.merger import DestinationMerger, MergerInput
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, release_of
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import instant_messages
from msnet_protocol.midi.state import InstrumentState
from msnet_protocol.units import MS

IN_STEP = 15 * MS  # under a tick of clock, so that no tick is paired with the next
LATEST = 100 * MS  # that a missed event is still played
_MAX_UNPAIRED = 1024


class _SoundingState:
    """What a stream of events has set, and holds."""

    def __init__(self) -> None:
        self.held = HeldNotes()
        self.states = defaultdict[int, InstrumentState](InstrumentState)  # by port

    def follow(self, event: Event) -> None:
        for raw in instant_messages(event.raw) if event.raw[0] == EXTENDED else [event.raw]:
            if raw[0] < 0xF0:
                self.held.follow(raw, event.port)
            if 0xB0 <= raw[0] < 0xF0:
                self.states[event.port].follow(raw)

    def after(self, events: Iterable[Event]) -> "_SoundingState":
        later = _SoundingState()
        later.held.strikes.update(self.held.strikes)
        later.states.update({port: each.copy() for port, each in self.states.items()})
        for event in events:
            later.follow(event)
        return later

    def leading(self, other: "_SoundingState") -> Iterator[Event]:
        """What brings the other to us, but for the notes that we hold and it does not."""
        for key, strikes in sorted(other.held.strikes.items()):
            for _ in range(strikes - self.held.strikes.get(key, 0)):
                other.follow(release_of(key))
                yield release_of(key)
        for port, state in self.states.items():
            yield from (Event(raw, 0, port) for raw in state.lead(other.states[port]))


class _MergedSource:
    def __init__(self) -> None:
        self.sound = _SoundingState()
        self.ahead: deque[Event] = deque(maxlen=_MAX_UNPAIRED)  # it has sent them, unheard
        self.behind: deque[Event] = deque(maxlen=_MAX_UNPAIRED)  # heard, and yet to come from it


class FailoverMerger:
    def __init__(self, input: DestinationMerger) -> None:
        self._input = input
        self._sides = defaultdict[str, _MergedSource](_MergedSource)
        self._heard = _SoundingState()

    def admits(self, source: str, is_playing: bool, event: Event, group: Iterable[str]) -> bool:
        side = self._sides[source]
        side.sound.follow(event)
        if _take_twin(side.behind, event):
            return False
        if not is_playing:
            _remember(side.ahead, event)
            return False
        for other in map(self._sides.__getitem__, group):
            if other is not side and not _take_twin(other.ahead, event):
                _remember(other.behind, event)
        self._heard.follow(event)
        return True

    def note_end(self, source: str, is_playing: bool) -> None:
        side = self._sides[source]
        side.ahead.clear()
        for release in side.sound.held.release():
            side.sound.follow(release)
            if is_playing:
                self._heard.follow(release)

    def hand_over(
        self, heir: str, inlet: MergerInput, others: Iterable[MergerInput], since: int
    ) -> None:
        """The heir plays what the destination has missed `since` then."""
        side, now = self._sides[heir], self._input.context.timeline.now()
        for other in others:
            for key in list(other.held.strikes):
                inlet.held.add(key, other.held.forget(key))
                self._input.note_moved(inlet, key, now)
        missed = [event for event in side.ahead if event.date >= max(since, now - LATEST)]
        side.ahead.clear()
        expected = [event for event in side.behind if event.date >= now - IN_STEP]
        self._align(side.sound.after(expected), inlet, missed)

    def conclude(self, heir: str, inlet: MergerInput) -> None:
        """Once the twins that were expected have had their time."""
        self._align(self._sides[heir].sound, inlet, [])

    def _align(self, wanted: _SoundingState, inlet: MergerInput, missed: list[Event]) -> None:
        self._heard.held.strikes = inlet.held.strikes.copy()
        now = self._input.context.timeline.now()
        heard = self._heard.after(missed)
        if self._input.is_surface_for(inlet.source):
            heard.held, heard.states = (
                HeldNotes(),
                wanted.after([]).states,
            )  # notes and steps are no state
        for event in [*wanted.leading(heard), *missed]:
            self._heard.follow(event)
            inlet.pass_on(Event(event.raw, now, event.port))


def _take_twin(unpaired: deque[Event], event: Event) -> bool:
    """The oldest that is near enough."""
    twin = None
    for other in reversed(unpaired):
        if other.date < event.date - IN_STEP:
            break
        if other.raw == event.raw and other.port == event.port:
            twin = other
    if twin:
        unpaired.remove(twin)
    return twin is not None


def _remember(unpaired: deque[Event], event: Event) -> None:
    while unpaired and unpaired[0].date < event.date - LATEST:
        unpaired.popleft()
    unpaired.append(event)
