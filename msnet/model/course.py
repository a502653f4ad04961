"""What passes from a source to a destination, and after what delay."""

from typing import NamedTuple

from msnet.model.filter import Mask, bit_of


class Course(NamedTuple):
    """Through folders, several paths may lead there, each for other sorts of event."""

    ways: tuple[tuple[int, Mask], ...]  # by rising delay; no sort of event is in two

    @property
    def longest_delay(self) -> int:
        return self.ways[-1][0]

    def delay_of(self, selector: int) -> int | None:
        """None if that sort of event does not pass."""
        bit = bit_of(selector)
        return next((delay for delay, mask in self.ways if mask >> bit & 1), None)
