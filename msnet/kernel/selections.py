"""Keeps each source's choice of parameter and bank its own, where several share a channel."""

from collections import defaultdict

from msnet_protocol.midi.channel import (
    BANK,
    DATA_ENTRY,
    INCREMENTS,
    SELECTORS,
    ChannelSelection,
    messages_of,
)
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import RESET_CONTROLLERS

_VALUES = frozenset({*DATA_ENTRY, *INCREMENTS})
IN_SEQUENCE = frozenset({*BANK, *SELECTORS, *_VALUES, RESET_CONTROLLERS})  # controllers


class ParameterSelections(defaultdict[tuple[int, int], ChannelSelection]):
    """By port and channel: one for each source, and one for what the destination has had."""

    def __init__(self) -> None:
        super().__init__(ChannelSelection)

    def before(self, event: Event, own: "ParameterSelections") -> list[Event]:
        """Follows a program change or a controller `IN_SEQUENCE`. Returns what must precede it."""
        raw, place = event.raw, (event.port, event.raw[0] & 15)
        heard, meant = self[place], own[place]
        if raw[0] >= 0xC0:
            missing = meant.bank if not set(meant.bank) <= heard.items() else ()
            for control in BANK:  # a later program alone is of whichever bank is then in force
                meant.pop(control, None)
        elif raw[1] in _VALUES:
            is_same = meant.family == heard.family and set(meant.parameter) <= heard.items()
            missing = () if is_same else meant.parameter
        else:
            for each in (heard, meant):
                each.deselect() if raw[1] == RESET_CONTROLLERS else each.select(raw[1], raw[2])
            return []
        for pair in missing:
            heard.select(*pair)
        return [Event(each, event.date, event.port) for each in messages_of(place[1], missing)]
