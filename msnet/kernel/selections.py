"""Keeps the RPN, NRPN and bank selections of sources apart, where several share a channel."""

from collections import defaultdict

from msnet_protocol.midi.channel import (
    BANK,
    DATA_ENTRY,
    INCREMENTS,
    SELECTORS,
    BankAndParameterSelection,
    messages_of,
)
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import RESET_CONTROLLERS

_VALUES = frozenset({*DATA_ENTRY, *INCREMENTS})
IN_SEQUENCE = frozenset({*BANK, *SELECTORS, *_VALUES, RESET_CONTROLLERS})  # controllers


class BankAndRpnSelections(defaultdict[tuple[int, int], BankAndParameterSelection]):
    """The selections of one source, or those that a destination has had, by port and channel."""

    def __init__(self) -> None:
        super().__init__(BankAndParameterSelection)

    def restore_before(self, event: Event, own: "BankAndRpnSelections") -> list[Event]:
        """Track a program change or an `IN_SEQUENCE` controller. Return what must precede it."""
        raw, place = event.raw, (event.port, event.raw[0] & 15)
        current, wanted = self[place], own[place]
        if raw[0] >= 0xC0:
            missing = wanted.bank if not set(wanted.bank) <= current.items() else ()
            for control in BANK:  # a later program alone is of whichever bank is then in force
                wanted.pop(control, None)
        elif raw[1] in _VALUES:
            is_same = wanted.family == current.family and set(wanted.parameter) <= current.items()
            missing = () if is_same else wanted.parameter
        else:
            for each in (current, wanted):
                each.deselect() if raw[1] == RESET_CONTROLLERS else each.select(raw[1], raw[2])
            return []
        for pair in missing:
            current.select(*pair)
        return [Event(each, event.date, event.port) for each in messages_of(place[1], missing)]
