"""Filters by port, kind and channel."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import msgspec

from msnet.errors import MsnetError, did_you_mean, printable
from msnet_protocol.midi.channel import BANK
from msnet_protocol.midi.event import Event, in_range
from msnet_protocol.midi.kinds import EXTENDED, KINDS, kind_of

_NO_CHANNEL = 16
_SET = b"\xf0\x7d\x4d\x04"  # of MAG, whose codec would add a fifth to each command's start
NOTES = frozenset({"note", "note_on", "note_off"})
BANK_SELECT = "bank_select"  # two of the controllers
_ALIASES = {
    "note": NOTES,
    "notes": NOTES,
    "cc": {"control_change", "control14", "rpn", "nrpn"},
    "programs": {"program_change", BANK_SELECT},
    BANK_SELECT: {BANK_SELECT},
    "transport": {"start", "continue", "stop", "songpos"},
}


# A set of sorts of event: a bit for each port, kind and channel. Masks combine exactly, where the
# filters of several paths would not.
Mask = int
_KIND_INDEX = {
    name: index for index, name in enumerate([*KINDS, "unknown", "setting", BANK_SELECT])
}
_CHANNEL_BITS = _NO_CHANNEL + 1
_PORT_BITS = -(-len(_KIND_INDEX) * _CHANNEL_BITS // 8) * 8  # whole bytes
EVERYTHING: Mask = -1


def is_bank_select(raw: bytes) -> bool:
    return raw[0] & 0xF0 == 0xB0 and raw[1] in BANK


def with_banks(kinds: Iterable[str]) -> set[str]:
    """Return the kinds, with bank select added if they include control change."""
    found = set(kinds)
    return found | {BANK_SELECT} if "control_change" in found else found


def selector_of(event: Event) -> int:
    """Pack all that a filter can see of an event into one number, the key for route plans."""
    raw = event.raw
    if raw[0] != EXTENDED:
        is_special = raw.startswith(_SET) or is_bank_select(raw)
        return event.port << 24 | raw[0] << 16 | is_special << 8
    if "channel" in kind_of(raw).fields:
        channel = raw[2]
    else:
        channel = raw[3] & 15 if event.type == "ump" and raw[2] >> 4 in (2, 4) else _NO_CHANNEL
    return event.port << 24 | EXTENDED << 16 | raw[1] << 8 | channel


@functools.lru_cache(4096)
def bit_of(selector: int) -> int:
    """Return a selector's bit position in a mask."""
    port, status, code, channel = selector.to_bytes(4)
    if status != EXTENDED:
        channel = status & 15 if status < 0xF0 else _NO_CHANNEL
    if code and status != EXTENDED:
        kind = "setting" if status == 0xF0 else BANK_SELECT
    else:
        kind = kind_of(bytes([status, code])).name
    return port * _PORT_BITS + _KIND_INDEX[kind] * _CHANNEL_BITS + channel


class EventFilter(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """What may pass; None means all. An event with no channel passes any choice of channels."""

    kinds: tuple[str, ...] | None = None
    channels: tuple[int, ...] | None = None
    ports: tuple[int, ...] | None = None
    no_settings: bool = False  # the SysEx by which components announce a change

    @classmethod
    def of(
        cls,
        kinds: Iterable[str] | None = None,
        channels: Iterable[int] | None = None,
        ports: Iterable[int] | None = None,
        no_settings: bool = False,
    ) -> EventFilter:
        """Build a checked filter in canonical form. Channels count from 0, as in events."""
        return cls(
            None if kinds is None else tuple(sorted({k for kind in kinds for k in _expand(kind)})),
            None
            if channels is None
            else tuple(sorted({in_range("channel", c, 0, 15) for c in channels})),
            None if ports is None else tuple(sorted({in_range("port", p, 0, 255) for p in ports})),
            no_settings,
        )

    @property
    def passes_settings(self) -> bool:
        return not self.no_settings and (self.kinds is None or "sysex" in self.kinds)

    def passes(self, selector: int) -> bool:
        return bool(mask_of(self) >> bit_of(selector) & 1)


ALL = EventFilter()


@functools.lru_cache(1024)
def mask_of(passing: EventFilter) -> Mask:
    if passing == ALL:
        return EVERYTHING
    channels = {*range(16)} if passing.channels is None else {*range(16)} & {*passing.channels}
    of_a_kind = sum(1 << channel for channel in (*channels, _NO_CHANNEL))
    wanted = with_banks(_KIND_INDEX if passing.kinds is None else passing.kinds)
    names = wanted & _KIND_INDEX.keys() - {"setting"}
    kinds = [_KIND_INDEX[name] for name in [*names, *["setting"] * passing.passes_settings]]
    of_a_port = sum(of_a_kind << kind * _CHANNEL_BITS for kind in kinds)
    ports = range(256) if passing.ports is None else {*passing.ports}
    on, off = of_a_port.to_bytes(_PORT_BITS // 8, "little"), bytes(_PORT_BITS // 8)
    return int.from_bytes(b"".join([on if port in ports else off for port in range(256)]), "little")


@functools.lru_cache(1024)
def intern_mask(mask: Mask) -> Mask:
    """Return one shared copy of equal masks, since each takes 15 kB."""
    return mask


def _expand(kind: str) -> Iterable[str]:
    kind = kind.strip().lower().replace("-", "_")
    if kind not in KINDS and kind not in _ALIASES:
        names = sorted({*KINDS, *_ALIASES})
        hint = did_you_mean(kind, names) or f" The kinds are: {', '.join(names)}."
        raise MsnetError(f"no kind of event is named {printable(kind)}.{hint}")
    return _ALIASES.get(kind, [kind])
