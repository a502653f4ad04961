"""Migration of the entries of a studio document of an earlier version."""

from msnet.components import registry
from msnet.model.tables import normalize_key
from msnet.studio.entries import StudioFileComponentEntry
from msnet.studio.scene_differences import StudioFileSceneDifference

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


def from_version_3(scenes: list[StudioFileSceneDifference], all_hosts: set[str]) -> None:
    """Make each scene whole: up to this version, none took anything from the one before it."""
    for scene in scenes:
        scene.hosts = sorted(all_hosts) if scene.hosts is None else scene.hosts
        scene.connections, scene.components = scene.connections or [], scene.components or []
