"""Merges a main and its spares at one destination, letting one of them through.

Two that play in step send the same event at nearly the same date. The merger pairs such duplicates,
so at a takeover it knows what the destination has missed, and what it is about to be sent again.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from msnet.kernel.merger import DestinationMerger, MergerInput
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, key_of, release_of, starts_note
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import instant_messages
from msnet_protocol.midi.state import InstrumentState
from msnet_protocol.units import MS

IN_STEP = 15 * MS  # under a tick of clock, so that no tick is paired with the next
MAX_MISSED_AGE = 100 * MS  # an older missed event is not played
_MAX_UNPAIRED = 1024


class _HeldNotesAndChannelState:
    """The held notes and channel state that a stream of events has left."""

    def __init__(self) -> None:
        self.held = HeldNotes()
        self.states = defaultdict[int, InstrumentState](InstrumentState)  # by port

    def follow(self, event: Event) -> None:
        for raw in instant_messages(event.raw) if event.raw[0] == EXTENDED else [event.raw]:
            if raw[0] < 0xF0:
                self.held.follow(raw, event.port)
            if 0xB0 <= raw[0] < 0xF0:
                self.states[event.port].follow(raw)

    def after(self, events: Iterable[Event]) -> "_HeldNotesAndChannelState":
        later = _HeldNotesAndChannelState()
        later.held.strikes.update(self.held.strikes)
        later.states.update({port: each.copy() for port, each in self.states.items()})
        for event in events:
            later.follow(event)
        return later

    def transition_from(self, other: "_HeldNotesAndChannelState") -> Iterator[Event]:
        """Yield the events that bring `other` to this state, but start no notes."""
        for key, strikes in sorted(other.held.strikes.items()):
            for _ in range(strikes - self.held.strikes.get(key, 0)):
                other.follow(release_of(key))
                yield release_of(key)
        for port, state in self.states.items():
            yield from (Event(raw, 0, port) for raw in state.sync_follower(other.states[port]))


class _FailoverSourceSyncState:
    def __init__(self) -> None:
        self.sound = _HeldNotesAndChannelState()
        self.ahead: deque[Event] = deque(maxlen=_MAX_UNPAIRED)  # sent by it, but not heard yet
        self.behind: deque[Event] = deque(maxlen=_MAX_UNPAIRED)  # heard, and yet to come from it


class FailoverMerger:
    def __init__(self, input: DestinationMerger) -> None:
        self._input = input
        self._sources = defaultdict[str, _FailoverSourceSyncState](_FailoverSourceSyncState)
        self._heard = _HeldNotesAndChannelState()

    def admits(self, source: str, is_playing: bool, event: Event, group: Iterable[str]) -> bool:
        merged = self._sources[source]
        merged.sound.follow(event)
        if _take_duplicate(merged.behind, event):
            return False
        if not is_playing:
            _remember(merged.ahead, event)
            return False
        for other in map(self._sources.__getitem__, group):
            if other is not merged and not _take_duplicate(other.ahead, event):
                _remember(other.behind, event)
        self._heard.follow(event)
        return True

    def handle_route_end(self, source: str, is_playing: bool) -> None:
        merged = self._sources[source]
        merged.ahead.clear()
        for release in merged.sound.held.release():
            merged.sound.follow(release)
            if is_playing:
                self._heard.follow(release)

    def hand_over(
        self, successor: str, source_input: MergerInput, others: Iterable[MergerInput], since: int
    ) -> None:
        """Move held notes to the successor, and play what the destination missed `since` then."""
        merged, now = self._sources[successor], self._input.context.timeline.now()
        for other in others:
            for key in list(other.held.strikes):
                source_input.held.add(key, other.held.forget(key))
                self._input.handle_key_change(source_input, key, now)
        missed = [event for event in merged.ahead if event.date >= max(since, now - MAX_MISSED_AGE)]
        merged.ahead.clear()
        expected = [event for event in merged.behind if event.date >= now - IN_STEP]
        self._align(merged.sound.after(expected), source_input, missed)

    def finish_hand_over(self, successor: str, source_input: MergerInput) -> None:
        """Align the destination again, once the expected duplicates have had time to arrive."""
        self._align(self._sources[successor].sound, source_input, [])

    def _align(
        self, wanted: _HeldNotesAndChannelState, source_input: MergerInput, missed: list[Event]
    ) -> None:
        self._heard.held.strikes = source_input.held.strikes.copy()
        now = self._input.context.timeline.now()
        heard = self._heard.after(missed)
        if self._input.is_surface_for(source_input.source):
            # On a control surface, notes and encoder steps are not state.
            heard.held, heard.states = HeldNotes(), wanted.after([]).states
        for event in [*wanted.transition_from(heard), *missed]:
            self._heard.follow(event)
            source_input.pass_on(Event(event.raw, now, event.port))


def _take_duplicate(unpaired: deque[Event], event: Event) -> bool:
    """Remove the oldest duplicate of `event` that is in step. Return whether there was one."""
    duplicate = None
    for other in reversed(unpaired):
        if other.date < event.date - IN_STEP:
            break
        if other.port == event.port and _sound_alike(other.raw, event.raw):
            duplicate = other
    if duplicate:
        unpaired.remove(duplicate)
    return duplicate is not None


def _sound_alike(one: bytes, other: bytes) -> bool:
    """Return whether they are equal, or strike or release one key with different velocities."""
    if one[0] >= 0xA0 or other[0] >= 0xA0:
        return one == other
    return key_of(one) == key_of(other) and starts_note(one) == starts_note(other)


def _remember(unpaired: deque[Event], event: Event) -> None:
    while unpaired and unpaired[0].date < event.date - MAX_MISSED_AGE:
        unpaired.popleft()
    unpaired.append(event)
