"""A record of how each held note or pedal was treated, so its release is treated alike."""

from collections.abc import Hashable
from typing import Generic, TypeVar

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, Key, is_note, key_of

T = TypeVar("T", bound=Hashable)

MAX_TREATMENTS = 256  # beyond it, the oldest is forgotten


class HeldNoteTreatments(Generic[T]):
    def __init__(self) -> None:
        self.held: dict[T, HeldNotes] = {}

    def follow(self, event: Event, treatment: T) -> None:
        self._held_by(treatment).follow(event.raw, event.port)

    def hold(self, key: Key, treatment: T) -> None:
        self._held_by(treatment).add(key, 1)

    def of(self, key: Key) -> list[T]:
        """Return the treatments that hold the key, the latest last."""
        return [treatment for treatment, held in self.held.items() if key in held.strikes]

    def release(self, event: Event) -> list[T]:
        """Return one note-on's treatment, or all of them if it changed between note-ons."""
        found = self.of(key := key_of(event.raw, event.port) or 0)
        if len(found) == 1 or not is_note(key):  # a pedal that rises slowly stays with each
            for treatment in found:
                self.held[treatment].follow(event.raw, event.port)
            return found
        return [treatment for treatment in found for _ in range(self.held[treatment].forget(key))]

    def release_all(self, all_off: Event) -> list[tuple[T, Event]]:
        """Return each release that "all notes off" or its like implies, with its treatment."""
        found = [(t, e) for t, held in self.held.items() for e in held.released_by(all_off)]
        for treatment, release in found:
            self.held[treatment].follow(release.raw, release.port)
        return found

    def _held_by(self, treatment: T) -> HeldNotes:
        if treatment not in self.held:
            self.held = {each: held for each, held in self.held.items() if held}
            if len(self.held) >= MAX_TREATMENTS:
                del self.held[next(iter(self.held))]
            self.held[treatment] = HeldNotes()
        return self.held[treatment]
