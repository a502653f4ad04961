"""Routing that keeps each MPE note's bend, pressure and timbre with it through a mapping."""

from collections import defaultdict

from msnet_protocol.midi.held import ends_all_notes, is_release_message, starts_note
from msnet_protocol.midi.mpe import MpeMemberChannels, is_expression

_ChannelKind = tuple[int, int]  # a channel, and the kind of message


class MpeExpressionRouter:
    """The MPE routing of one port. An input channel's expression follows its latest note."""

    def __init__(self) -> None:
        self.members = MpeMemberChannels()
        self._down = defaultdict[int, set[int]](set)  # notes, by input channel
        self._targets: dict[int, int | None] = {}  # output channel of each one's latest note
        self._values = defaultdict[int, dict[int, bytes]](dict)  # each one's latest, by kind
        self._sent: dict[_ChannelKind, tuple[int, bytes]] = {}  # by output: input channel, data

    def follow(self, raw: bytes) -> None:
        """Track a channel message, before it is mapped."""
        channel = raw[0] & 15
        down = self._down[channel]
        self.members.follow(raw, bool(down))
        if starts_note(raw):
            down.add(raw[1])
        elif raw[0] < 0xA0:
            down.discard(raw[1])
        elif is_expression(raw):
            self._values[channel][raw[0] & 0xF0] = raw
        elif ends_all_notes(raw):
            down.clear()

    def before_note(self, channel: int, target: int | None) -> list[bytes]:
        """Return the expression that the note's `target` channel lacks. None: it is dropped."""
        self._targets[channel] = target
        if target is None or channel not in self.members:
            return []
        missing = [
            raw
            for kind, raw in self._values[channel].items()
            if self._sent.get((target, kind), (0, b""))[1] != raw[1:]
        ]
        for raw in missing:
            self._record_sent(raw, [target])
        return missing

    def channels_for(self, raw: bytes, mapped: list[int]) -> list[int]:
        """Return the output channels of an expression that the mapping sends to `mapped`."""
        channel = raw[0] & 15
        found = self._member_targets(raw, mapped) if channel in self.members else mapped
        self._record_sent(raw, found)
        return found

    def _member_targets(self, raw: bytes, mapped: list[int]) -> list[int]:
        channel, kind = raw[0] & 15, raw[0] & 0xF0
        target = self._targets.get(channel, channel if mapped == [channel] else None)
        found = set() if target is None or not mapped else {target}
        if self._down[channel]:
            return sorted(found)
        if is_release_message(raw):  # also reset the channels that earlier notes used
            found |= {t for (t, k), (by, _) in self._sent.items() if (k, by) == (kind, channel)}
        busy = {self._targets.get(other) for other, notes in self._down.items() if notes}
        return sorted(found - busy)

    def _record_sent(self, raw: bytes, targets: list[int]) -> None:
        for target in targets:
            self._sent[target, raw[0] & 0xF0] = raw[0] & 15, raw[1:]
