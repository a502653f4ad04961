"""Migration of the entries of a studio document of version 1 or 2."""

from msnet.components import registry
from msnet.model.tables import normalize_key
from msnet.studio.entries import StudioFileComponentEntry

# These versions left the following settings out when they were at their defaults.
_OMITTED = {
    "arpeggiator": ["follow_clock"],
    "clock": ["device"],
    "echo": ["follow_clock", "beats"],
    "player": ["device"],
    "recorder": ["device"],
    "timecode": ["device", "offset"],
}


def from_version_2(components: list[StudioFileComponentEntry]) -> None:
    for entry in components:
        given = set(map(normalize_key, entry.state))
        for key in _OMITTED.get(entry.component, ()):
            if key not in given:
                entry.state[key] = registry.find(entry.component)._settings()[key].default
