"""The programs and controllers that a scene list, read from the top, has given an instrument."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum

from msnet.model.address import host_of
from msnet.model.steps import Steps
from msnet.show.model.records import Scene
from msnet.show.model.table import ShowSnapshot
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import PEDALS
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.state import InstrumentSetting, InstrumentState

Output = tuple[str, int]  # an address and a port

_BLANK = InstrumentState()


class Claim(IntEnum):
    """Why a scene has a setting. Of two lists that share an instrument, the higher claim wins."""

    LEFT_OVER = 0  # inherited, for an instrument that it does not play
    PLAYED = 1  # inherited, for one that it plays
    OWN = 2  # an entry message of its own


class InheritedStates:
    """The states of some instruments after each scene. They must not be changed."""

    def __init__(self, show: ShowSnapshot) -> None:
        self.show = show
        self.addresses: set[str] = set()  # that get any entry message
        # By list and output: the places of the scenes that set something, and the states then.
        self._steps = defaultdict[str, dict[Output, tuple[list[int], list[InstrumentState]]]](dict)

    @classmethod
    def of(cls, show: ShowSnapshot, host: str | None = None) -> Steps["InheritedStates"]:
        """Work them out, for the instruments of one host or of all."""
        found = cls(show)
        for place, scene in enumerate(show.scenes):
            for entry in show.entry_of(scene):
                if host in (None, host_of(entry.address)):
                    found.addresses.add(entry.address)
                    output = entry.address, entry.port
                    for raw in settings_in(entry.message):
                        found._state_to_set(scene.part, output, place).follow(raw)
                yield
            yield
        return found

    def outputs(self, part: str) -> Iterable[Output]:
        return self._steps.get(part, ())

    def before(self, scene: Scene, output: Output) -> InstrumentState:
        return self._at(scene.part, output, self.show.places[scene.id] - 1)

    def after(self, scene: Scene, output: Output) -> InstrumentState:
        return self._at(scene.part, output, self.show.places[scene.id])

    def kept(self, scene: Scene, output: Output) -> InstrumentState:
        """Return a copy of the state before a scene, without what the scene itself sets."""
        state, after = self.before(scene, output).copy(), self.after(scene, output).settings
        state.settings = {
            key: each
            for key, each in state.settings.items()
            if after.get(key) is each or _has_only_a_new_low_byte(after.get(key), each)
        }
        return state

    def claims(self, scene: Scene, output: Output) -> dict[bytes, Claim]:
        """Return how much a scene needs each setting that its list has made by then."""
        if not (settings := self.after(scene, output).settings):
            return {}
        address, inherited = output[0], self.kept(scene, output).settings
        mains = (m for m, group in self.show.groups.items() for s in group if s.spare == address)
        is_played = any(each in scene.destinations for each in (address, *mains))
        passed_on = Claim.PLAYED if is_played else Claim.LEFT_OVER
        return {key: passed_on if key in inherited else Claim.OWN for key in settings}

    def _at(self, part: str, output: Output, place: int) -> InstrumentState:
        places, states = self._steps[part].get(output, ([], []))
        count = bisect_right(places, place)
        return states[count - 1] if count else _BLANK

    def _state_to_set(self, part: str, output: Output, place: int) -> InstrumentState:
        places, states = self._steps[part].setdefault(output, ([], []))
        if not places or places[-1] != place:
            places.append(place)
            states.append(states[-1].copy() if states else InstrumentState())
        return states[-1]


def _has_only_a_new_low_byte(new: InstrumentSetting | None, old: InstrumentSetting) -> bool:
    return bool(new and len(new.values) == 2 and old.values and new.values[0] is old.values[0])


def settings_in(raw: bytes) -> list[bytes]:
    """Return the programs and controllers in an event. Pedals are the player's own."""
    messages = (each.raw for each in to_plain(Event(raw)))
    return [m for m in messages if 0xC0 <= m[0] < 0xD0 or (m[0] >> 4 == 0xB and m[1] not in PEDALS)]
