"""Makes messages of the bytes that come from a device."""

from collections.abc import Callable, Hashable

from msnet_protocol.midi.stream import MidiByteStreamParser

MAX_SENDERS = 16  # that are each in the middle of a SysEx


class DeviceInputParsers:
    """A device's input parsers: one for each sender, since several may send to a port at once."""

    def __init__(self, on_broken_sysex: Callable[[], None]) -> None:
        self.whole_dumps = self.broken_sysex = 0
        self.ends_inside_sysex = False  # what was fed last
        self._on_broken_sysex = on_broken_sysex
        self._parsers: dict[Hashable, MidiByteStreamParser] = {}

    @property
    def unfinished_bytes(self) -> int:
        return sum(parser.unfinished_sysex_bytes for parser in self._parsers.values())

    def feed(self, data: bytes, sender: Hashable) -> list[bytes]:
        parser = self._parsers.pop(sender, None) or MidiByteStreamParser()
        whole, broken = parser.whole_dumps, parser.broken_sysex
        messages = parser.feed(data)
        self.whole_dumps += parser.whole_dumps - whole
        self.ends_inside_sysex = parser.unfinished_sysex_bytes > 0
        for _ in range(parser.broken_sysex - broken):
            self._count_broken()
        if sender is None or parser.is_inside_message:  # None is a cable, with running status
            self._parsers[sender] = parser
        if len(self._parsers) > MAX_SENDERS:
            self._forget(next(iter(self._parsers)))
        return messages

    def reset(self) -> None:
        """Drop unfinished messages, because bytes were missed."""
        for sender in list(self._parsers):
            self._forget(sender)

    def _forget(self, sender: Hashable) -> None:
        if self._parsers.pop(sender).is_inside_message:
            self._count_broken()

    def _count_broken(self) -> None:
        self.broken_sysex += 1
        self._on_broken_sysex()
