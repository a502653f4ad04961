"""Control surfaces, on which bend is a fader, notes are lights, and controllers may be steps."""

from enum import IntEnum
from typing import Self

from msnet_protocol.midi.channel import BankAndParameterSelection, Pairs
from msnet_protocol.midi.state import InstrumentSetting, InstrumentState


class ControlSurfaceKind(IntEnum):
    """What the messages on a route mean."""

    NONE = 0  # music
    MACKIE = 1
    HUI = 2
    TO_OTHER = 3  # lights and faders, for a surface of another kind
    FROM_OTHER = 4  # its buttons, and controllers that may be steps


MACKIE_HEADER = b"\xf0\0\0\x66"  # of its SysEx, and of HUI's
HUI_ZONES = {0x2C: 0x0C, 0x2F: 0x0F}  # a switch's controller, and that which chooses its zone
_HUI_FADERS = frozenset({*range(8), *range(32, 40)})
_RELATIVE_CONTROLS = {
    ControlSurfaceKind.MACKIE: frozenset({*range(16, 24), 60}),
    ControlSurfaceKind.HUI: frozenset({0x0D, *range(0x40, 0x4D)}),
    ControlSurfaceKind.TO_OTHER: frozenset[int](),
    ControlSurfaceKind.FROM_OTHER: frozenset(range(128)),
}


class ControlSurfaceState(InstrumentState):
    """A surface's absolute state: lights, buttons, faders and digits, but no steps or meters."""

    def __init__(self, kind: ControlSurfaceKind = ControlSurfaceKind.TO_OTHER) -> None:
        super().__init__()
        self.kind = kind

    def blank(self) -> Self:
        return type(self)(self.kind)

    def follow(self, raw: bytes) -> None:
        status = raw[0] & 0xF0
        if status < 0xA0:
            self._set(bytes([raw[0] | 0x10, raw[1]]), InstrumentSetting((raw,)))
        elif status in (0xC0, 0xE0):
            self._set(raw[:1], InstrumentSetting((raw,)))
        elif status == 0xB0 and raw[1] not in _RELATIVE_CONTROLS[self.kind]:
            if self.kind is ControlSurfaceKind.HUI:
                self._follow_hui(raw)
            else:
                self._set(raw[:2], InstrumentSetting((raw,)))

    def mark_unknown(self, raw: bytes) -> None:
        is_switch = (
            self.kind is ControlSurfaceKind.HUI and raw[0] & 0xF0 == 0xB0 and raw[1] in HUI_ZONES
        )
        touched = self.blank()
        touched.follow(raw)
        for key in [k for k in self.settings if len(k) > 2] if is_switch else touched.settings:
            self.settings.pop(key, None)
        for channel, selection in touched.selections.items():
            for control in selection:
                self.selections[channel].pop(control, None)

    def _follow_hui(self, raw: bytes) -> None:
        status, control, value = raw
        selection = self.selections[status & 15]
        if control in HUI_ZONES.values():
            selection.select(control, value)
        elif control in HUI_ZONES:
            if zone := selection.pairs(HUI_ZONES[control]):
                key = bytes([status, control, zone[0][1], value & 15])
                self._set(key, InstrumentSetting((raw,), zone))
        elif control in _HUI_FADERS:
            key = bytes([status, control & 31])
            self._set(key, self.settings.get(key, InstrumentSetting(())).with_value(raw))
        else:
            self._set(raw[:2], InstrumentSetting((raw,)))

    def _can_address(self, key: bytes, setting: InstrumentSetting) -> bool:
        return True

    def _reselection(
        self, ours: BankAndParameterSelection, theirs: BankAndParameterSelection
    ) -> Pairs:
        return tuple(pair for pair in ours.items() if pair not in theirs.items())


def state_for(surface: int) -> InstrumentState:
    return ControlSurfaceState(ControlSurfaceKind(surface)) if surface else InstrumentState()
