"""Tells identical devices apart, where the system lists them by one name and nothing else.

When the first of two is unplugged, the second takes its place in the list. Only the open handles
know which is left: one that fails is gone, and one that is heard is there.
"""

from collections import defaultdict
from collections.abc import Container

from msnet.drivers.devices.rtmidi_names import name_in


class IdenticalDeviceTracker:
    """Stable keys for identical devices. One that returns comes last, unless `keeps_places`."""

    def __init__(self, keeps_places: bool) -> None:
        self._keeps_places = keeps_places
        self.ambiguous: set[str] = set()  # keys of which some, but not known which, are unplugged
        self._keys: dict[str, list[str]] = {}  # ours for each name, in the system's order
        self._failed: set[str] = set()
        self._heard: set[str] = set()  # while ambiguous

    def update(self, listed: list[str], in_use: Container[str | None]) -> dict[str, str]:
        """Take a new listing, and return the system's key for each of our keys."""
        by_name: dict[str, list[str]] = defaultdict(list)
        for key in listed:
            by_name[name_in(key)].append(key)
        self._keys = {name: self._match_keys(name, each, in_use) for name, each in by_name.items()}
        self.ambiguous = {
            key for name, own in self._keys.items() if len(own) > len(by_name[name]) for key in own
        }
        self._heard &= self.ambiguous
        self._failed &= self.ambiguous
        return {
            key: by_name[name][min(rank, len(by_name[name]) - 1)]
            for name, own in self._keys.items()
            for rank, key in enumerate(own)
        }

    def can_find(self, key: str) -> bool:
        """Return whether its place in the system's list is sure, and cannot be its twin's now."""
        has_twin = len(self._keys.get(name_in(key), ())) > 1
        return key not in self.ambiguous and not (has_twin and key in self._failed)

    def mark_failed(self, key: str) -> None:
        self._failed.add(key)

    def mark_heard(self, key: str) -> None:
        if key in self.ambiguous:
            self._heard.add(key)

    def _match_keys(self, name: str, listed: list[str], in_use: Container[str | None]) -> list[str]:
        own = self._keys.get(name, [])
        if len(own) <= len(listed):
            added = [key for key in listed if key not in own][: len(listed) - len(own)]
            keys = [*own, *added]
            return sorted(keys, key=lambda key: (len(key), key)) if self._keeps_places else keys
        left = [key for key in own if key not in self._failed]
        if len(heard := [key for key in left if key in self._heard]) == len(listed):
            return heard
        if len(left) < len(listed):
            return own[: len(listed)]
        return left if any(key in in_use for key in left) else left[: len(listed)]
