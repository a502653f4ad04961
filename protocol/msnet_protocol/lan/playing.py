"""What has been played on one route, so that a lost packet can be made good.

Sender and receiver each keep a `Playing`. The sender restates its own, and the receiver plays
the difference, which on a clean link is nothing.
"""

from collections import defaultdict
from collections.abc import Iterator

from msnet_protocol.codec import build, parse
from msnet_protocol.lan import wire
from msnet_protocol.midi.channel import Channel
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import PEDALS
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.stream import StreamParser


class Playing:
    def __init__(self) -> None:
        self._channels: defaultdict[int, Channel] = defaultdict(Channel)

    def follow(self, raw: bytes) -> None:
        status = raw[0]
        if status < 0xF0:
            self._channels[status & 15].follow(raw)
        elif status == EXTENDED:
            for message in to_plain(Event(raw)):
                self.follow(message.raw)

    def release(self) -> None:
        for channel in self._channels.values():
            channel.notes.clear()
            channel.controls |= dict.fromkeys(PEDALS & channel.controls.keys(), 0)

    def restate(self) -> Iterator[bytes]:
        """One STATE payload for each channel in use."""
        for number, channel in self._channels.items():
            settings = b"".join(channel.settings_unlike(Channel(), number))
            notes = list(channel.notes.items())
            yield build(wire.State, {"channel": number, "notes": notes, "settings": settings})

    def heal(self, payload: bytes) -> list[bytes]:
        """Catch up with a restated channel, and return the messages that do so."""
        state = parse(wire.State, payload)
        number, wanted = state.channel & 15, Channel()
        for raw in StreamParser().feed(state.settings):
            if raw[0] < 0xF0:
                wanted.follow(raw)
        wanted.notes = dict(state.notes)
        channel = self._channels[number]
        messages = [
            *wanted.note_offs_for(channel, number),
            *wanted.settings_unlike(channel, number),
        ]
        for raw in messages:
            channel.follow(raw)
        channel.program = wanted.program or channel.program
        return messages
